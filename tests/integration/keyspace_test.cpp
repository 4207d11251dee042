#include <algorithm>
#include <atomic>
#include <chrono>
#include <functional>
#include <future>
#include <set>
#include <string>
#include <vector>

#include "support/test.hpp"

namespace cairn::test {
namespace {

using namespace std::chrono_literals;

std::int64_t milliseconds_now() {
  return std::chrono::system_clock::now().time_since_epoch() / 1ms;
}

Command names(const std::string& prefix, int first, int count) {
  Command keys;
  for (int i = first; i < first + count; ++i) keys.push_back(prefix + std::to_string(i));
  return keys;
}

Command each_with(const Command& keys, const std::string& value) {
  Command pairs;
  for (const std::string& key : keys) append(pairs, command(key, value));
  return pairs;
}

// A whole walk, with `between` called after each page.
std::multiset<std::string> scan_all(Client& client, const std::function<void()>& between) {
  std::multiset<std::string> seen;
  std::string cursor = "0";
  do {
    const Value page = client("SCAN", cursor, "MATCH", "stays:*", "COUNT", 200);
    cursor = page[0].string();
    for (const Value& key : page[1].items) seen.insert(key.string());
    between();
  } while (cursor != "0");
  return seen;
}

// Two clients call `write` again and again, while two call `holds`. Returns how often it did not.
int violations(const ServerProcess& server, const std::function<void(Client&, int)>& write,
               const std::function<bool(Client&)>& holds) {
  constexpr int kRounds = 1500;
  std::atomic<int> failures = 0;
  std::vector<std::future<void>> clients;
  clients.reserve(4);
  for (int id = 0; id < 4; ++id) {
    clients.push_back(std::async(std::launch::async, [&, id] {
      Client client = server.client();
      for (int round = 0; round < kRounds; ++round) {
        if (id < 2) {
          write(client, 2 * round + id);
        } else if (!holds(client)) {
          ++failures;
        }
      }
    }));
  }
  for (auto& client : clients) client.get();
  return failures;
}

bool all_equal(const Value& values) {
  return std::ranges::count(values.items, values[0]) == std::ssize(values.items);
}

}  // namespace

TEST_CASE("a key is absent to every command once its time has passed") {
  const ServerProcess server;
  Client client = server.client();
  for (const std::string& key : names("k", 0, 9)) CHECK(client("SET", key, 5, "PX", 30) == "OK");
  // Asking at once gives the commands a chance to meet the keys before the sweep does.
  const std::int64_t deadline = milliseconds_now() + 30;
  REQUIRE(eventually([&] { return milliseconds_now() > deadline; }));

  CHECK(client("KEYS", "*") == list());
  CHECK(client("RANDOMKEY") == null);
  CHECK(client("SCAN", 0, "COUNT", 100) == list("0", list()));
  CHECK(client("GET", "k0") == null);
  CHECK(client("TTL", "k1") == -2);
  CHECK(client("DEL", "k2") == 0);
  CHECK(client("PERSIST", "k3") == 0);
  CHECK_THAT(client("RENAME", "k4", "other"), IsError("ERR no such key"));
  CHECK(client("COPY", "k5", "other") == 0);
  CHECK(client("INCR", "k6") == 1);
  CHECK(client("SETNX", "k7", 1) == 1);
  CHECK(client("SET", "k8", 1, "KEEPTTL") == "OK");
  for (const char* key : {"k6", "k7", "k8"}) CHECK(client("TTL", key) == -1);
  CHECK(eventually([&] { return info_field(client, "expired_keys") == "9"; }));
}

TEST_CASE("expired keys that nobody asks for are removed from every database") {
  const ServerProcess server{"--threads", "3"};
  Client client = server.client();
  std::vector<Command> requests;
  for (const int db : {0, 7, 15}) {
    requests.push_back(command("SELECT", db));
    requests.push_back(command("SET", "lasting", 1));
    requests.push_back(command("SET", "later", 1, "EX", 10'000));
    for (const auto& key : names("k", 0, 3000)) requests.push_back(command("PSETEX", key, 50, 1));
  }
  client.pipeline(requests);

  CHECK(eventually([&] { return info_field(client, "expired_keys") == "9000"; }));
  for (const int db : {0, 7, 15}) {
    CHECK(client("SELECT", db) == "OK");
    CHECK(client("DBSIZE") == 2);
  }
}

TEST_CASE("expiry times are exact and round to the nearest second") {
  const ServerProcess server;
  Client client = server.client();
  const std::int64_t before = milliseconds_now();
  CHECK(client("SET", "k", 1, "EX", 1000) == "OK");
  const std::int64_t deadline = client("PEXPIRETIME", "k").integer();
  CHECK(deadline >= before + 1'000'000);
  CHECK(deadline <= milliseconds_now() + 1'000'000);

  CHECK(client("PEXPIREAT", "k", 32'503'680'000'499) == 1);
  CHECK(client("EXPIRETIME", "k") == 32'503'680'000);
  CHECK(client("PEXPIREAT", "k", 32'503'680'000'500) == 1);
  CHECK(client("EXPIRETIME", "k") == 32'503'680'001);
  CHECK(client("PEXPIRETIME", "k") == 32'503'680'000'500);
}

TEST_CASE("TIME gives the clock in seconds and microseconds") {
  const ServerProcess server;
  const std::int64_t before = milliseconds_now();
  const Value time = server.client()("TIME");
  const std::int64_t told = time[0].integer() * 1000 + time[1].integer() / 1000;
  CHECK(before <= told);
  CHECK(told <= milliseconds_now());
}

TEST_CASE("the 16 databases are separate") {
  const ServerProcess server;
  Client client = server.client();
  for (int db = 0; db < 16; ++db) {
    CHECK(client("SELECT", db) == "OK");
    CHECK(client("SET", "k", db, "GET") == null);
  }
  CHECK_THAT(client("SELECT", 16), IsError("ERR DB index is out of range"));
  CHECK(client("FLUSHDB") == "OK");

  Client other = server.client();
  CHECK(other("GET", "k") == "0");
  CHECK(client("SWAPDB", 0, 9) == "OK");
  CHECK(other("GET", "k") == "9");
  CHECK(other("MOVE", "k", 14) == 0);
  CHECK(other("MOVE", "k", 15) == 1);
  CHECK(client("GET", "k") == "9");
  CHECK(client("FLUSHALL", "ASYNC") == "OK");
  CHECK(other("SELECT", 14) == "OK");
  CHECK(other("DBSIZE") == 0);
}

TEST_CASE("SCAN returns each lasting key once while the keyspace grows and shrinks") {
  constexpr int kBatch = 1000;
  constexpr int kBatches = 60;  // enough to resize each shard's table several times
  const ServerProcess server;
  Client client = server.client();
  const Command lasting = names("stays:", 0, 5000);
  const std::multiset<std::string> expected(lasting.begin(), lasting.end());
  REQUIRE(client("MSET", each_with(lasting, "v")) == "OK");

  int batches = 0;
  const auto grow = [&] {
    if (batches < kBatches) client("MSET", each_with(names("k", kBatch * batches++, kBatch), "v"));
  };
  CHECK((scan_all(client, grow) == expected));
  CHECK(client("DBSIZE") == 5000 + kBatches * kBatch);

  const auto shrink = [&] {
    if (batches > 0) client("DEL", names("k", kBatch * --batches, kBatch));
  };
  CHECK((scan_all(client, shrink) == expected));
  CHECK(client("DBSIZE") == 5000);
}

TEST_CASE("a pattern that would take quadratic time is refused") {
  const ServerProcess server;
  Client client = server.client();
  const std::string most(1024, 'a');
  CHECK(client("SET", most + most, 1) == "OK");
  CHECK(client("KEYS", most + most).size() == 1);
  CHECK(client("KEYS", "*" + most + "*" + most).size() == 1);
  CHECK_THAT(client("KEYS", "*" + most + "b"), IsError("ERR pattern", "1024"));
  CHECK_THAT(client("SCAN", 0, "MATCH", "*[" + std::string(1024, '*')), IsError("ERR pattern"));
}

TEST_CASE("commands on several keys are atomic across threads") {
  const ServerProcess server{"--threads", "4"};
  const Command keys = names("k", 0, 16);
  const Command reversed(keys.rbegin(), keys.rend());

  SECTION("MSET, MSETNX and DEL") {
    const auto write = [&](Client& client, int turn) {
      const Command& order = turn % 2 == 0 ? keys : reversed;
      client(turn % 3 == 0 ? "MSETNX" : "MSET", each_with(order, std::to_string(turn)));
      if (turn % 5 == 0) client("DEL", order);
    };
    const auto holds = [&](Client& client) {
      return all_equal(client("MGET", keys)) && client("EXISTS", keys).integer() % 16 == 0 &&
             client("DBSIZE").integer() % 16 == 0;
    };
    CHECK(violations(server, write, holds) == 0);
  }

  SECTION("RENAME") {
    REQUIRE(server.client()("SET", "a", "token") == "OK");
    const auto write = [](Client& client, int turn) {
      client("RENAME", turn % 4 < 2 ? command("a", "b") : command("b", "a"));
    };
    const auto holds = [](Client& client) {
      return client("EXISTS", "a", "b") == 1 && client("KEYS", "*").size() == 1;
    };
    CHECK(violations(server, write, holds) == 0);
  }

  SECTION("INCR, while the key is copied and scanned") {
    const auto write = [](Client& client, int /*turn*/) { client("INCR", "n"); };
    const auto holds = [](Client& client) {
      return !client("COPY", "n", "copy", "REPLACE").is_error() && client("SCAN", 0)[0] == "0";
    };
    CHECK(violations(server, write, holds) == 0);
    CHECK(server.client()("GET", "n") == "3000");
  }
}

TEST_CASE("a string's encoding is named as in Redis") {
  const ServerProcess server;
  Client client = server.client();
  CHECK(client("MSET", "int", 12, "embstr", "a", "raw", std::string(45, 'a')) == "OK");
  for (const char* key : {"int", "embstr", "raw"}) CHECK(client("OBJECT", "ENCODING", key) == key);
  CHECK(client("APPEND", "int", 3) == 3);
  CHECK(client("OBJECT", "ENCODING", "int") == "raw");
  CHECK(client("INCR", "int") == 124);
  CHECK(client("OBJECT", "ENCODING", "int") == "int");
}

TEST_CASE("strings and LCS stop at proto-max-bulk-len") {
  constexpr int kLimit = 1 << 20;
  const ServerProcess server{"--proto-max-bulk-len", "1mb"};
  Client client = server.client();
  CHECK_THAT(client("SETRANGE", "k", kLimit, "x"), IsError("ERR", "proto-max-bulk-len"));
  CHECK(client("EXISTS", "k") == 0);
  CHECK(client("SETRANGE", "k", kLimit - 1, "x") == kLimit);
  CHECK_THAT(client("APPEND", "k", "x"), IsError("ERR", "proto-max-bulk-len"));
  CHECK(client("STRLEN", "k") == kLimit);

  CHECK(client("MSET", "a", std::string(511, 'x'), "b", std::string(512, 'x')) == "OK");
  CHECK(client("LCS", "a", "a", "LEN") == 511);
  CHECK_THAT(client("LCS", "a", "b", "LEN"), IsError("ERR", "proto-max-bulk-len"));
}

}  // namespace cairn::test
