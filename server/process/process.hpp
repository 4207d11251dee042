#pragma once

#include <chrono>
#include <cstddef>
#include <string>

// Process-wide resources: the limit on open files, memory and CPU use, and the pid file. Any thread
// may call these.
namespace cairn::server {

class Log;

// Raises the limit on open files to the hard limit. Returns how many of the `wanted` clients fit,
// and warns if that is fewer.
std::size_t make_room_for_clients(std::size_t wanted, std::size_t threads, const Log& log);

// Warns if this process may not make files in `dir`.
void warn_if_read_only(const std::string& dir, const Log& log);

struct ResidentMemory {
  std::size_t resident_bytes = 0;
  std::size_t private_bytes = 0;  // resident, and not part of a mapped file
};

// Keeps its file in /proc open, since opening it costs several times what reading it does.
class MemoryGauge {
 public:
  MemoryGauge();
  MemoryGauge(const MemoryGauge&) = delete;
  MemoryGauge& operator=(const MemoryGauge&) = delete;
  ~MemoryGauge();

  // Zeros if /proc is not mounted.
  ResidentMemory read() const;

 private:
  int fd_;
};

struct CpuTimes {
  std::chrono::duration<double> system_time{};
  std::chrono::duration<double> user_time{};
};

CpuTimes cpu_times();

// Writes the process ID to `pidfile`, and removes the file when destroyed. Does nothing for an
// empty path.
class PidFile {
 public:
  PidFile(std::string path, const Log& log);
  PidFile(const PidFile&) = delete;
  PidFile& operator=(const PidFile&) = delete;
  ~PidFile();

 private:
  std::string path_;
};

}  // namespace cairn::server
