// Cairn under Redis's own tooling, with the configurations in conf/.
#include <atomic>
#include <csignal>
#include <deque>
#include <functional>
#include <future>
#include <string>

#include "replicas.hpp"

namespace cairn::test {
namespace {

using Changes = std::vector<std::pair<std::string, std::string>>;

std::string adapted(const std::string& file, const Changes& changes) {
  std::string text = read_file(source_path("conf/" + file));
  for (const auto& [from, to] : changes) text.replace(text.find(from), from.size(), to);
  return text;
}

// A program that a test may ask before it listens.
Client when_listening(int port) {
  std::optional<Client> client;
  REQUIRE(eventually([&] {
    try {
      return client.emplace(Address{.port = port}).fd() >= 0;
    } catch (const std::system_error&) {
      return false;
    }
  }));
  return std::move(*client);
}

struct Sentinel {
  explicit Sentinel(int primary) {
    write_file(dir / "sentinel.conf",
               adapted("sentinel.conf", {{"port 26379", "port " + std::to_string(port.number())},
                                         {"1 6379 2", "1 " + std::to_string(primary) + " 2"},
                                         {"cairn 5000", "cairn 1000"},
                                         {"cairn 60000", "cairn 3000"}}));
    process.emplace(Command{debian_file("usr/bin/redis-sentinel"), dir / "sentinel.conf"});
  }

  Value ask(const char* what) const {
    return when_listening(port.number())("SENTINEL", what, "cairn");
  }

  // Repeats `use` on the new primary, as redis-py finds it, until it returns true. Sentinels drop
  // a server's clients each time that they reconfigure it, so a client has to look again.
  void use_successor(int old_port, const std::function<bool(Client&)>& use) const {
    const auto attempt = [&] {
      const Finished found = run({"/usr/bin/python3", source_path("tests/clients/sentinel.py"),
                                  std::to_string(port.number())});
      if (found.exit_code != 0 || std::stoi(found.output) == old_port) return false;
      try {
        Client promoted({.port = std::stoi(found.output)});
        return use(promoted);
      } catch (const std::runtime_error&) {
        return false;
      }
    };
    REQUIRE(eventually(attempt, 3 * kPatience));
  }

  TempDir dir;
  ReservedPort port;
  std::optional<Process> process;
};

}  // namespace

TEST_CASE(
    "Sentinel promotes a replica that has every confirmed transfer, and the old primary rejoins") {
  const ReservedPort first_port;
  const Command flags{"--loadmodule", "examples.so", "--threads", "2"};
  const ServerOptions first_options{.flags = command(flags, "--port", first_port.number())};
  std::optional<ServerProcess> first(first_options);
  Client primary = first->client();
  primary("MSET", "a", 1'000'000'000, "b", 0);
  std::deque<ServerProcess> replicas;
  for (int i = 0; i < 2; ++i)
    replicas.emplace_back(
        ServerOptions{.flags = command(flags, "--replicaof", "127.0.0.1", first->port())});
  REQUIRE(primary("WAIT", 2, 0) == 2);

  std::deque<Sentinel> sentinels;
  while (sentinels.size() < 3) sentinels.emplace_back(first->port());
  for (const Sentinel& each : sentinels) {
    REQUIRE(eventually(
        [&] { return each.ask("REPLICAS").size() == 2 && each.ask("SENTINELS").size() == 2; }));
  }

  std::atomic<std::int64_t> confirmed = 0;
  auto load = std::async(std::launch::async, [&] {
    try {
      for (std::int64_t sent = 1;; ++sent) {
        if (primary.pipeline({{"TRANSFER", "a", "b", "1"}, {"WAIT", "2", "1000"}})[1] == 2)
          confirmed = sent;
      }
    } catch (const std::runtime_error&) {
      return;
    }
  });
  CHECK(eventually([&] { return confirmed > 200; }));
  first->stop(SIGKILL);
  load.get();

  Value totals;
  sentinels[0].use_successor(first_port.number(), [&](Client& promoted) {
    totals = promoted("MGET", "a", "b");
    return !promoted("TRANSFER", "a", "b", 1).is_error();
  });
  CHECK(totals[0].integer() + totals[1].integer() == 1'000'000'000);
  CHECK(totals[1].integer() >= confirmed);

  first.emplace(first_options);
  sentinels[0].use_successor(first_port.number(), [&](Client& promoted) {
    if (promoted.pipeline({{"TRANSFER", "a", "b", "1"}, {"WAIT", "2", "1000"}})[1] != 2)
      return false;
    Client rejoined = first->client();
    const std::string role = info_field(rejoined, "role");
    const Value copied = rejoined("GET", "b");
    const Value original = promoted("GET", "b");
    CHECK(role == "slave");
    CHECK(copied == original);
    return true;
  });
}

TEST_CASE("nutcracker shards over three servers, with transfers inside a hash tag") {
  const ReservedPort port;
  const ReservedPort stats;
  std::deque<ServerProcess> servers;
  Changes changes{{":22121", ':' + std::to_string(port.number())}};
  for (const char* listed : {":7001:", ":7002:", ":7003:"}) {
    changes.emplace_back(
        listed,
        ':' +
            std::to_string(
                servers.emplace_back(ServerOptions{.flags = {"--loadmodule", "examples.so"}})
                    .port()) +
            ':');
  }
  const TempDir dir;
  write_file(dir / "proxy.yml", adapted("nutcracker.yml", changes));
  const Process proxy(command(debian_file("usr/sbin/nutcracker"), "-c", dir / "proxy.yml", "-a",
                              "127.0.0.1", "-s", stats.number(), "-o", dir / "log", "-p",
                              dir / "pid"));
  Client client = when_listening(port.number());
  for (int bank = 0; bank < 60; ++bank) {
    const std::string tag = '{' + std::to_string(bank) + '}';
    const auto transfer = [&](int amount) {
      return client("EVAL", "return redis.call('TRANSFER', KEYS[1], KEYS[2], ARGV[1])", 2,
                    tag + "alice", tag + "bob", amount);
    };
    client("SET", tag + "alice", 100);
    CHECK(transfer(30) == 70);
    CHECK_THAT(transfer(500), IsError("INSUFFICIENT"));
    CHECK(client("MGET", tag + "alice", tag + "bob", "{0}bob") == list("70", "30", "30"));
  }
  for (const ServerProcess& server : servers) CHECK(server.client()("DBSIZE").integer() > 0);
}

}  // namespace cairn::test
