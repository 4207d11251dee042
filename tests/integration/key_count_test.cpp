// DBSIZE, RANDOMKEY, KEYS and SCAN, which by themselves go by tallies and lock few shards.

#include <algorithm>
#include <atomic>
#include <future>
#include <set>
#include <string>

#include "replicas.hpp"
#include "stage.hpp"
#include "workload/workload.hpp"

namespace cairn::test {

TEST_CASE_METHOD(Stage, "DBSIZE and RANDOMKEY show only what is committed") {
  client("SET", "old", 1);
  Client slow = start("SLOWPLAY", "lock a; lock b", "SET a 1; SET b 1; wait");
  CHECK(client("DBSIZE") == 1);
  let_pass();
  CHECK(slow.read() == "OK");
  CHECK(client("DBSIZE") == 3);
  CHECK_THAT(client("STEPS", "transact {DEL a b; SET c 1; FLUSHDB; throw UNDO it}"),
             IsError("UNDO"));
  CHECK(client("DBSIZE") == 3);

  std::set<std::string> picked;
  for (int i = 0; i < 200; ++i) picked.insert(client("RANDOMKEY").string());
  CHECK(picked == std::set<std::string>{"a", "b", "old"});
}

TEST_CASE_METHOD(Stage, "KEYS and SCAN do not wait for a shard that has no committed key") {
  Client slow = start("SLOWPLAY", "lock a", "SET a 1; wait");
  CHECK(client("KEYS", "*").items.empty());
  CHECK(client("SCAN", 0)[1].items.empty());
  let_pass();
  CHECK(slow.read() == "OK");
  CHECK(client("KEYS", "*") == list("a"));
  CHECK(client("SCAN", 0)[1] == list("a"));
}

TEST_CASE("DBSIZE, KEYS and SCAN agree with a look under all locks, whatever has run",
          "[sequential]") {
  const ServerProcess server{"--threads", "2"};
  Client writer = server.client();
  Client reader = server.client();
  Workload workload(1, "key", Dialect::redis_8);
  for (int round = 0; round < 300; ++round) {
    fill_randomly(writer, workload, 10);
    reader("SELECT", round % 4);
    for (const Command& look : {Command{"DBSIZE"}, {"KEYS", "*"}, {"SCAN", "0", "COUNT", "3"}}) {
      const auto replies = reader.pipeline({look, {"MULTI"}, look, {"EXEC"}});
      REQUIRE(replies[0] == replies[3][0]);
    }
  }
}

TEST_CASE("DBSIZE never shows half of a transaction, on whichever threads they run") {
  const ServerProcess server{"--threads", "3"};
  std::atomic<int> writing = 2;
  // One adds the pairs that the other removes.
  const auto churn = [&](const Command& request) {
    Client client = server.client();
    for (int round = 0; round < 200; ++round) client.pipeline(std::vector(50, request));
    --writing;
  };
  auto adder = std::async(std::launch::async, churn, command("MSET", "a", 1, "b", 1));
  auto remover = std::async(std::launch::async, churn, command("DEL", "a", "b"));
  Client client = server.client();
  std::set<std::int64_t> seen{0, 2};
  do {
    for (const Value& size : client.pipeline(std::vector(100, command("DBSIZE"))))
      seen.insert(size.integer());
  } while (writing > 0);
  adder.get();
  remover.get();
  CHECK(seen.size() == 2);
}

TEST_CASE("KEYS and SCAN see a key once while it is renamed from shard to shard") {
  constexpr int kNames = 50;
  const ServerProcess server{"--threads", "2"};
  Client client = server.client();
  client("SET", 0, 1);
  std::atomic<bool> is_done = false;
  auto renamer = std::async(std::launch::async, [&] {
    Client other = server.client();
    std::vector<Command> lap(kNames);
    for (int i = 0; i < kNames; ++i) lap[i] = command("RENAME", i, (i + 1) % kNames);
    for (int round = 0; round < 400; ++round) other.pipeline(lap);
    is_done = true;
  });
  std::set<std::size_t> seen;
  do {
    for (const Value& keys : client.pipeline(std::vector(50, command("KEYS", "*"))))
      seen.insert(keys.items.size());
    for (const Value& page : client.pipeline(std::vector(50, command("SCAN", 0))))
      seen.insert(page[1].items.size());
  } while (!is_done);
  renamer.get();
  CHECK(seen == std::set<std::size_t>{1});
}

TEST_CASE("a replica counts every key that its offset tells of") {
  constexpr int kKeys = 100'000;
  const auto set = [](int number) { return command("SET", kKeys + number, 1); };
  const ServerProcess first{"--repl-ping-replica-period", "3600"};
  const ServerProcess second;
  Client primary = first.client();
  Client replica = second.client();
  follow(replica, first.port());
  primary("SET", "first", 1);  // after which the stream has nothing but the SETs below
  await_level(primary, replica);
  const std::int64_t start = replica("ROLE")[4].integer();
  const std::int64_t bytes_each = std::ssize(encode(set(0)));

  auto writer = std::async(std::launch::async, [&] {
    std::vector<Command> sets(kKeys);
    for (int i = 0; i < kKeys; ++i) sets[i] = set(i);
    primary.pipeline(sets);
  });
  std::vector<Command> looks;
  for (int i = 0; i < 500; ++i) looks.insert(looks.end(), {{"ROLE"}, {"DBSIZE"}});
  std::int64_t most_missing = 0;
  for (std::int64_t told = 0; told < kKeys;) {
    const std::vector<Value> replies = replica.pipeline(looks);
    for (std::size_t i = 0; i < replies.size(); i += 2) {
      told = (replies[i][4].integer() - start) / bytes_each;
      most_missing = std::max(most_missing, told + 1 - replies[i + 1].integer());
    }
  }
  writer.get();
  CHECK(most_missing == 0);
}

TEST_CASE("RANDOMKEY reaches nearly every key of a larger database") {
  constexpr std::size_t kKeys = 2000;
  const ServerProcess server;
  Client client = server.client();
  std::vector<Command> requests(kKeys);
  for (std::size_t i = 0; i < kKeys; ++i) requests[i] = command("SET", i, 1);
  client.pipeline(requests);
  std::set<std::string> picked;
  for (const Value& key : client.pipeline(std::vector(10 * kKeys, command("RANDOMKEY"))))
    picked.insert(key.string());
  CHECK(picked.size() > kKeys - 20);
}

}  // namespace cairn::test
