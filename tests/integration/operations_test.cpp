// What an operator uses: statistics, metrics, pausing, and the configuration file.
#include <sys/socket.h>
#include <sys/un.h>

#include <csignal>
#include <filesystem>
#include <regex>
#include <string>

#include <fmt/core.h>

#include "data_dir.hpp"
#include "http.hpp"

namespace cairn::test {
namespace {

struct Busy {
  Busy() {
    client.pipeline({{"SET", "a", "5"},
                     {"GET", "a"},
                     {"GET"},
                     {"LPUSH", "a", "x"},
                     {"TRANSFER", "a", "b", "1"},
                     {"TRANSFER", "a", "b", "9"},
                     {"EVAL", "redis.call('GET', 'a') return {err = 'A\"\\n:b c'}", "0"}});
  }

  ReservedPort metrics;
  ServerProcess server{"--loadmodule",           "examples.so",
                       "--metrics-port",         std::to_string(metrics.number()),
                       "--enable-debug-command", "yes"};
  Client client = server.client();
};

}  // namespace

TEST_CASE_METHOD(Busy, "INFO counts each command and error, until CONFIG RESETSTAT") {
  const std::string info = client("INFO", "ALL").string();
  for (const char* line :
       {"cmdstat_get:calls=2,", "rejected_calls=1,failed_calls=0", "cmdstat_transfer:calls=2,",
        "errorstat_WRONGTYPE:count=1", "errorstat_INSUFFICIENT:count=1", "errorstat_A___b:count=1",
        "latency_percentiles_usec_set:p50="}) {
    CHECK_THAT(info, Contains(line));
  }
  CHECK_THAT(client("INFO").string(), !Contains("cmdstat_"));
  CHECK(client("LATENCY", "HISTOGRAM", "get").at("get").at("calls") == 2);
  client("CONFIG", "RESETSTAT");
  CHECK_THAT(client("INFO", "ALL").string(), !Contains("cmdstat_get") && !Contains("errorstat_") &&
                                                 Contains("keyspace_hits:0") &&
                                                 Contains("rdb_changes_since_last_save:3"));
}

TEST_CASE_METHOD(Busy, "SLOWLOG and LATENCY keep what was slow") {
  client.pipeline({{"CONFIG", "SET", "latency-monitor-threshold", "20"},
                   {"CLIENT", "SETNAME", "me"},
                   {"DEBUG", "SLEEP", "0.03"}});
  const Value entry = client("SLOWLOG", "GET", 1)[0];
  CHECK(entry[2].integer() > 25'000);
  CHECK(entry[3] == list("DEBUG", "SLEEP", "0.03"));
  CHECK(entry[5] == "me");
  CHECK(client("LATENCY", "HISTORY", "command")[0][1].integer() >= 25);
  CHECK_THAT(client("LATENCY", "GRAPH", "command").string(), Contains("###"));
  CHECK(client("LATENCY", "RESET", "command") == 1);

  client("CONFIG", "SET", "slowlog-log-slower-than", 0, "slowlog-max-len", 2);
  client("DEL", Command(40, std::string(130, 'x')));
  const Value words = client("SLOWLOG", "GET")[0][3];
  CHECK(words[1] == std::string(128, 'x') + "... (2 more bytes)");
  CHECK(words[31] == "... (10 more arguments)");
  CHECK(client("SLOWLOG", "LEN") == 2);
}

TEST_CASE_METHOD(Busy, "MONITOR shows commands, also those of scripts, until RESET") {
  Client monitor = server.client();
  monitor("MONITOR");
  client.pipeline({{"CONFIG", "GET", "port"}, {"EVAL", "redis.call('GET', 'a\\n')", "0"}});
  CHECK_THAT(monitor.read().text, Contains("[0 127.0.0.1:") && Contains("\"EVAL\""));
  CHECK_THAT(monitor.read().text, Contains(R"([0 lua] "GET" "a\n")"));
  CHECK(monitor("RESET") == "RESET");
  client("PING");
  CHECK(monitor("GET", "b") == "1");
}

TEST_CASE_METHOD(Busy, "promtool accepts the metrics") {
  const std::string response = http_get(metrics.number(), "/metrics");
  REQUIRE_THAT(response, StartsWith("HTTP/1.1 200"));
  const std::string page = response.substr(response.find("\r\n\r\n") + 4);
  for (const char* line : {"cairn_txn_rollbacks_total 1\n",
                           "cairn_procedure_failures_total{procedure=\"transfer\"} 1\n",
                           "cairn_command_duration_seconds_bucket{command=\"get\",le=\"+Inf\"} 2\n",
                           "cairn_keys{db=\"0\"} 2\n"}) {
    CHECK_THAT(page, Contains(line));
  }
  const Finished verdict =
      run({debian_file("usr/bin/promtool"), "check", "metrics"}, {.input = page});
  CHECK_THAT(verdict.output, Equals(""));
  CHECK(verdict.exit_code == 0);
  CHECK_THAT(http_get(metrics.number(), "/"), StartsWith("HTTP/1.1 404"));
}

TEST_CASE_METHOD(Busy, "requests for metrics are limited in size and number") {
  CHECK_THAT(http_get(metrics.number(), '/' + std::string(16 * 1024, 'm')), Contains("16 KB"));
  std::vector<Descriptor> silent(32);
  for (Descriptor& socket : silent) socket = connect_to({.port = metrics.number()});
  CHECK_THAT(http_get(metrics.number(), "/metrics"), Equals(""));
  CHECK(client("PING") == "PONG");
  silent.clear();
  CHECK(eventually([&] { return !http_get(metrics.number(), "/metrics").empty(); }));
}

TEST_CASE_METHOD(Busy, "Redis's exporter scrapes without errors") {
  const ReservedPort port;
  const Process exporter({debian_file("usr/bin/prometheus-redis-exporter"), "-redis.addr",
                          "127.0.0.1:" + std::to_string(server.port()), "-web.listen-address",
                          "127.0.0.1:" + std::to_string(port.number()), "-export-client-list",
                          "-check-keys", "a"});
  std::string page;
  REQUIRE(eventually([&] {
    try {
      return !(page = http_get(port.number(), "/metrics")).empty();
    } catch (const std::system_error&) {
      return false;
    }
  }));
  for (const char* line :
       {"redis_up 1\n", "redis_exporter_last_scrape_error{err=\"\"} 0\n", "redis_memory_used_bytes",
        "redis_commands_total{cmd=\"transfer\"} 2\n", "redis_db_keys{db=\"db0\"} 2\n"}) {
    CHECK_THAT(page, Contains(line));
  }
  CHECK_THAT(exporter.output(), !Contains("level=error"));
}

TEST_CASE_METHOD(Busy, "CLIENT PAUSE holds back writes, or everything") {
  Client writer = server.client();
  client("CLIENT", "PAUSE", GENERATE("100000", "9000000000000"), "WRITE");
  writer.send("TRANSFER", "a", "b", 1);
  CHECK_FALSE(writer.has_reply(std::chrono::milliseconds(50)));
  CHECK(client("GET", "a") == "4");
  client("CLIENT", "UNPAUSE");
  CHECK(writer.read() == 3);

  const auto start = std::chrono::steady_clock::now();
  client("CLIENT", "PAUSE", 100);
  CHECK(writer("PING") == "PONG");
  CHECK(std::chrono::steady_clock::now() - start >= std::chrono::milliseconds(100));
}

TEST_CASE_METHOD(Busy, "cluster commands answer as without cluster mode") {
  for (const Command& request : {Command{"CLUSTER", "INFO"},
                                 {"CLUSTER", "HELP"},
                                 {"CLUSTER", "KEYSLOT", "a"},
                                 {"READONLY"},
                                 {"ASKING"}}) {
    CHECK_THAT(client(request), IsError("ERR This instance has cluster support disabled"));
  }
}

TEST_CASE("Debian's stock redis.conf loads, with one warning of what has no effect") {
  const TempDir dir;
  const ServerProcess server(
      {.config_file = debian_file("etc/redis/redis.conf"),
       .flags = {"--dir", dir.path(), "--logfile", "", "--pidfile", "", "--daemonize", "no"}});
  const std::string log = server.log();
  CHECK_THAT(log, Contains("have no effect in Cairn: activerehashing, ") && Contains(" hz,"));
  CHECK(log.find("no effect") == log.rfind("no effect"));
  CHECK(server.client()("CONFIG", "GET", "hz") == list("hz", "10"));
}

TEST_CASE("CONFIG REWRITE changes only what has changed, and a restart gives the same") {
  const TempDir dir;
  const bool includes = GENERATE(false, true);
  write_file(dir / "more.conf", "timeout 7\nsave 5 5\n");
  write_file(dir / "main.conf", "# Mine\r\nmaxmemory 1GB\r\ntimeout 1\r\ntimeout 2\r\n" +
                                    (includes ? "include " + dir / "more.conf" : ""));
  std::filesystem::permissions(dir / "main.conf", std::filesystem::perms(0640));
  ServerOptions options{
      .config_file = dir / "main.conf",
      .flags = {"--dir", dir.path(), "--save", "9 9", "--loadmodule", "examples.so"}};
  const auto state = [](Client client) {
    client("AUTH", "a \"b\"\n");
    return client.pipeline(
        {{"CONFIG", "GET", "timeout", "max*", "requirepass", "hz", "client-*", "dir"},
         {"ACL", "LIST"},
         {"MODULE", "LIST"}});
  };
  std::vector<Value> before;
  {
    const ServerProcess server(options);
    Client client = server.client();
    client("CONFIG", "SET", "timeout", 30, "requirepass", "a \"b\"\n", "hz", 50,
           "client-output-buffer-limit", "pubsub 1mb 0 0");
    client("ACL", "SETUSER", "ann", "on", ">word", "~it's", "+transfer", "(+get ~x)");
    CHECK(client("CONFIG", "REWRITE") == "OK");
    const std::string once = read_file(dir / "main.conf");
    CHECK_THAT(once, StartsWith(includes ? "# Mine\nmaxmemory 1GB\ninclude"
                                         : "# Mine\nmaxmemory 1GB\ntimeout 30\n#"));
    client("CONFIG", "REWRITE");
    CHECK(read_file(dir / "main.conf") == once);
    before = state(server.client());
  }
  CHECK(std::filesystem::status(dir / "main.conf").permissions() == std::filesystem::perms(0640));
  options.flags.clear();
  CHECK(state(ServerProcess(options).client()) == before);
}

TEST_CASE("tcp-keepalive decides whether the kernel probes a client") {
  const bool probes = GENERATE(true, false);
  const ServerProcess server{"--tcp-keepalive", probes ? "300" : "0"};
  Client client = server.client();
  client("PING");
  // The server's end, established, with nothing queued and its timer: 2 is keepalive.
  const std::regex row(fmt::format(":{:04X} \\S+ 01 0+:0+ 0{}:", server.port(), probes ? 2 : 0));
  CHECK(eventually([&] { return std::regex_search(run({"cat", "/proc/net/tcp"}).output, row); }));
}

TEST_CASE("a daemon's parent ends once it is ready, or with its error") {
  const DataDir data;
  const Command flags{"--daemonize",  "yes",    "--port",    "0",
                      "--unixsocket", "socket", "--pidfile", "pid"};
  REQUIRE(data.run_to_end(flags).exit_code == 0);
  const Finished second = data.run_to_end(flags);
  Client client({.path = data / "socket"});
  CHECK(read_file(data / "pid") == info_field(client, "process_id") + '\n');
  client.send("SHUTDOWN", "NOSAVE");
  CHECK(second.exit_code == 1);
  CHECK_THAT(second.output, Contains("cannot listen"));
  CHECK(eventually([&] { return !data.has("pid"); }));
}

TEST_CASE(
    "systemd is told when the server is ready, and a signal has the options that it is given") {
  const DataDir data;
  const Descriptor systemd(socket(AF_UNIX, SOCK_DGRAM | SOCK_NONBLOCK, 0));
  sockaddr_un address{.sun_family = AF_UNIX};
  (data / "notify").copy(address.sun_path, sizeof address.sun_path - 1);
  REQUIRE(bind(systemd.get(), reinterpret_cast<sockaddr*>(&address), sizeof address) == 0);
  ServerProcess server({.flags = {"--supervised", "auto", "--daemonize", "yes",
                                  "--shutdown-on-sigint", "save", "--dir", data.path()},
                        .environment = {"NOTIFY_SOCKET=" + data / "notify"}});
  std::string message(7, '\0');
  CHECK(eventually([&] { return recv(systemd.get(), message.data(), message.size(), 0) > 0; }));
  CHECK(message == "READY=1");
  CHECK(server.stop(SIGINT) == 0);
  CHECK(data.has("dump.rdb"));
}

}  // namespace cairn::test
