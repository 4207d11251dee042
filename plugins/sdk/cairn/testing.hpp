// A test kit for plugins: a real server, started for one test and gone after it.
//
//   cairn::testing::Server server;
//   server("SET", "wallet", 10);
//   CHECK(server("BUY", "wallet", "hats", 4).is_error("SOLDOUT"));
//
// It works with any test framework. CMake's cairn_add_test() defines the two paths below.
#pragma once

#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <chrono>
#include <csignal>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <optional>
#include <sstream>
#include <stdexcept>
#include <string>
#include <thread>
#include <vector>

#include <cairn/testing/connection.hpp>

#ifndef CAIRN_TEST_SERVER
#define CAIRN_TEST_SERVER "cairn-server"
#endif
#ifndef CAIRN_TEST_PLUGIN
#define CAIRN_TEST_PLUGIN ""
#endif

namespace cairn::testing {

// It has a folder of its own, opens no port, and saves nothing. If it cannot start, or dies, the
// call throws std::runtime_error with its log. Belongs to one thread.
class Server {
 public:
  struct Options {
    // NOLINTBEGIN(readability-redundant-member-init): so that GCC lets an initializer omit them
    std::vector<std::string> args{};   // for the plugin
    std::vector<std::string> flags{};  // for the server, such as "--maxmemory", "10mb"
    // NOLINTEND(readability-redundant-member-init)
    std::filesystem::path plugin = CAIRN_TEST_PLUGIN;
    std::filesystem::path program = CAIRN_TEST_SERVER;
    std::chrono::seconds patience{30};  // for each reply; 0 is no limit, as for a debugger
  };

  Server() : Server(Options{}) {}
  explicit Server(const Options& options) : patience_(options.patience) {
    std::string folder = std::filesystem::temp_directory_path() / "cairn-test-XXXXXX";
    if (mkdtemp(folder.data()) == nullptr) throw std::runtime_error("cannot make " + folder);
    folder_ = folder;
    try {
      launch(command_line(options));
      await_start();
    } catch (...) {
      remove();
      throw;
    }
  }
  Server(const Server&) = delete;
  Server& operator=(const Server&) = delete;
  ~Server() { remove(); }

  // Runs a command, on a connection that stays the same.
  Answer operator()(const auto&... words) {
    try {
      return (*first_)(words...);
    } catch (const std::runtime_error& error) {
      throw with_log(error.what());
    }
  }
  // Another client, as for a test of conflicts.
  Connection connect() const {
    std::optional<Connection> made = Connection::open(folder_ / "socket", patience_);
    if (!made) throw with_log("cannot connect to the server");
    return std::move(*made);
  }
  std::string log() const {
    std::ostringstream text;
    text << std::ifstream(folder_ / "log").rdbuf();
    return text.str();
  }
  pid_t pid() const { return pid_; }

 private:
  std::runtime_error with_log(const std::string& cause) const {
    return std::runtime_error(cause + ". Its log:\n" + log());
  }

  std::vector<std::string> command_line(const Options& options) const {
    std::vector<std::string> words{options.program, "--port", "0", "--save", "", "--threads", "2"};
    words.insert(words.end(), {"--dir", folder_, "--unixsocket", folder_ / "socket"});
    if (!options.plugin.empty()) {
      const std::filesystem::path plugin = std::filesystem::absolute(options.plugin);
      words.insert(words.end(), {"--plugin-dir", plugin.parent_path()});
      words.insert(words.end(), {"--loadmodule", plugin.filename()});
      words.insert(words.end(), options.args.begin(), options.args.end());
    }
    words.insert(words.end(), options.flags.begin(), options.flags.end());
    return words;
  }

  void launch(std::vector<std::string> words) {
    std::vector<char*> arguments;
    arguments.reserve(words.size() + 1);
    for (std::string& word : words) arguments.push_back(word.data());
    arguments.push_back(nullptr);
    // The developer's own CAIRN_* variables would configure it.
    std::vector<char*> variables;
    for (char** each = environ; *each != nullptr; ++each) {
      if (!Slice(*each).starts_with("CAIRN_")) variables.push_back(*each);
    }
    variables.push_back(nullptr);
    const std::string log_file = folder_ / "log";

    pid_ = fork();
    if (pid_ < 0) throw std::runtime_error("cannot start a process");
    if (pid_ > 0) return;
    prctl(PR_SET_PDEATHSIG, SIGKILL);  // in case the test itself crashes
    const int output = open(log_file.c_str(), O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600);
    dup2(output, STDOUT_FILENO);
    dup2(output, STDERR_FILENO);
    execvpe(arguments[0], arguments.data(), variables.data());
    _exit(kNoProgram);
  }

  bool answers() const {
    try {
      std::optional<Connection> client = Connection::open(folder_ / "socket", patience_);
      return client && !(*client)("PING").is_error("LOADING");
    } catch (const std::runtime_error&) {
      return false;
    }
  }

  void await_start() {
    const auto start = std::chrono::steady_clock::now();
    while (patience_.count() == 0 || std::chrono::steady_clock::now() - start < patience_) {
      if (int status = 0; waitpid(pid_, &status, WNOHANG) == pid_) {
        pid_ = 0;
        const bool is_missing = WIFEXITED(status) && WEXITSTATUS(status) == kNoProgram;
        throw with_log(is_missing ? "cannot run the server's program" : "the server did not start");
      }
      if (answers()) break;
      std::this_thread::sleep_for(std::chrono::milliseconds(2));
    }
    first_.emplace(connect());
  }

  // It gets a moment to stop by itself, which lets a plugin write its coverage data.
  void remove() noexcept {
    first_.reset();
    if (pid_ > 0) kill(pid_, SIGTERM);
    for (int waited = 0; pid_ > 0 && waitpid(pid_, nullptr, WNOHANG) == 0; ++waited) {
      if (waited == kMillisecondsToStop) kill(pid_, SIGKILL);
      std::this_thread::sleep_for(std::chrono::milliseconds(1));
    }
    std::error_code ignored;
    std::filesystem::remove_all(folder_, ignored);
  }

  static constexpr int kNoProgram = 127;
  static constexpr int kMillisecondsToStop = 2000;

  std::chrono::seconds patience_;
  std::filesystem::path folder_;
  pid_t pid_ = 0;
  std::optional<Connection> first_;
};

}  // namespace cairn::testing
