// kill -9, again and again, while all kinds of writes and snapshots are under way.

#include <array>
#include <future>
#include <numeric>

#include <fmt/core.h>

#include "data_dir.hpp"
#include "workload/dice.hpp"

namespace cairn::test {
namespace {

constexpr int kAccounts = 20;
constexpr int kBalance = 1'000'000;
constexpr int kWriters = 4;

// Each transaction moves money, and counts itself in keys of many types.
std::vector<Command> transaction(int writer, Dice& dice) {
  const std::size_t from = dice.below(kAccounts);
  const std::size_t to = dice.below(kAccounts);
  const Command count = command("HINCRBY", "counts", writer, 1);
  const Command tally = command("INCR", "tally:" + std::to_string(writer));
  std::vector<Command> steps{count,
                             command("JSON.NUMINCRBY", "document", fmt::format("$[{}]", writer), 1),
                             command("HIST.ADD", "histogram", writer),
                             command("BF.ADD", "filter", dice.below(SIZE_MAX)), tally};
  if (writer % 2 == 0) {
    steps.insert(steps.begin(), {{"MULTI"}, command("TRANSFER", from, to, 3)});
    steps.push_back({"EXEC"});
  } else {
    steps.insert(steps.end(),
                 {command("DECRBY", from, 5), command("INCRBY", to, 5), {"SCOPE", "COMMIT"}});
  }
  return steps;
}

// Returns how many were acknowledged before the server died.
std::int64_t write_until_crash(Client client, int writer, std::uint64_t seed) {
  Dice dice(seed);
  std::int64_t acknowledged = 0;
  try {
    if (writer % 2 != 0) client("SCOPE", "OPEN");
    while (true) {
      const Value reply = client.pipeline(transaction(writer, dice)).back();
      if (reply.is_error()) throw std::logic_error(reply.text);
      ++acknowledged;
    }
  } catch (const ConnectionClosed&) {
    return acknowledged;
  }
}

// Checks that no transaction is there by half, and returns each writer's count.
std::array<std::int64_t, kWriters> audit(Client& client) {
  std::int64_t total = 0;
  for (int account = 0; account < kAccounts; ++account) total += client("GET", account).integer();
  REQUIRE(total == kAccounts * kBalance);
  std::array<std::int64_t, kWriters> counts{};
  for (int writer = 0; writer < kWriters; ++writer) {
    counts.at(writer) = client("INCRBY", "tally:" + std::to_string(writer), 0).integer();
    REQUIRE(client("HINCRBY", "counts", writer, 0) == counts.at(writer));
    REQUIRE(client("JSON.RESP", "document", fmt::format("[{}]", writer)) == counts.at(writer));
  }
  const std::int64_t transactions = std::reduce(counts.begin(), counts.end());
  REQUIRE(client("BF.CARD", "filter") == transactions);
  REQUIRE(
      client.pipeline({{"TXN", "BEGIN"}, {"HIST.ADD", "histogram", "0"}, {"TXN", "ROLLBACK"}})[1] ==
      transactions + 1);
  return counts;
}

}  // namespace

TEST_CASE("kill -9 loses no acknowledged write and shows no half transaction") {
  DataDir data;
  Dice dice(1);
  const auto start = [&](int round) {
    return data.start("--threads", 4, "--loadmodule", "examples.so", "--loadmodule", "histogram.so",
                      "--appendonly", "yes", "--appendfsync",
                      std::array{"always", "everysec", "no"}.at(round % 3));
  };
  Client client = start(1);
  std::vector<Command> filling{{"JSON.SET", "document", "$", "[0,0,0,0]"},
                               {"BF.RESERVE", "filter", "1e-12", "1000"}};
  for (int i = 0; filling.size() < 5000; ++i) {
    filling.push_back(i < kAccounts ? command("SET", i, kBalance) : command("SETRANGE", i, 500, i));
  }
  client.pipeline(filling);
  client("SAVE");

  for (int round = 0; round < from_environment("TEST_ROUNDS", 9); ++round) {
    INFO("round " << round);
    const auto before = audit(client);
    std::array<std::future<std::int64_t>, kWriters> writers;
    for (int i = 0; i < kWriters; ++i) {
      writers.at(i) = std::async(std::launch::async, write_until_crash, data.server->client(), i,
                                 round * kWriters + i);
    }
    // A crash before a writer's first commit would leave it nothing to lose.
    for (int i = 0; i < kWriters; ++i)
      CHECK(eventually([&] { return client("HGET", "counts", i).integer() > before.at(i); }));
    for (auto chores = dice.between(2, 12); chores > 0; --chores) {
      client(dice.one_of({"BGREWRITEAOF", {"BGSAVE", "SCHEDULE"}}).words);
      sleep_for(std::chrono::milliseconds(dice.below(25)));
    }
    data.crash();

    client = start(round);
    const auto after = audit(client);
    for (int i = 0; i < kWriters; ++i) {
      const std::int64_t unacknowledged = after.at(i) - before.at(i) - writers.at(i).get();
      REQUIRE((unacknowledged == 0 || unacknowledged == 1));
    }
    DataDir backup;
    write_file(backup / "dump.rdb", read_file(data / "dump.rdb"));
    Client restored = backup.start("--loadmodule", "histogram.so");
    audit(restored);
  }
}

}  // namespace cairn::test
