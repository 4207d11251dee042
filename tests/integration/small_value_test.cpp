// Small collections live inside their records, and larger ones outside. Nobody can tell which.

#include <string>
#include <vector>

#include "handle.hpp"
#include "stage.hpp"
#include "workload/contents.hpp"

namespace cairn::test {
namespace {

// How to add the nth member of one kind of collection, and how to take it away.
struct Growing {
  Command (*add)(int n);
  Command (*remove)(int n);
};

std::string nth_member(int n) {
  return "member:" + std::to_string(n);
}

// Both signs, and sizes from one byte to eight.
std::int64_t nth_integer(int n) {
  return (n % 2 == 0 ? 1 : -1) * (std::int64_t{1} << n);
}

const Growing kGrowing[] = {
    {[](int n) { return command("HSET", "k", nth_member(n), n); },
     [](int n) { return command("HDEL", "k", nth_member(n)); }},
    {[](int n) { return command("SADD", "k", nth_member(n)); },
     [](int n) { return command("SREM", "k", nth_member(n)); }},
    {[](int n) { return command("SADD", "k", nth_integer(n)); },
     [](int n) { return command("SREM", "k", nth_integer(n)); }},
    {[](int n) { return command("ZADD", "k", std::to_string(n * 0.35), nth_member(n)); },
     [](int n) { return command("ZREM", "k", nth_member(n)); }},
    {[](int n) { return command("LPUSH", "k", nth_member(n)); },
     [](int n) { return command("LREM", "k", 1, nth_member(n)); }},
};

}  // namespace

TEST_CASE_METHOD(Stage, "a collection behaves alike at each size, as it outgrows its record",
                 "[sequential]") {
  constexpr int kMembers = 40;
  const Growing& kind = kGrowing[GENERATE(range(std::size_t{0}, std::size(kGrowing)))];
  const bool by_handle = GENERATE(false, true);
  const ServerProcess reference({.program = kRedisServer});
  Client redis = reference.client();
  client("CONFIG", "SET", "txn-borrow-threshold", 256);  // whatever is not inline
  for (int step = 0; step < 2 * kMembers; ++step) {
    const Command words = step < kMembers ? kind.add(step) : kind.remove(step - kMembers);
    CAPTURE(words, by_handle);
    const std::string run = "@ 1 " + std::to_string(words.size());
    REQUIRE_THAT(client("STEPS", "transact {" + run + "; throw UNDO it}", words), IsError("UNDO"));
    Handle txn(client);
    const Value answer = txn(words);
    REQUIRE_THAT(difference(contents(redis), contents(client)), Equals(""));

    REQUIRE(answer == redis(words));
    REQUIRE((by_handle ? txn.commit() == list() : client(words) == answer));
    if (step == 0) {
      for (Client* each : {&client, &redis}) (*each)("PEXPIREAT", "k", 32'503'680'000'000);
    }
    REQUIRE_THAT(difference(contents(redis), contents(client)), Equals(""));
  }
}

TEST_CASE("a small collection takes little more than its bytes") {
  const ServerProcess server;
  Client client = server.client();
  client("SET", "text", "abcdefghijklmnopqrstuvwxy");
  client("RPUSH", "list", "a", "b", "c");
  client("SADD", "sets", "a", "b", "c", "d", "e");
  client("ZADD", "zset", 1, "a", 2, "b", 3, "c", 4, "d", 5, "e");
  for (const char* key : {"list", "sets", "zset"}) {
    client("RESTORE", "copy", 0, client("DUMP", key).string(), "REPLACE");
    CHECK(client("MEMORY", "USAGE", key).integer() <=
          client("MEMORY", "USAGE", "text").integer() + 1);
    CHECK(client("MEMORY", "USAGE", "copy") == client("MEMORY", "USAGE", key));
  }
}

TEST_CASE("a write that meets the wrong type changes nothing, and nobody hears of it") {
  const ServerProcess server{"--appendonly", "yes", "--notify-keyspace-events", "KEAn"};
  Client client = server.client();
  const Command members(GENERATE(1, 100), "member");
  client("SET", "text", "v");
  client("RPUSH", "list", members);
  client("SADD", "set", "a");
  const Contents before = contents(client);
  const std::string changes = info_field(client, "rdb_changes_since_last_save");
  Client listener = server.client();
  listener("PSUBSCRIBE", "*");
  for (const std::string line : {"LPUSH text a",
                                 "LMOVE list text LEFT LEFT",
                                 "LMPOP 2 text list LEFT",
                                 "BLPOP text list 0",
                                 "BLPOP text 0",
                                 "SMOVE set text a",
                                 "SINTERSTORE set text set",
                                 "SUNIONSTORE new set text",
                                 "ZUNIONSTORE list 2 set text",
                                 "INCR list",
                                 "GETSET list v",
                                 "SET list v GET EXAT 1",
                                 "APPEND list v",
                                 "SETRANGE list 500000000 v",
                                 "SETBIT list 4000000000 1",
                                 "BITOP OR text list",
                                 "PFMERGE new list",
                                 "XADD text * f v",
                                 "XGROUP CREATE text g $ MKSTREAM",
                                 "HSETEX text EX 100 FIELDS 1 f v"}) {
    CAPTURE(line);
    client.send_raw(line + "\r\n");
    CHECK_THAT(client.read(), IsError("WRONGTYPE"));
  }
  CHECK_THAT(difference(before, contents(client)), Equals(""));
  CHECK(info_field(client, "rdb_changes_since_last_save") == changes);
  CHECK(listener("PING")[0] == "pong");
}

}  // namespace cairn::test
