// Collections too large for the differential tests, and requests that ask for too much.

#include <map>
#include <set>

#include "support/test.hpp"
#include "workload/dice.hpp"

namespace cairn::test {
namespace {

// Adds or removes the members "m<first>" to "m<last - 1>".
void change(Client& client, const std::string& verb, int first, int last) {
  Command words{verb, "k"};
  for (int i = first; i < last; ++i) {
    if (verb == "ZADD") words.push_back(std::to_string(i % 97));
    words.push_back("m" + std::to_string(i));
    if (verb == "HSET") words.emplace_back("v");
  }
  REQUIRE(client(words) == last - first);
}

}  // namespace

TEST_CASE("a collection's SCAN returns each lasting member while it grows and shrinks") {
  const auto [add, remove, scan] = GENERATE(table<std::string, std::string, std::string>(
      {{"HSET", "HDEL", "HSCAN"}, {"SADD", "SREM", "SSCAN"}, {"ZADD", "ZREM", "ZSCAN"}}));
  const ServerProcess server;
  Client client = server.client();
  constexpr int kLasting = 1000;
  change(client, add, 0, kLasting);
  std::set<std::string> seen;
  std::string cursor = "0";
  for (int call = 0; call == 0 || cursor != "0"; ++call) {
    if (call == 3) change(client, add, kLasting, 20'000);
    if (call == 40) change(client, remove, kLasting, 20'000);
    const Value page = client(scan, "k", cursor, "COUNT", 50);
    REQUIRE(page[1].size() < 300);
    cursor = page[0].string();
    for (const Value& word : page[1].items) seen.insert(word.string());
  }
  int missed = 0;
  for (int i = 0; i < kLasting; ++i) missed += seen.contains("m" + std::to_string(i)) ? 0 : 1;
  CHECK(missed == 0);
}

TEST_CASE("a deep sorted set keeps Redis's ranks as it grows and drains") {
  const ServerProcess cairn;
  const ServerProcess redis({.program = kRedisServer});
  Client ours = cairn.client();
  Client theirs = redis.client();
  for (Client* client : {&ours, &theirs}) change(*client, "ZADD", 0, 40'000);
  Dice d(1);
  for (std::int64_t size = 40'000; size > 0; size = ours("ZCARD", "k").integer()) {
    const std::int64_t rank = d.between(0, size - 1);
    const std::string member = "m" + std::to_string(d.below(40'000));
    const std::vector<Command> requests{
        command("ZRANK", "k", member), command("ZADD", "k", "XX", d.between(0, 96), member),
        command("ZRANGE", "k", rank, rank + 70, "REV"), command("ZCOUNT", "k", rank % 97, "(80"),
        command("ZREMRANGEBYRANK", "k", rank, rank + d.between(0, 150))};
    REQUIRE(ours.pipeline(requests) == theirs.pipeline(requests));
  }
}

TEST_CASE("large sets are combined and sorted as in Redis") {
  const ServerProcess cairn;
  const ServerProcess redis({.program = kRedisServer});
  Client ours = cairn.client();
  Client theirs = redis.client();
  const int common = GENERATE(128, 129, 9000);  // around the limit of packing, and many segments
  for (Client* client : {&ours, &theirs}) {
    change(*client, "ZADD", 0, common + 50);
    (*client)("RENAME", "k", "z");
    change(*client, "SADD", 50, common + 100);
  }
  const auto same = [&](const auto&... words) { CHECK(ours(words...) == theirs(words...)); };
  for (const std::string verb : {"ZINTERSTORE", "ZUNIONSTORE", "ZDIFFSTORE"}) {
    same(verb, "result", 2, "z", "k");
    same("OBJECT", "ENCODING", "result");
    same("COPY", "result", "copy", "REPLACE");
    same("ZRANGE", "copy", 0, -1, "WITHSCORES");
  }
  for (const int offset : {0, 100, common + 45, common + 50}) {
    same("SORT", "k", "ALPHA", "LIMIT", offset, 10);
    same("SORT", "z", "ALPHA", "DESC", "LIMIT", offset, 10);
  }
}

TEST_CASE("bits of a long string are counted and found as in Redis") {
  const ServerProcess cairn;
  const ServerProcess redis({.program = kRedisServer});
  Client ours = cairn.client();
  Client theirs = redis.client();
  std::string bytes = std::string(300, '\0') + std::string(300, '\xff');
  for (int i = 0; i < 300; ++i) bytes += static_cast<char>(i * 37);
  REQUIRE(ours("SET", "k", bytes) == theirs("SET", "k", bytes));
  for (int first = 0; first < 7200; first += 301) {
    for (int last = first; last < 7300; last += 419) {
      for (const Command& verb : {command("BITCOUNT", "k"), command("BITPOS", "k", first % 2)}) {
        const Command words = command(verb, first, last, "BIT");
        REQUIRE(ours(words) == theirs(words));
      }
    }
  }
}

TEST_CASE("random picks are members, distinct when asked, and spread out") {
  const auto [add, pick] = GENERATE(table<std::string, std::string>(
      {{"HSET", "HRANDFIELD"}, {"SADD", "SRANDMEMBER"}, {"ZADD", "ZRANDMEMBER"}}));
  const int size = GENERATE(20, 10'000);
  const ServerProcess server;
  Client client = server.client();
  change(client, add, 0, size);
  for (const int count : {size / 10, size / 2, size, 1 - size, -2 * size}) {
    const std::vector<std::string> picks = client(pick, "k", count).strings();
    const std::set<std::string> distinct(picks.begin(), picks.end());
    CHECK(std::ssize(picks) == std::abs(count));
    CHECK(distinct.size() >= (count > 0 ? picks.size() : size / 5));
    CHECK(std::ranges::all_of(distinct,
                              [&](auto& name) { return std::stoi(name.substr(1)) < size; }));
  }
  CHECK_THAT(client(pick, "k", -4'000'000'000), IsError("ERR value is out of range", "limit"));
}

TEST_CASE("collections are compact until they pass their limits") {
  const ServerProcess server;
  Client client = server.client();
  for (const auto& [add, limit, large] :
       {std::tuple("HSET", 512, "hashtable"), {"ZADD", 128, "skiplist"}}) {
    change(client, add, 0, limit);
    CHECK(client("OBJECT", "ENCODING", "k") == "listpack");
    change(client, add, limit, limit + 1);
    CHECK(client("OBJECT", "ENCODING", "k") == large);
    client("DEL", "k");
  }
  client("SADD", "k", 3, 1, 2);
  CHECK(client("OBJECT", "ENCODING", "k") == "intset");
  CHECK(client("SMEMBERS", "k") == list("1", "2", "3"));
  client("SADD", "k", "01");
  CHECK(client("OBJECT", "ENCODING", "k") == "hashtable");
}

TEST_CASE("a wide circle near the pole finds every place in it") {
  const ServerProcess server;
  Client client = server.client();
  client("GEOADD", "k", "-41.02", "83.68", "inside", "-100", "80", "outside");
  CHECK(client("GEOSEARCH", "k", "FROMLONLAT", "13.57", "79.72", "BYRADIUS", 1206, "km") ==
        list("inside"));
}

}  // namespace cairn::test
