#include "server/process/service.hpp"

#include <fcntl.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <csignal>
#include <cstddef>
#include <cstdlib>
#include <system_error>

namespace cairn::server {
namespace {

// Empty unless that supervisor is wanted, and has set the variable.
std::string_view sign_of(Supervisor which, const Settings& settings, const char* variable) {
  const char* value = secure_getenv(variable);
  const bool is_wanted =
      settings.supervised == which || settings.supervised == Supervisor::automatic;
  return is_wanted && value != nullptr ? value : "";
}

std::string_view systemd_socket(const Settings& settings) {
  return sign_of(Supervisor::systemd, settings, "NOTIFY_SOCKET");
}

bool is_under_upstart(const Settings& settings) {
  return !sign_of(Supervisor::upstart, settings, "UPSTART_JOB").empty();
}

}  // namespace

bool is_supervised(const Settings& settings) {
  return !systemd_socket(settings).empty() || is_under_upstart(settings);
}

void tell_supervisor(const Settings& settings, std::string_view state) {
  if (state == "READY=1" && is_under_upstart(settings)) raise(SIGSTOP);
  const std::string_view path = systemd_socket(settings);
  sockaddr_un address{.sun_family = AF_UNIX};
  if (path.empty() || path.size() >= sizeof address.sun_path) return;
  path.copy(address.sun_path, path.size());
  if (path[0] == '@') address.sun_path[0] = '\0';
  const int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
  sendto(fd, state.data(), state.size(), MSG_NOSIGNAL, reinterpret_cast<const sockaddr*>(&address),
         offsetof(sockaddr_un, sun_path) + path.size());
  close(fd);
}

Daemon::Daemon() {
  int ends[2];
  const pid_t child = pipe2(ends, O_CLOEXEC) == 0 ? fork() : -1;
  if (child < 0) throw std::system_error(errno, std::generic_category(), "daemonize");
  close(ends[child == 0 ? 0 : 1]);
  if (char byte = 0; child != 0) {
    std::_Exit(TEMP_FAILURE_RETRY(read(ends[0], &byte, 1)) == 1 ? EXIT_SUCCESS : EXIT_FAILURE);
  }
  setsid();
  to_parent_ = ends[1];
}

void Daemon::detach() const {
  const int nothing = open("/dev/null", O_RDWR | O_CLOEXEC);
  for (const int stream : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) dup2(nothing, stream);
  close(nothing);
  TEMP_FAILURE_RETRY(write(to_parent_, "", 1));
  close(to_parent_);
}

}  // namespace cairn::server
