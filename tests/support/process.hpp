#pragma once

#include <sys/types.h>

#include <chrono>
#include <cstddef>
#include <optional>
#include <string>
#include <vector>

#include "support/command.hpp"
#include "support/files.hpp"

namespace cairn::test {

struct ProcessOptions {
  std::vector<std::string> environment;  // "NAME=value"; no CAIRN_* variable is inherited
  std::string input;                     // for standard input
  std::optional<int> cpu;                // the only core it may run on
  std::optional<int> max_open_files;     // the soft and the hard limit
};

// A child process, working in a temporary folder of its own, with its output captured.
//
//   Process process({"sleep", "60"});
//   process.signal(SIGTERM);
//   CHECK(process.wait() == 128 + SIGTERM);
//
// It is killed when this object is destroyed or the thread that made it ends. Not thread-safe.
class Process {
 public:
  explicit Process(const Command& command_line, const ProcessOptions& options = {});
  Process(const Process&) = delete;
  Process& operator=(const Process&) = delete;
  ~Process();

  pid_t pid() const { return pid_; }
  const TempDir& dir() const { return dir_; }
  // Standard output and standard error so far, interleaved.
  std::string output() const;

  std::size_t resident_bytes() const;
  std::chrono::nanoseconds cpu_time() const;

  bool running();
  // With SIGSTOP, returns once every thread has stopped.
  void signal(int number);
  // The exit code, or 128 plus the signal that ended it. Kills it if it outlasts kPatience.
  int wait();

 private:
  bool reap(int flags);

  TempDir dir_;
  TempDir streams_;
  pid_t pid_ = 0;
  std::optional<int> exit_code_;
};

struct Finished {
  int exit_code = 0;
  std::string output;
};

// Runs a program to its end: run({server_program(), "--help"}).
Finished run(const Command& command_line, const ProcessOptions& options = {});

// Confines the calling thread, and its future children, to one core. False if that is refused.
bool pin_to_cpu(int cpu);

}  // namespace cairn::test
