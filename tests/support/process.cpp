#include "support/process.hpp"

#include <fcntl.h>
#include <sched.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <ctime>

#include <fmt/core.h>

#include "support/descriptor.hpp"
#include "support/eventually.hpp"

namespace cairn::test {
namespace {

// As in a shell.
constexpr int kCannotRun = 127;
constexpr int kSignalled = 128;

std::vector<std::string> environment_with(const std::vector<std::string>& additions) {
  std::vector<std::string> variables;
  for (char** variable = environ; *variable != nullptr; ++variable) {
    if (!std::string_view(*variable).starts_with("CAIRN_")) variables.emplace_back(*variable);
  }
  for (const std::string& addition : additions) {
    const std::string name = addition.substr(0, addition.find('=') + 1);
    std::erase_if(variables, [&](const std::string& old) { return old.starts_with(name); });
    variables.push_back(addition);
  }
  return variables;
}

std::vector<char*> null_terminated(const std::vector<std::string>& words) {
  std::vector<char*> pointers(words.size() + 1);
  for (std::size_t i = 0; i < words.size(); ++i) pointers[i] = const_cast<char*>(words[i].c_str());
  return pointers;
}

Descriptor open_file(const std::string& path, int flags) {
  return Descriptor(checked(open(path.c_str(), flags | O_CLOEXEC, S_IRUSR | S_IWUSR), "open"));
}

bool limit_open_files(rlim_t count) {
  const rlimit limit{.rlim_cur = count, .rlim_max = count};
  return setrlimit(RLIMIT_NOFILE, &limit) == 0;
}

}  // namespace

Process::Process(const Command& command_line, const ProcessOptions& options) {
  // Other threads may hold the allocator's lock at the fork, so the child allocates nothing.
  const std::vector<std::string> variables = environment_with(options.environment);
  const std::vector<char*> argv = null_terminated(command_line);
  const std::vector<char*> envp = null_terminated(variables);
  const std::string failure = fmt::format("cannot run {}\n", command_line.at(0));
  write_file(streams_ / "input", options.input);
  const Descriptor input = open_file(streams_ / "input", O_RDONLY);
  const Descriptor output = open_file(streams_ / "output", O_WRONLY | O_CREAT | O_APPEND);
  const pid_t parent = getpid();

  pid_ = checked(fork(), "fork");
  if (pid_ > 0) return;

  const bool ready = prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 && getppid() == parent &&
                     dup2(input.get(), STDIN_FILENO) >= 0 &&
                     dup2(output.get(), STDOUT_FILENO) >= 0 &&
                     dup2(output.get(), STDERR_FILENO) >= 0 && chdir(dir_.path().c_str()) == 0 &&
                     (!options.cpu || pin_to_cpu(*options.cpu)) &&
                     (!options.max_open_files || limit_open_files(*options.max_open_files));
  if (ready) execvpe(argv[0], argv.data(), envp.data());
  [[maybe_unused]] const ssize_t written = write(output.get(), failure.data(), failure.size());
  _exit(kCannotRun);
}

Process::~Process() {
  signal(SIGKILL);
  reap(0);
}

std::string Process::output() const {
  return read_file(streams_ / "output");
}

std::size_t Process::resident_bytes() const {
  const std::string pages = read_file(fmt::format("/proc/{}/statm", pid_));
  return std::stoull(pages.substr(pages.find(' '))) * sysconf(_SC_PAGESIZE);
}

std::chrono::nanoseconds Process::cpu_time() const {
  clockid_t clock = 0;
  if (const int failure = clock_getcpuclockid(pid_, &clock); failure != 0) {
    throw std::system_error(failure, std::generic_category(), "clock_getcpuclockid");
  }
  timespec used{};
  checked(clock_gettime(clock, &used), "clock_gettime");
  return std::chrono::seconds(used.tv_sec) + std::chrono::nanoseconds(used.tv_nsec);
}

bool Process::running() {
  return !reap(WNOHANG);
}

void Process::signal(int number) {
  if (!running()) return;
  kill(pid_, number);
  if (number != SIGSTOP) return;
  // The other threads run on until the one that was given the signal is scheduled.
  siginfo_t state{};
  TEMP_FAILURE_RETRY(waitid(P_PID, pid_, &state, WSTOPPED | WEXITED | WNOWAIT));
}

int Process::wait() {
  if (!eventually([this] { return !running(); })) signal(SIGKILL);
  reap(0);
  return exit_code_.value_or(kCannotRun);
}

bool Process::reap(int flags) {
  int status = 0;
  if (!exit_code_ && TEMP_FAILURE_RETRY(waitpid(pid_, &status, flags)) == pid_) {
    exit_code_ = WIFEXITED(status) ? WEXITSTATUS(status) : kSignalled + WTERMSIG(status);
  }
  return exit_code_.has_value();
}

Finished run(const Command& command_line, const ProcessOptions& options) {
  Process process(command_line, options);
  return {.exit_code = process.wait(), .output = process.output()};
}

bool pin_to_cpu(int cpu) {
  cpu_set_t cpus;
  CPU_ZERO(&cpus);
  CPU_SET(cpu, &cpus);
  return sched_setaffinity(0, sizeof cpus, &cpus) == 0;
}

}  // namespace cairn::test
