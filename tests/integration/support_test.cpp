#include <csignal>

#include "support/test.hpp"

// The other tests are only as good as these tools, so they are tried against a real Redis.
namespace cairn::test {

TEST_CASE("the test client tells apart replies that differ only in type", "[support]") {
  const ServerProcess redis({.program = kRedisServer, .flags = {"--enable-debug-command", "yes"}});
  Client two = redis.client();
  Client three = redis.resp3_client();

  CHECK(two("GET", "k").type == Value::Type::null_bulk);
  CHECK(two("LPOP", "k", 1).type == Value::Type::null_array);
  CHECK(three("GET", "k").type == Value::Type::null);
  CHECK(two("PING") != two("ECHO", "PONG"));
  for (const char* type : {"double", "bignum", "null", "set", "map", "verbatim", "true"}) {
    CHECK(two("DEBUG", "PROTOCOL", type) != three("DEBUG", "PROTOCOL", type));
  }
  CHECK(to_string(three("DEBUG", "PROTOCOL", "map")) == "{0: false, 1: true, 2: false}");
  CHECK(two("CONFIG", "GET", "port").at("port").integer() == redis.port());
  CHECK(three("CONFIG", "GET", "port").at("port").integer() == redis.port());
}

TEST_CASE("an expectation matches only the reply that it describes", "[support]") {
  const ServerProcess redis({.program = kRedisServer});
  Client client = redis.client();

  CHECK(client("MSET", Command{"a", "1"}, "b", 2.5) == "OK");
  CHECK(client("GET", "a") != 1);
  CHECK(client("INCR", "a") != "2");
  CHECK(client("GET", "x") == null);
  CHECK(client("GET", "x") != "");
  CHECK(client("KEYS", "x") == list());
  CHECK(client("GET", "x") != list());
  const Value both = client("MGET", "b", "x");
  CHECK(both == list("2.5", null));
  CHECK(both != list("2.5"));
  CHECK(both != list(null, "2.5"));
  CHECK(both == unordered(null, "2.5"));
  CHECK(both != unordered(null, null));
  CHECK(client("KEYS", "*").sorted() == Command{"a", "b"});
  CHECK_THAT(client("INCR", "b"), IsError("ERR value is not", "integer"));
  CHECK_THAT(client("INCR", "b"), !IsError("WRONGTYPE"));
  CHECK_THAT(client("ECHO", "ERR"), !IsError("ERR"));
}

TEST_CASE("the test client sees silence and hang-ups", "[support]") {
  const ServerProcess redis(
      {.program = kRedisServer, .flags = {"--port", "0", "--unixsocket", "redis.sock"}});
  Client client = redis.client();

  client.send("BLPOP", "queue", 0);
  CHECK_FALSE(client.has_reply());
  CHECK(redis.client()("RPUSH", "queue", "job") == 1);
  CHECK(client.has_reply(kPatience));
  CHECK_FALSE(client.closed_by_server());
  CHECK(client.read() == list("queue", "job"));
  CHECK(client.pipeline({{"PING"}, {"QUIT"}}).back() == "OK");
  CHECK(client.closed_by_server());
  CHECK_THROWS_AS(client.read(), ConnectionClosed);
}

TEST_CASE("a server that dies fails its test", "[support][!shouldfail]") {
  ServerProcess redis({.program = kRedisServer});
  redis.signal(SIGKILL);
}

TEST_CASE("a server that cannot start throws its log", "[support]") {
  CHECK_THROWS_WITH(ServerProcess({.program = kRedisServer, .flags = {"--maxclients", "many"}}),
                    Contains("maxclients"));
}

TEST_CASE("a program gets its input, environment and limits", "[support]") {
  const auto [exit_code, output] =
      run({"sh", "-c", "cat; echo $WORD; ulimit -n >&2; exit 3"},
          {.environment = {"WORD=two"}, .input = "one\n", .max_open_files = 40});
  CHECK(exit_code == 3);
  CHECK(output == "one\ntwo\n40\n");
}

}  // namespace cairn::test
