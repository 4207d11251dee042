#include <string>
#include <vector>

#include "support/test.hpp"

namespace cairn::test {
namespace {

std::string config_get(Client& client, const std::string& name) {
  return client("CONFIG", "GET", name).at(name).string();
}

// What a server prints as it refuses to start. It would listen nowhere if it did start.
std::string refusal(const Command& arguments, const ProcessOptions& options = {}) {
  const auto finished = run(command(server_program(), arguments, "--port", 0), options);
  CHECK(finished.exit_code == 1);
  return finished.output;
}

}  // namespace

TEST_CASE("flags override variables and variables override the file") {
  const TempDir dir;
  write_file(dir / "a.conf", "timeout 100\ntcp-keepalive 100\ntxn-time-limit 100\n");
  const ServerProcess server({.config_file = dir / "a.conf",
                              .flags = {"--timeout", "300"},
                              .environment = {"CAIRN_TIMEOUT=200", "CAIRN_TXN_TIME_LIMIT=200ms"}});
  Client client = server.client();
  CHECK(config_get(client, "tcp-backlog") == "511");
  CHECK(config_get(client, "tcp-keepalive") == "100");
  CHECK(config_get(client, "txn-time-limit") == "200");
  CHECK(config_get(client, "timeout") == "300");
  CHECK(info_field(client, "config_file") == dir / "a.conf");
}

TEST_CASE("the server starts with the shipped cairn.conf") {
  const ServerProcess server({.config_file = source_path("conf/cairn.conf")});
  CHECK(server.client()("PING") == "PONG");
}

TEST_CASE("flags are taken in every form that redis-server takes") {
  const ServerProcess server{"--TIMEOUT", "100",  "--timeout=200", "--save",
                             "--threads", "3",    "--databases 4", "--bind",
                             "127.0.0.1", "-::1", "--requirepass", "--help me"};
  Client client = server.client();
  CHECK(client("AUTH", "--help me") == "OK");
  CHECK(config_get(client, "timeout") == "200");
  CHECK(config_get(client, "threads") == "3");
  CHECK(config_get(client, "databases") == "4");
  CHECK(config_get(client, "bind") == "127.0.0.1 -::1");
}

TEST_CASE("variables that are not meant for Cairn only cause warnings") {
  const ServerProcess server(
      ServerOptions{.environment = {"CAIRN_PORT=tcp://127.0.0.1:1", "CAIRN_REQUIREPAS=hunter2"}});
  CHECK(server.client()("PING") == "PONG");
  CHECK(eventually([&] { return server.log().find("CAIRN_REQUIREPAS") != std::string::npos; }));
  CHECK_THAT(server.log(), Contains("CAIRN_PORT is ignored") &&
                               Contains("did you mean 'requirepass'?") && !Contains("hunter2"));
}

TEST_CASE("help and version print and exit") {
  for (const auto* flag : {"--help", "-h"}) {
    const auto help = run({server_program(), flag}, {.environment = {"CAIRN_PORT=bad"}});
    CHECK(help.exit_code == 0);
    CHECK_THAT(help.output, Contains("Usage: cairn-server [config-file]") &&
                                Contains("--txn-time-limit") && Contains("[6379]"));
  }
  const ServerProcess server;
  Client client = server.client();
  for (const auto* flag : {"--version", "-v"}) {
    const auto version = run({server_program(), flag});
    CHECK(version.exit_code == 0);
    CHECK(version.output == "cairn-server " + info_field(client, "cairn_version") + '\n');
  }
}

TEST_CASE("a bad directive stops the server and says where it is") {
  const TempDir dir;
  write_file(dir / "a.conf", "timeout 1\nmaxclient 5\n");
  CHECK_THAT(refusal({dir / "a.conf"}),
             Contains("a.conf:2: unknown directive 'maxclient'; did you mean 'maxclients'?"));
  CHECK_THAT(refusal({"-"}, {.input = "timeout x"}), Contains("stdin:1: timeout: "));
  CHECK_THAT(refusal({}, {.environment = {"CAIRN_THREADS=257"}}),
             Contains("CAIRN_THREADS: threads: argument must be between 0 and 256"));
  CHECK_THAT(refusal({"--save", "60"}), Contains("--save") && Contains("Invalid save"));
  CHECK_THAT(refusal({"--dir", dir / "missing"}), Contains("dir: ") && Contains("No such file"));
  CHECK_THAT(refusal({dir / "missing.conf"}), Contains("missing.conf': No such file"));
  CHECK_THAT(refusal({"a.conf", "b.conf"}), Contains("only one configuration file"));
  CHECK_THAT(refusal({"-p", "7000"}), Contains("two dashes"));
  CHECK_THAT(refusal({"--requirepass", "hunter2", "hunter2"}),
             Contains("--requirepass") && !Contains("hunter2"));
  CHECK_THAT(refusal({"--requirepass \"hunter2", "--timeout", "1"}),
             Contains("--requirepass") && Contains("quotes") && !Contains("hunter2"));
}

TEST_CASE("directives that Redis has default to Redis's values") {
  const ServerProcess server;
  const ServerProcess redis({.program = kRedisServer});
  Client redis_client = redis.client();
  const auto all = server.client()("CONFIG", "GET", "*").strings();
  int compared = 0;
  for (std::size_t i = 0; i < all.size(); i += 2) {
    const auto& name = all[i];
    // These differ by design, or depend on the process and its limit of open files.
    if (name == "enable-module-command" || name == "port" || name == "dir" ||
        name == "maxclients") {
      continue;
    }
    const auto theirs = redis_client("CONFIG", "GET", name);
    if (theirs.size() == 0) continue;
    CHECK(theirs == list(name, all[i + 1]));
    ++compared;
  }
  CHECK(compared >= 19);
}

TEST_CASE("CONFIG GET and SET answer as Redis does") {
  const std::vector<Command> requests{
      {},
      {"NOPE"},
      {"GET"},
      {"HELP", "me"},
      {"GET", "nope", "", "loadmodule", "include"},
      {"GET", "TIMEOUT", "timeou?", "LOGLEV*", "tcp-[bk]*"},
      {"GET", "TIMEOU*", "TIMEOUT"},
      {"SET", "timeout"},
      {"SET", "timeout", "1", "loglevel"},
      {"SET", "TimeOut", "600", "loglevel", "WARNING", "proto-max-bulk-len", "02MB"},
      {"SET", "tcp-keepalive", "7", "client-query-buffer-limit", "1g", "maxclients", "50"},
      {"SET", "timeout", "700", "Timeout", "800"},
      {"SET", "timeout", "700", "nope", "1"},
      {"SET", "timeout", "700", "AppendFsync", "loud"},
      {"SET", "timeout", "x", "Databases", "1"},
      {"SET", "timeout", "-1"},
      {"SET", "timeout", "1x"},
      {"SET", "timeout", "2147483648"},
      {"SET", "maxclients", "0"},
      {"SET", "proto-max-bulk-len", "1k"},
      {"SET", "proto-max-bulk-len", "-1"},
      {"SET", "protected-mode", "maybe"},
      {"SET", "dir", "."},
      {"SET", "enable-module-command", "yes"},
      {"SET", "logfile", "log"},
      {"SET", "daemonize", "no"},
      {"SET", "loadmodule", "examples.so"},
      {"SET", "include", "a.conf"},
      {"SET", "a\r\n+OK", "1"},
      {"SET", "appendfsync", "seldom"},
      {"SET", "save", "", "appendonly", "no", "maxmemory", "0", "maxmemory-policy", "noeviction"},
      {"SET", "requirepass", " \"a b"},
      {"GET", "timeout", "loglevel", "proto-max-*", "tcp-*", "client-query-*", "maxclients",
       "requirepass", "save", "appendonly"},
  };
  const int version = GENERATE(2, 3);
  const ServerProcess server;
  const ServerProcess redis({.program = kRedisServer});
  Client ours = version == 3 ? server.resp3_client() : server.client();
  Client theirs = version == 3 ? redis.resp3_client() : redis.client();
  const auto in_order = [](const Value& reply) {
    return reply.is_aggregate() ? reply.sorted() : reply;
  };
  for (const auto& request : requests) {
    CAPTURE(request);
    CHECK(in_order(ours("CONFIG", request)) == in_order(theirs("CONFIG", request)));
  }
}

TEST_CASE("CONFIG SET applies all of its pairs or none") {
  const ServerProcess server{"--threads", "2"};
  Client client = server.client();
  CHECK_THAT(client("CONFIG", "SET", "txn-time-limit", "2s", "appendfsync", "often"),
             IsError("ERR CONFIG SET failed", "appendfsync"));
  CHECK_THAT(client("CONFIG", "SET", "txn-time-limit", "2s", "plugin-dir", "."),
             IsError("ERR CONFIG SET failed", "'plugin-dir') - can't set protected config"));
  CHECK(config_get(client, "txn-time-limit") == "5000");

  CHECK(client("CONFIG", "SET", "txn-time-limit", "2s", "txn-scratch-max", "1mb") == "OK");
  Client other = server.client();
  CHECK(config_get(other, "txn-time-limit") == "2000");
  CHECK(config_get(other, "txn-scratch-max") == "1048576");
}

TEST_CASE("a list is shown so that it reads back as the same words") {
  const ServerProcess server;
  Client client = server.client();
  CHECK(client("CONFIG", "SET", "tls-protocols", R"(a "" 'b c')") == "OK");
  CHECK(config_get(client, "tls-protocols") == R"(a "" "b c")");
}

TEST_CASE("CONFIG GET sees a CONFIG SET earlier in its pipeline") {
  const ServerProcess server;
  const auto replies =
      server.client().pipeline({{"CONFIG", "SET", "timeout", "600"}, {"CONFIG", "GET", "timeout"}});
  CHECK(replies[1] == list("timeout", "600"));
}

TEST_CASE("CONFIG HELP lists the subcommands") {
  const ServerProcess server;
  const auto help = to_string(server.client()("CONFIG", "HELP"));
  CHECK_THAT(help, Contains("GET parameter") && Contains("SET parameter value"));
}

}  // namespace cairn::test
