#include "server/process/process.hpp"

#include <fcntl.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdlib>
#include <fstream>
#include <system_error>
#include <utility>

#include "server/process/log.hpp"

namespace cairn::server {
namespace {

std::chrono::duration<double> to_duration(timeval time) {
  return std::chrono::seconds(time.tv_sec) + std::chrono::microseconds(time.tv_usec);
}

}  // namespace

std::size_t make_room_for_clients(std::size_t wanted, std::size_t threads, const Log& log) {
  // Listeners, files and plugins, and each event loop's epoll, timer and wake-up descriptors.
  const std::size_t reserved = 32 + 3 * threads;
  rlimit limit{};
  if (getrlimit(RLIMIT_NOFILE, &limit) != 0) return wanted;
  // All the way, so that CONFIG SET can raise maxclients later.
  if (const rlimit raised{limit.rlim_max, limit.rlim_max}; setrlimit(RLIMIT_NOFILE, &raised) == 0) {
    limit = raised;
  }
  if (limit.rlim_cur >= wanted + reserved) return wanted;

  const std::size_t fit = std::max<std::size_t>(limit.rlim_cur, reserved + 1) - reserved;
  log.warning("maxclients is lowered from {} to {}, because only {} files may be open (ulimit -n)",
              wanted, fit, limit.rlim_cur);
  return fit;
}

void warn_if_read_only(const std::string& dir, const Log& log) {
  if (faccessat(AT_FDCWD, dir.c_str(), W_OK | X_OK, AT_EACCESS) == 0) return;
  const std::string cause = std::generic_category().message(errno);
  log.warning(
      "dir: user {} cannot write to '{}': {}. Nothing can be saved there, so writes will be lost "
      "when the server stops",
      geteuid(), dir, cause);
}

MemoryGauge::MemoryGauge() : fd_(open("/proc/self/statm", O_RDONLY | O_CLOEXEC)) {}

MemoryGauge::~MemoryGauge() {
  if (fd_ >= 0) close(fd_);
}

ResidentMemory MemoryGauge::read() const {
  std::array<char, 128> text{};
  if (pread(fd_, text.data(), text.size() - 1, 0) <= 0) return {};
  char* next = text.data();
  std::strtoull(next, &next, 10);  // all that is mapped
  const std::size_t resident = std::strtoull(next, &next, 10);
  const std::size_t shared = std::strtoull(next, &next, 10);
  const auto page = static_cast<std::size_t>(sysconf(_SC_PAGESIZE));
  return {.resident_bytes = resident * page, .private_bytes = (resident - shared) * page};
}

CpuTimes cpu_times() {
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  return {.system_time = to_duration(usage.ru_stime), .user_time = to_duration(usage.ru_utime)};
}

PidFile::PidFile(std::string path, const Log& log) : path_(std::move(path)) {
  if (path_.empty() || std::ofstream(path_) << getpid() << '\n' << std::flush) return;
  log.warning("pidfile: cannot write '{}'", path_);
  path_.clear();
}

PidFile::~PidFile() {
  if (!path_.empty()) unlink(path_.c_str());
}

}  // namespace cairn::server
