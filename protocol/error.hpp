#pragma once

#include <cstdint>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>

namespace cairn::protocol {

// The codes on which the server itself acts. Scripts and plugins pass errors on as text, so a code
// is read from the text, and only here.
enum class ErrorCode : std::uint8_t {
  generic,
  out_of_memory,
  no_auth,
  no_permission,
  cross_slot,
  redirect,  // a cluster client sends the request again: to another server, or later
  other,
};

inline ErrorCode code_of(std::string_view error) {
  if (error.starts_with("ERR ")) return ErrorCode::generic;
  if (error.starts_with("OOM ")) return ErrorCode::out_of_memory;
  if (error.starts_with("NOAUTH ")) return ErrorCode::no_auth;
  if (error.starts_with("NOPERM ")) return ErrorCode::no_permission;
  if (error.starts_with("CROSSSLOT ")) return ErrorCode::cross_slot;
  for (const std::string_view code : {"MOVED ", "ASK ", "TRYAGAIN ", "CLUSTERDOWN "}) {
    if (error.starts_with(code)) return ErrorCode::redirect;
  }
  return ErrorCode::other;
}

// An error reply, thrown by whoever finds the fault. The text starts with its code:
//
//   throw CommandError("ERR no such key");
class CommandError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;

  ErrorCode code() const { return code_of(what()); }
  // The text after the code.
  std::string_view message() const {
    const std::string_view text = what();
    return text.substr(text.find(' ') + 1);
  }
};

// A command's error, if any, as the layers that run commands pass it up. Throwing it through them
// would cost several times what the command does.
using Failure = std::optional<CommandError>;

inline void throw_if(const Failure& failure) {
  if (failure) throw CommandError(*failure);
}

// The Failure that `run` returns, or else the error that it throws.
template <class Run>
Failure catching(const Run& run) {
  try {
    return run();
  } catch (const CommandError& error) {
    return error;
  }
}

// For an allocation that has failed, whatever maxmemory says.
inline constexpr const char* kAllocationFailed = "OOM the server is out of memory";

inline CommandError syntax_error() {
  return CommandError{"ERR syntax error"};
}

inline CommandError no_such_key() {
  return CommandError{"ERR no such key"};
}

inline CommandError wrong_type() {
  return CommandError{"WRONGTYPE Operation against a key holding the wrong kind of value"};
}

inline CommandError cross_slot() {
  return CommandError{"CROSSSLOT Keys in request don't hash to the same slot"};
}

inline CommandError wrong_arity(std::string_view command) {
  return CommandError{"ERR wrong number of arguments for '" + std::string(command) + "' command"};
}

}  // namespace cairn::protocol
