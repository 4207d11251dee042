#pragma once

#include <stdexcept>
#include <string>
#include <string_view>

namespace cairn {

// An error reply. Throw it from any phase to fail with your own code; catch it to handle a
// command's error.
//
//   throw cairn::Error("INSUFFICIENT", "balance too low");
class Error : public std::runtime_error {
 public:
  Error(std::string_view code, std::string_view text)
      : std::runtime_error(std::string(code).append(" ").append(text)) {}
  // From a whole reply, such as "ERR no such key".
  explicit Error(std::string_view code_and_text) : std::runtime_error(std::string(code_and_text)) {}

  std::string_view code() const {
    const std::string_view whole = what();
    return whole.substr(0, whole.find(' '));
  }

  std::string_view text() const {
    const std::string_view rest = std::string_view(what()).substr(code().size());
    return rest.substr(rest.empty() ? 0 : 1);
  }
};

namespace detail {

// The text of the exception that is being handled.
inline std::string what_was_thrown() {
  try {
    throw;
  } catch (const std::exception& error) {
    return error.what();
  } catch (...) {
    return "it threw an exception";
  }
}

// The error reply for the exception that is being handled.
inline std::string describe_exception() {
  try {
    throw;
  } catch (const Error& error) {
    return error.what();
  } catch (const std::exception& error) {
    return std::string("ERR Transaction failed: ") + error.what();
  } catch (...) {
    return "ERR Transaction failed.";
  }
}

}  // namespace detail
}  // namespace cairn
