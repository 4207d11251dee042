#pragma once

#include <stdexcept>
#include <string>
#include <string_view>

namespace cairn::protocol {

// An error reply, thrown by whoever finds the fault. The text starts with its code:
//
//   throw CommandError("ERR no such key");
class CommandError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

inline CommandError syntax_error() {
  return CommandError{"ERR syntax error"};
}

inline CommandError no_such_key() {
  return CommandError{"ERR no such key"};
}

inline CommandError wrong_type() {
  return CommandError{"WRONGTYPE Operation against a key holding the wrong kind of value"};
}

inline CommandError wrong_arity(std::string_view command) {
  return CommandError{"ERR wrong number of arguments for '" + std::string(command) + "' command"};
}

}  // namespace cairn::protocol
