#pragma once

#include <string_view>

#include "server/config/settings.hpp"

// Running under a service manager, or as a daemon.
namespace cairn::server {

// Whether a supervisor is there, and wants the process to stay in the foreground.
bool is_supervised(const Settings& settings);
// Such as "READY=1". Upstart is told only of that one.
void tell_supervisor(const Settings& settings, std::string_view state);

// Goes on in a child process. Make it before any thread starts. The parent stays until detach(), so
// that a failure to start is seen, with its exit status.
class Daemon {
 public:
  Daemon();

  void detach() const;

 private:
  int to_parent_ = -1;
};

}  // namespace cairn::server
