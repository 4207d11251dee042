#pragma once

#include <stdexcept>

namespace cairn::server {

// A fault in the configuration. Whoever finds it gives the cause, and each caller that knows more
// puts the place in front. The text never repeats a value, which might be a password.
class ConfigError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

}  // namespace cairn::server
