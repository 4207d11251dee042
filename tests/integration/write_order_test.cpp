// The log and the replicas get a pipeline's writes together, and still in an order that is true.

#include <future>
#include <random>

#include "replicas.hpp"

namespace cairn::test {
namespace {

Command logging() {
  return {"--appendonly", "yes", "--threads", "3"};
}

}  // namespace

TEST_CASE("a write that another client has seen is logged before that client's next write") {
  const Command look = GENERATE(command("EXISTS", "first"), command("DBSIZE"),
                                command("EVAL", "return #redis.call('KEYS', '*')", 0));
  CAPTURE(look);
  DataDir data;
  Client stuck = data.start(logging());
  // The pipeline never ends, so its own thread does not hand its write on.
  stuck.send_raw(encode(command("SET", "first", 1)) + encode(command("EVAL", "while 1 do end", 0)));
  Client client = data.server->client();
  REQUIRE(eventually([&] { return client(look) == 1; }));
  REQUIRE(client("SET", "second", 2) == "OK");
  data.crash();
  CHECK(data.start(logging())("MGET", "first", "second") == list("1", "2"));
}

TEST_CASE("the replies to a pipeline wait until the log has its writes") {
  DataDir data;
  std::vector<Command> writes(31, command("INCR", "count"));
  writes.push_back(command("GET", "count"));
  for (int round = 1; round <= 3; ++round) {
    REQUIRE(data.start(logging()).pipeline(writes).back() == std::to_string(31 * round));
    data.crash();
  }
}

TEST_CASE("pipelines on several threads leave the log and a replica with the primary's data") {
  DataDir data;
  Client primary = data.start(logging());
  const ServerProcess second;
  Client replica = second.client();
  follow(replica, data.server->port());

  // Each of these gives other data if it is replayed out of order, or twice.
  const auto write = [&](int seed) {
    Client client = data.server->client();
    std::mt19937 random(seed);
    const auto key = [&](char kind) { return kind + std::to_string(random() % 6); };
    for (int round = 0; round < 60; ++round) {
      std::vector<Command> requests;
      for (int i = 0; i < 8; ++i) {
        requests.insert(requests.end(),
                        {command("APPEND", key('s'), seed), command("RPUSH", key('l'), seed),
                         command("LMOVE", key('l'), key('l'), "LEFT", "RIGHT"),
                         command("GET", key('s')), command("COPY", key('s'), key('s'), "REPLACE")});
      }
      client.pipeline(requests);
    }
  };
  std::vector<std::future<void>> writers;
  for (int seed = 1; seed <= 6; ++seed)
    writers.push_back(std::async(std::launch::async, write, seed));
  CHECK_THAT(primary("BGREWRITEAOF").text, Contains("rewriting"));
  for (auto& writer : writers) writer.get();

  check_converges(primary, replica);
  const Contents expected = contents(primary);
  data.crash();
  primary = data.start(logging());
  CHECK_THAT(difference(expected, contents(primary), Times::approximate), Equals(""));
}

TEST_CASE("WAIT in a pipeline covers the writes before it") {
  const ServerProcess first;
  const ServerProcess second;
  Client primary = first.client();
  Client replica = second.client();
  follow(replica, first.port());
  for (int round = 1; round <= 20; ++round) {
    const auto replies = primary.pipeline({{"INCR", "a"}, {"INCR", "a"}, {"WAIT", "1", "0"}});
    REQUIRE(replies[2] == 1);
    REQUIRE(replica("GET", "a") == std::to_string(2 * round));
  }
}

}  // namespace cairn::test
