#include "support/server_process.hpp"

#include <algorithm>
#include <csignal>
#include <utility>

#include <fmt/core.h>

namespace cairn::test {
namespace {

std::optional<std::string> flag_value(const Command& flags, std::string_view name) {
  const auto flag = std::ranges::find(flags, name);
  if (flags.end() - flag < 2) return std::nullopt;
  return flag[1];
}

Command command_line(const ServerOptions& options, const ReservedPort& port) {
  Command line{options.program};
  if (!options.config_file.empty()) line.push_back(options.config_file);
  for (const Command& flag :
       {command("--port", port.number()), command("--bind", "127.0.0.1"), command("--save", "")}) {
    if (!flag_value(options.flags, flag[0])) append(line, flag);
  }
  append(line, options.flags);
  return line;
}

Address address_of(const Command& line, const TempDir& dir) {
  Address address{.port = std::stoi(flag_value(line, "--port").value_or("0"))};
  if (address.port == 0) {
    const std::string path = flag_value(line, "--unixsocket").value_or("");
    address.path = path.starts_with('/') ? path : dir / path;
  }
  std::string host = flag_value(line, "--bind").value_or("");
  host = host.substr(0, host.find(' '));
  if (host.starts_with('-')) host.erase(0, 1);
  if (host == "::*" || host == "::") host = "::1";
  if (host != "*" && host != "0.0.0.0") address.host = host;
  return address;
}

}  // namespace

ServerProcess::ServerProcess(const ServerOptions& options)
    : ServerProcess(options, ReservedPort()) {}

ServerProcess::ServerProcess(std::initializer_list<std::string> flags)
    : ServerProcess(ServerOptions{.flags = flags}) {}

ServerProcess::ServerProcess(const ServerOptions& options, ReservedPort port)
    : Process(command_line(options, port), {.environment = options.environment,
                                            .cpu = options.cpu,
                                            .max_open_files = options.max_open_files}),
      reserved_port_(std::move(port)),
      address_(address_of(command_line(options, reserved_port_), dir())) {
  if (!eventually([this] { return !running() || answers(); }) || !running()) {
    throw std::runtime_error(fmt::format("{} did not start:\n{}", options.program, log()));
  }
}

ServerProcess::~ServerProcess() {
  if (stopped_) return;
  if (const int code = stop(SIGTERM); code != 0) {
    report_failure(fmt::format("the server exited with code {}:\n{}", code, log()));
  }
}

Client ServerProcess::resp3_client() const {
  Client connection = client();
  if (const Value reply = connection("HELLO", 3); reply.is_error()) {
    throw std::runtime_error("HELLO 3 failed: " + reply.text);
  }
  return connection;
}

int ServerProcess::stop(int signal_number) {
  stopped_ = true;
  signal(signal_number);
  return wait();
}

// QUIT needs no password, and once the server has hung up the probe no longer counts as a client.
bool ServerProcess::answers() const {
  try {
    Client probe = client();
    if (probe("PING").text.starts_with("LOADING")) return false;
    probe("QUIT");
    return probe.closed_by_server();
  } catch (const std::runtime_error&) {
    return false;
  }
}

}  // namespace cairn::test
