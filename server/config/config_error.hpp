#pragma once

#include <stdexcept>
#include <string>
#include <string_view>

namespace cairn::server {

// A fault in the configuration. Whoever finds it gives the cause, and each caller that knows more
// puts the place in front. The text never repeats a value, which might be a password.
class ConfigError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// Runs `step`, and puts `place` in front of its error.
template <class Step>
void at(std::string_view place, const Step& step) {
  try {
    step();
  } catch (const ConfigError& error) {
    throw ConfigError(std::string(place) + ": " + error.what());
  }
}

}  // namespace cairn::server
