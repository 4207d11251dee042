// The same random commands go to Cairn and to a real Redis or Valkey, which must agree on all they
// show.

#include <cstdlib>
#include <deque>
#include <string>

#include "peers.hpp"
#include "support/test.hpp"
#include "workload/contents.hpp"
#include "workload/reference.hpp"

namespace cairn::test {
namespace {

constexpr int kCommandsBetweenDumps = 200;
constexpr std::size_t kCommandsShown = 25;

// A server's keyspace events.
class Listener {
 public:
  Listener(const ServerProcess& server, Dialect dialect) : client_(server.client()) {
    const char* classes = dialect == Dialect::redis_8 ? "KAoc" : "KA";
    REQUIRE(client_("CONFIG", "SET", "notify-keyspace-events", classes) == "OK");
    client_("PSUBSCRIBE", "__keyspace@*");
  }

  // Those of the commands that have been answered, since the last call.
  std::vector<std::string> news() {
    std::vector<std::string> events;
    for (Value message = client_("PING"); message[0] != "pong"; message = client_.read()) {
      events.push_back(message[2].string() + ' ' + message[3].string());
    }
    return events;
  }

 private:
  Client client_;
};

class Comparison {
 public:
  Comparison(Client cairn, Client redis, Dialect dialect)
      : cairn_(std::move(cairn)), redis_(std::move(redis)) {
    spell_as(cairn_, dialect);
    REQUIRE(cairn_("FLUSHALL") == "OK");
    REQUIRE(redis_("FLUSHALL") == "OK");
  }

  void compare_events(Listener& ours, Listener& theirs) const {
    INFO(history());
    REQUIRE(ours.news() == theirs.news());
  }

  void compare_replies(const Workload::Step& step) {
    const Command& words = step.words;
    recent_.push_back(words);
    if (recent_.size() > kCommandsShown) recent_.pop_front();
    const std::string found = compare_with(redis_, step, cairn_(words));
    if (!found.empty()) FAIL(history() << found);
  }

  void compare_contents() {
    const std::string found = difference(contents(cairn_), contents(redis_), Times::approximate);
    INFO(history() << "Cairn is first, Redis second: " << found);
    REQUIRE(found.empty());
  }

 private:
  std::string history() const {
    std::string lines = "The last commands:\n";
    for (const Command& words : recent_) lines += shown(words) + '\n';
    return lines;
  }

  Client cairn_;
  Client redis_;
  std::deque<Command> recent_;
};

void compare_with_redis(std::string_view family) {
  const Dialect dialect = GENERATE(from_range(peers_to_compare()));
  CAPTURE(dialect);
  if (!has_peer(dialect)) return;
  const ServerProcess cairn;
  // Redis notices that a blocked client's time is up only this often.
  const ServerProcess redis({.program = peer_program(dialect), .flags = {"--hz", "500"}});
  const int commands = from_environment("TEST_COMMANDS", 2000);
  for (int seed = 1; seed <= from_environment("TEST_SEEDS", 4); ++seed) {
    const bool resp3 = seed % 2 == 0;
    INFO("seed " << seed << ", in " << (resp3 ? "RESP3" : "RESP2"));
    const auto connect = resp3 ? &ServerProcess::resp3_client : &ServerProcess::client;
    for (const ServerProcess* server : {&cairn, &redis}) {
      REQUIRE(server->client()(set_encoding_limits(seed)) == "OK");
    }
    Comparison comparison((cairn.*connect)(), (redis.*connect)(), dialect);
    Workload workload(seed, family, dialect);
    for (int sent = 1; sent <= commands; ++sent) {
      comparison.compare_replies(workload.next());
      if (sent % kCommandsBetweenDumps == 0 || sent == commands) comparison.compare_contents();
    }
  }
}

}  // namespace

TEST_CASE("a mix of all commands behaves as in Redis", "[differential][sequential]") {
  compare_with_redis("");
}

TEST_CASE("commands raise the keyspace events that they do in Redis",
          "[differential][sequential]") {
  const Dialect dialect = GENERATE(Dialect::redis_7, Dialect::redis_8);
  CAPTURE(dialect);
  if (!has_peer(dialect)) return;
  const ServerProcess cairn;
  const ServerProcess redis({.program = peer_program(dialect), .flags = {"--hz", "500"}});
  for (const ServerProcess* server : {&cairn, &redis}) server->client()(set_encoding_limits(1));
  Comparison comparison(cairn.client(), redis.client(), dialect);
  Listener ours(cairn, dialect);
  Listener theirs(redis, dialect);
  Workload workload(1, {}, dialect);
  // Redis gets another command in place of SPOP, and 7.0 stores a key that SET gives a past expiry.
  workload.exclude([&](std::string_view name) {
    return name == "spop" || (name == "set" && dialect == Dialect::redis_7);
  });
  for (int sent = 0; sent < 4 * from_environment("TEST_COMMANDS", 2000); ++sent) {
    comparison.compare_replies(workload.next());
    comparison.compare_events(ours, theirs);
  }
}

TEST_CASE("string commands behave as in Redis", "[differential][sequential]") {
  compare_with_redis("string");
}

TEST_CASE("bitmap commands behave as in Redis", "[differential][sequential]") {
  compare_with_redis("bitmap");
}

TEST_CASE("HyperLogLog commands behave as in Redis", "[differential][sequential]") {
  compare_with_redis("hyperloglog");
}

TEST_CASE("list commands behave as in Redis", "[differential][sequential]") {
  compare_with_redis("list");
}

TEST_CASE("hash commands behave as in Redis", "[differential][sequential]") {
  compare_with_redis("hash");
}

TEST_CASE("set commands behave as in Redis", "[differential][sequential]") {
  compare_with_redis("set");
}

TEST_CASE("sorted set commands behave as in Redis", "[differential][sequential]") {
  compare_with_redis("sorted_set");
}

TEST_CASE("geo commands behave as in Redis", "[differential][sequential]") {
  compare_with_redis("geo");
}

TEST_CASE("stream commands behave as in Redis", "[differential][sequential]") {
  compare_with_redis("stream");
}

TEST_CASE("key commands behave as in Redis", "[differential][sequential]") {
  compare_with_redis("key");
}

TEST_CASE("expiry commands behave as in Redis", "[differential][sequential]") {
  compare_with_redis("expiry");
}

}  // namespace cairn::test
