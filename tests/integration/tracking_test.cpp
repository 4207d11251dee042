#include <atomic>
#include <future>
#include <optional>
#include <string>
#include <vector>

#include "support/test.hpp"

namespace cairn::test {
namespace {

// What has been pushed so far.
std::vector<Value> news(Client& client) {
  std::vector<Value> messages;
  for (int round = 0; round < 2; ++round) {
    for (Value next = client("PING"); next.is_aggregate(); next = client.read())
      messages.push_back(next);
  }
  return messages;
}

struct Caching {
  std::vector<std::string> invalidated() {
    std::vector<std::string> keys;
    for (const Value& message : news(reader)) {
      CHECK(message[0] == "invalidate");
      append(keys, message[1].is_null() ? Command{"*"} : message[1].sorted().strings());
    }
    return keys;
  }

  // The same tests must hold for Redis.
  ServerProcess server{
      ServerOptions{.program = GENERATE(server_program(), std::string(kRedisServer))}};
  Client reader = server.resp3_client();
  Client writer = server.client();
};

}  // namespace

TEST_CASE_METHOD(Caching, "a tracking client is told once of each key that it has read") {
  reader("CLIENT", "TRACKING", "ON");
  reader("MGET", "a", "b");
  reader("EVAL", "return redis.call('GET', KEYS[1])", 1, "c");
  writer("MSET", "a", 1, "c", 1, "unread", 1);
  writer("SET", "a", 2);
  CHECK(invalidated() == Command{"a", "c"});

  CHECK(reader("SET", "b", 1) == "OK");
  CHECK(invalidated() == Command{"b"});

  reader("GET", "a");
  writer("FLUSHALL");
  CHECK(invalidated() == Command{"*"});

  reader("GET", "a");
  reader("CLIENT", "TRACKING", "OFF");
  writer("SET", "a", 3);
  CHECK(invalidated().empty());
}

TEST_CASE_METHOD(Caching, "broadcast tracking tells of prefixes, and of expiry despite NOLOOP") {
  reader("CLIENT", "TRACKING", "ON", "BCAST", "PREFIX", "a:", "NOLOOP");
  writer("MSET", "a:1", 1, "a:2", 1, "b:1", 1);
  CHECK(invalidated() == Command{"a:1", "a:2"});
  reader("SET", "a:3", 1, "PX", 20);
  CHECK(reader.read() == list("invalidate", list("a:3")));
  CHECK(writer("EXISTS", "a:3") == 0);
  CHECK_THAT(reader("CLIENT", "TRACKING", "ON", "BCAST", "PREFIX", "a"),
             IsError("ERR Prefix 'a' overlaps"));
  CHECK_THAT(reader("CLIENT", "TRACKING", "ON"), IsError("ERR You can't switch BCAST"));
  CHECK(reader("CLIENT", "TRACKINGINFO") ==
        list("flags", list("on", "bcast", "noloop"), "redirect", 0, "prefixes", list("a:")));
}

TEST_CASE_METHOD(Caching, "CLIENT CACHING holds for one command or EXEC") {
  for (const bool opt_in : {true, false}) {
    const Command caching{"CLIENT", "CACHING", opt_in ? "YES" : "NO"};
    reader.pipeline({{"RESET"},
                     {"HELLO", "3"},
                     {"CLIENT", "TRACKING", "ON", opt_in ? "OPTIN" : "OPTOUT"},
                     caching,
                     {"GET", "a"},
                     {"GET", "b"},
                     caching,
                     {"MULTI"},
                     {"GET", "c"},
                     {"GET", "d"},
                     {"EXEC"}});
    writer("MSET", "a", 1, "b", 1, "c", 1, "d", 1);
    CHECK(invalidated() == (opt_in ? Command{"a", "c", "d"} : Command{"b"}));
  }
}

TEST_CASE_METHOD(Caching, "invalidations can go to a subscriber, until it is gone") {
  Client target = server.client();
  const std::int64_t id = target("CLIENT", "ID").integer();
  target("SUBSCRIBE", "__redis__:invalidate");
  reader("CLIENT", "TRACKING", "ON", "REDIRECT", id);
  CHECK(reader("CLIENT", "GETREDIR") == id);
  reader("MGET", "a", "b");
  writer("SET", "a", 1);
  CHECK(target.read() == list("message", "__redis__:invalidate", list("a")));
  writer("CLIENT", "KILL", "ID", id);
  writer("SET", "b", 1);
  CHECK(reader.read() == list("tracking-redir-broken", id));
}

TEST_CASE_METHOD(Caching, "a full tracking table invalidates keys to make room") {
  writer("CONFIG", "SET", "tracking-table-max-keys", 2);
  reader("CLIENT", "TRACKING", "ON");
  CHECK(reader("MGET", "a", "b", "c", "d", "e").size() == 5);
  CHECK(invalidated().size() == 3);
  CHECK(info_field(writer, "tracking_total_keys") == "2");
}

TEST_CASE("only what is committed invalidates") {
  const ServerProcess server{"--loadmodule", "examples.so"};
  Client reader = server.resp3_client();
  Client writer = server.client();
  reader("CLIENT", "TRACKING", "ON", "BCAST");
  writer.pipeline({{"TRANSFER", "a", "b", "1"}, {"TXN", "BEGIN"}, {"SET", "c", "1"}});
  CHECK(news(reader).empty());
  writer("TXN", "COMMIT");
  CHECK(reader.read() == list("invalidate", list("c")));

  reader.pipeline({{"CLIENT", "TRACKING", "OFF"},
                   {"CLIENT", "TRACKING", "ON"},
                   {"EVAL", "return redis.call('GET', 'undeclared')", "0"}});
  writer("SET", "undeclared", 1);
  CHECK(reader.read() == list("invalidate", list("undeclared")));
}

TEST_CASE("a cache that follows the invalidations ends up right") {
  const ServerProcess server{"--threads", "2"};
  Client reader = server.resp3_client();
  Client writer = server.client();
  reader("CLIENT", "TRACKING", "ON");
  for (int round = 0; round < 300; ++round) {
    writer.send("INCR", "n");
    Value cached = reader("GET", "n");
    while (cached.is_aggregate()) cached = reader.read();
    const std::string truth = std::to_string(writer.read().integer());
    const bool was_told = !news(reader).empty();
    REQUIRE((cached == truth || was_told));
  }
}

}  // namespace cairn::test
