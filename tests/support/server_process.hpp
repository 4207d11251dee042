#pragma once

#include <initializer_list>
#include <optional>
#include <string>
#include <vector>

#include "support/client.hpp"
#include "support/process.hpp"
#include "support/socket.hpp"

namespace cairn::test {

struct ServerOptions {
  std::string program = server_program();  // or kRedisServer, or a test_program()
  std::string config_file;                 // a path
  // --port, --bind 127.0.0.1 and --save "" are added unless they are here.
  Command flags;
  std::vector<std::string> environment;
  std::optional<int> cpu;
  std::optional<int> max_open_files;
};

// A real server, on a free loopback port, ready for commands once constructed.
//
//   ServerProcess server{"--threads", "4", "--loadmodule", "examples.so"};
//   ServerProcess redis({.program = kRedisServer});
//   Client client = server.client();
//
// The destructor sends SIGTERM and fails the test, showing the log, unless the exit code is 0.
// That is how crashes, leaks and data races are caught. Any thread may call the const methods.
class ServerProcess : public Process {
 public:
  explicit ServerProcess(const ServerOptions& options = {});
  ServerProcess(std::initializer_list<std::string> flags);
  ServerProcess(const ServerProcess&) = delete;
  ServerProcess& operator=(const ServerProcess&) = delete;
  ~ServerProcess();

  // The first address in --bind, or the Unix socket under --port 0.
  const Address& address() const { return address_; }
  int port() const { return address_.port; }
  Client client() const { return Client(address_); }
  Client resp3_client() const;
  std::string log() const { return output(); }

  // Ends it with a signal and returns its exit code, which is then the caller's to judge.
  int stop(int signal_number);

 private:
  ServerProcess(const ServerOptions& options, ReservedPort port);
  bool answers() const;

  ReservedPort reserved_port_;
  Address address_;
  bool stopped_ = false;
};

// Fails the current test or benchmark without throwing. Each program defines it, which keeps this
// library free of Catch2.
void report_failure(const std::string& message);

}  // namespace cairn::test
