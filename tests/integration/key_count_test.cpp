// DBSIZE and RANDOMKEY, which by themselves lock one shard at most.

#include <atomic>
#include <future>
#include <set>
#include <string>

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

TEST_CASE("DBSIZE agrees with a count under locks, whatever has run", "[sequential]") {
  const ServerProcess server{"--threads", "2"};
  Client writer = server.client();
  Client reader = server.client();
  Workload workload(1, "key", Dialect::redis_8);
  for (int round = 0; round < 300; ++round) {
    fill_randomly(writer, workload, 10);
    reader("SELECT", round % 4);
    const auto replies = reader.pipeline({{"DBSIZE"}, {"MULTI"}, {"DBSIZE"}, {"EXEC"}});
    REQUIRE(replies[0] == replies[3][0]);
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
