// `reply-spelling` chooses between the forms in which servers say the same thing.

#include <string>
#include <vector>

#include <fmt/core.h>

#include "data_dir.hpp"
#include "peers.hpp"
#include "stage.hpp"

namespace cairn::test {

TEST_CASE("each spelling writes doubles and names encodings as its server does") {
  const Dialect dialect = GENERATE(from_range(peers_to_compare()));
  const auto connect = GENERATE(&ServerProcess::client, &ServerProcess::resp3_client);
  if (!has_peer(dialect)) return;
  const ServerProcess server;
  const ServerProcess reference({.program = peer_program(dialect)});
  Client cairn = (server.*connect)();
  Client peer = (reference.*connect)();
  if (dialect != Dialect::redis_7) spell_as(cairn, dialect);
  const auto compare = [&](const auto&... words) {
    const Command request = command(words...);
    CAPTURE(dialect, request);
    CHECK(cairn(request) == peer(request));
  };
  const auto compare_encoding = [&](const char* name, const std::string& key, const auto&... rest) {
    compare(name, key, rest...);
    compare("OBJECT", "ENCODING", key);
  };

  for (const char* score : {"0.1", "-2.5", "0", "1e15", "4e18", "5e18", "1.2345678901234e19",
                            "1e22", "-1.5e300", "1e-5", "1e-7", "1.23e-6", "0.0001234567891234",
                            "5e-324", "82703.42588539676", "1234567.125", "inf", "-inf"}) {
    compare("ZADD", "z", score, "m");
    compare("ZSCORE", "z", "m");
    // Only in ZSCAN does Redis 7.0 write this one out in full, and Cairn does not follow it.
    if (dialect != Dialect::redis_7 || score != std::string("4e18")) compare("ZSCAN", "z", 0);
    compare("EVAL", "return redis.call('ZSCORE', KEYS[1], 'm')", 1, "z");
    compare("EVAL", "return {double = tonumber(ARGV[1])}", 0, score);
  }
  compare_encoding("ZADD", "large", "0.1", std::string(100, 'm'));
  compare("ZSCAN", "large", 0);
  compare("GEOADD", "g", "13.361389", "38.115556", "a", 0, 0, "b");
  compare("GEOPOS", "g", "a", "b");
  compare("ZRANK", "z", "m", "junk");
  compare("SSCAN", "z", 0, "NOVALUES");
  compare("ZSCAN", "z", 0, "NOVALUES");

  compare_encoding("RPUSH", "list", "a");
  compare_encoding("RPUSH", "list", Command(200, std::string(100, 'x')));
  compare_encoding("SADD", "set", 1);
  compare_encoding("SADD", "set", "a");
  compare_encoding("SADD", "set", std::string(100, 'x'));
  for (const std::size_t size : {1, 2, 40, 41, 44, 45, 71, 72, 104, 105, 112, 113}) {
    compare_encoding("SET", "k", std::string(size, 'x'));
    compare_encoding("SET", "e", std::string(size, 'x'), "EX", 1000);
    compare_encoding("SET", std::string(40, 'k'), std::string(size, 'x'));
    compare("DEL", "k", "e", std::string(40, 'k'));
  }
  if (dialect != Dialect::redis_7) compare_encoding("HSETEX", "h", "EX", 1000, "FIELDS", 1, "f", 1);
}

TEST_CASE_METHOD(Stage, "a plugin reads the same replies under every spelling") {
  spell_as(client, Dialect::redis_8);
  client("ZADD", "z", "0.1", "m");
  CHECK(client("ZSCORE", "z", "m") == "0.1");
  CHECK(client("STEPS", "transact {ZSCORE z m; reply}") == "0.10000000000000001");
}

TEST_CASE("each spelling has its server's ways with scripts and woken readers") {
  const Dialect dialect = GENERATE(from_range(peers_to_compare()));
  if (!has_peer(dialect)) return;
  const auto answers = [&](const ServerProcess& server, bool is_cairn) {
    Client client = server.client();
    Client reader = server.client();
    if (is_cairn) spell_as(client, dialect);
    std::vector<std::string> all;
    client("RPUSH", "l", "a");
    for (const char* call :
         {"'blpop', 'l', 0", "'bzpopmin', 'z', 0", "'xread', 'block', 0, 'streams', 's', '$'",
          "'echo', 1.7e18", "'echo', 5e18", "'echo', 0.1"}) {
      all.push_back(to_string(client("EVAL", fmt::format("return redis.pcall({})", call), 0)));
    }
    for (const Command& cause :
         {Command{"DEL", "s"}, {"XGROUP", "DESTROY", "s", "g"}, {"SET", "s", "x"}}) {
      client("XGROUP", "CREATE", "s", "g", "$", "MKSTREAM");
      reader.send("XREADGROUP", "GROUP", "g", "c", "BLOCK", 0, "STREAMS", "s", ">");
      await_info(client, "blocked_clients", "1");
      client(cause);
      all.push_back(to_string(reader.read()));
    }
    return all;
  };
  CAPTURE(dialect);
  CHECK(answers(ServerProcess(), true) ==
        answers(ServerProcess({.program = peer_program(dialect)}), false));
}

}  // namespace cairn::test
