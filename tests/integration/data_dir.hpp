#pragma once

#include <csignal>
#include <filesystem>
#include <optional>

#include "peers.hpp"

namespace cairn::test {

// A folder of data files, which one server after another works in.
//
//   DataDir data;
//   data.start("--appendonly", "yes")("SET", "k", 1);
//   data.crash();
//   CHECK(data.start("--appendonly", "yes")("GET", "k") == "1");
struct DataDir : TempDir {
  // These stop the last server, if it runs.
  Client start(const auto&... flags) { return launch(server_program(), command(flags...)); }
  Client start_redis(const auto&... flags) { return launch(kRedisServer, command(flags...)); }
  Client start_peer(Dialect dialect, const auto&... flags) {
    return launch(peer_program(dialect), command(flags...));
  }

  void stop() { server.reset(); }
  void crash() {
    server->stop(SIGKILL);
    stop();
  }

  // What a server prints as it refuses to start.
  std::string refusal(const auto&... flags) {
    const Finished finished = run_to_end("--port", 0, "--unixsocket", "socket", flags...);
    CHECK(finished.exit_code == 1);
    return finished.output;
  }
  Finished run_to_end(const auto&... flags) const {
    return run(command(server_program(), "--dir", path(), flags...));
  }

  bool has(std::string_view name) const { return std::filesystem::exists(*this / name); }
  std::string log() const { return server->log(); }

  std::optional<ServerProcess> server;

 private:
  Client launch(const std::string& program, const Command& flags) {
    stop();
    return server.emplace(ServerOptions{program, "", command("--dir", path(), flags)}).client();
  }
};

inline void await_info(Client& client, std::string_view field, std::string_view value) {
  INFO(field << " should become " << value);
  REQUIRE(eventually([&] { return info_field(client, field) == value; }));
}

}  // namespace cairn::test
