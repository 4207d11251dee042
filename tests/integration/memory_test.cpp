#include <algorithm>
#include <string>
#include <vector>

#include "support/test.hpp"
#include "workload/dice.hpp"

namespace cairn::test {
namespace {

constexpr std::int64_t kMegabyte = 1 << 20;

std::int64_t number(Client& client, std::string_view field) {
  return std::stoll(info_field(client, field));
}

struct Cache {
  // Returns the limit.
  std::int64_t limit_to(std::int64_t room, const std::string& policy) {
    const std::int64_t limit = number(client, "used_memory") + room;
    REQUIRE(client("CONFIG", "SET", "maxmemory", limit, "maxmemory-policy", policy) == "OK");
    return limit;
  }

  // Of a kilobyte each. Returns how many were refused.
  int write(const std::string& prefix, int count, const Command& options = {}) {
    int refused = 0;
    for (int done = 0; done < count;) {
      std::vector<Command> batch;
      while (batch.size() < 10 && done < count) {
        batch.push_back(
            command("SET", prefix + std::to_string(done++), std::string(1000, 'x'), options));
      }
      refused += std::ranges::count_if(client.pipeline(batch), &Value::is_error);
    }
    return refused;
  }

  std::int64_t read(const std::string& prefix, int count) {
    Command keys;
    while (std::ssize(keys) < count) keys.push_back(prefix + std::to_string(keys.size()));
    return client("TOUCH", keys).integer();
  }

  ServerProcess server{"--threads", "2", "--loadmodule", "examples.so"};
  Client client = server.client();
};

}  // namespace

TEST_CASE_METHOD(Cache, "each policy stays within maxmemory, and takes only what it may",
                 "[sequential]") {
  const std::string policy =
      GENERATE("allkeys-lru", "allkeys-lfu", "allkeys-random", "allkeys-s3fifo", "volatile-lru",
               "volatile-lfu", "volatile-random", "volatile-ttl");
  INFO(policy);
  const std::int64_t limit = limit_to(kMegabyte, policy);
  write("kept", 200);
  client("SELECT", 3);
  CHECK(write("k", 5000, {"EX", "1000"}) == 0);
  // The limit is on data. The rest is one client's buffers, and the thread that ran CONFIG SET.
  const std::int64_t overhead = number(client, "mem_not_counted_for_evict");
  CHECK(number(client, "used_memory") - overhead < limit + kMegabyte / 32);
  CHECK(overhead < kMegabyte / 8);
  CHECK(client("DBSIZE").integer() > 300);
  CHECK(number(client, "evicted_keys") > 4000);
  client("SELECT", 0);
  const bool is_volatile = policy.starts_with("volatile");
  if (is_volatile) CHECK(read("kept", 200) == 200);
  CHECK((write("more", 2000) > 0) == is_volatile);
}

TEST_CASE_METHOD(Cache, "used_memory does not drift as blocks of every small size come and go") {
  std::vector<Command> batch;
  for (std::size_t size = 0; size < 300; ++size) {
    const std::string text(size, 'x');
    batch.insert(batch.end(), {{"SET", text, text}, {"RPUSH", "l", text}, {"DEL", text, "l"}});
  }
  const auto used_after = [&](int rounds) {
    for (int round = 0; round < rounds; ++round) client.pipeline(batch);
    return number(client, "used_memory");
  };
  const std::int64_t before = used_after(3);
  // Miscounting one block in each step by a word would come to 240 KB.
  CHECK(std::abs(used_after(100) - before) < kMegabyte / 8);
}

TEST_CASE_METHOD(Cache, "keys that are in use survive a scan") {
  const std::string policy = GENERATE("allkeys-lfu", "allkeys-s3fifo");
  INFO(policy);
  limit_to(2 * kMegabyte, policy);
  write("hot", 300);
  for (int round = 0; round < 3; ++round) read("hot", 300);
  write("scan", 10'000);
  CHECK(read("hot", 300) > 280);
}

TEST_CASE_METHOD(Cache, "LRU takes the idle keys first, and TTL those that expire first") {
  const std::string policy = GENERATE("allkeys-lru", "volatile-ttl");
  limit_to(2 * kMegabyte, policy);
  write("old", 1, {"EX", "100"});
  const std::string payload = client("DUMP", "old0").string();
  for (int i = 0; i < 1200; ++i)
    client("RESTORE", "old" + std::to_string(i), 100'000, payload, "IDLETIME", 500);
  write("new", 1000, {"EX", "10000"});
  CHECK(number(client, "evicted_keys") > 200);
  CHECK(read("new", 1000) > 970);
}

TEST_CASE_METHOD(Cache, "an evicted key is announced, and trips WATCH") {
  Client listener = server.client();
  client("CONFIG", "SET", "notify-keyspace-events", "Ee");
  listener("SUBSCRIBE", "__keyevent@0__:evicted");
  client.pipeline({{"SET", "k", "1"},
                   {"WATCH", "k"},
                   {"CONFIG", "SET", "maxmemory-policy", "allkeys-lru", "maxmemory", "1"}});
  CHECK(listener.read()[2] == "k");
  client("CONFIG", "SET", "maxmemory", 0);
  CHECK(client.pipeline({{"MULTI"}, {"EXEC"}}).back() == null);
}

TEST_CASE_METHOD(Cache, "without eviction, the transaction that meets the limit is rolled back") {
  const Command grow{"SETRANGE", "big", std::to_string(4 * kMegabyte), "x"};
  client("SET", "alice", 10);
  limit_to(kMegabyte, "noeviction");
  CHECK_THAT(
      client.pipeline({{"MULTI"}, {"INCR", "alice"}, grow, {"INCR", "alice"}, {"EXEC"}}).back(),
      IsError("EXECABORT", "OOM"));
  CHECK_THAT(client("EVAL", "for i = 1, 1e6 do redis.call('SET', i, i) end", 0), IsError("OOM"));
  const auto in_txn =
      client.pipeline({{"TXN", "BEGIN"}, grow, {"INCR", "alice"}, {"TXN", "COMMIT"}});
  CHECK_THAT(in_txn[2], IsError("OOM"));
  CHECK_THAT(in_txn[3], IsError("EXECABORT", "OOM"));
  CHECK(client("KEYS", "*") == list("alice"));

  REQUIRE(eventually([&] { return !client(grow).is_error(); }));
  CHECK_THAT(client("TRANSFER", "alice", "bob", 1), IsError("OOM"));
  CHECK_THAT(client("EVAL", "#!lua\nreturn 1", 0), IsError("OOM"));
  CHECK(client("EVAL", "#!lua flags=allow-oom\nreturn redis.call('INCR', 'alice')", 0) == 11);
  CHECK(client("MEMORY", "USAGE", "big").integer() > 4 * kMegabyte);
  CHECK(client("MEMORY", "STATS").at("dataset.bytes").integer() > 3 * kMegabyte);
  CHECK(client("DEL", "big") == 1);
  CHECK(client("TRANSFER", "alice", "bob", 1) == 10);
}

TEST_CASE_METHOD(Cache,
                 "a write waits for what is being freed, and is refused if that is too little") {
  const bool is_enough = GENERATE(true, false);
  const std::int64_t limit = number(client, "used_memory") + kMegabyte;
  client("SELECT", 1);
  client("EVAL", "for i = 1, 5e4 do redis.call('SET', i, string.rep('x', 100)) end", 0);
  client("SELECT", is_enough ? 1 : 0);
  client("SETRANGE", "big", 4 * kMegabyte, "x");
  client("SELECT", 1);
  client("CONFIG", "SET", "maxmemory", limit);
  const Value reply = client.pipeline({{"FLUSHDB", "ASYNC"}, {"SET", "k", "1"}}).back();
  CHECK_THAT(reply.text, Contains(is_enough ? "OK" : "OOM"));
}

TEST_CASE_METHOD(Cache, "a transaction may count on what is being freed, but not without bound") {
  const bool fits = GENERATE(true, false);
  client("EVAL", "for i = 1, 5e4 do redis.call('SET', i, string.rep('x', 100)) end", 0);
  const std::int64_t limit = limit_to(kMegabyte, "noeviction");
  const Command grow = command("SETRANGE", "big", fits ? 2 * kMegabyte : 2 * limit, "x");
  const Value reply =
      client.pipeline({{"FLUSHDB", "ASYNC"}, {"MULTI"}, grow, {"SET", "k", "1"}, {"EXEC"}}).back();
  if (!fits) CHECK_THAT(reply, IsError("EXECABORT", "OOM"));
  CHECK(client("DBSIZE") == (fits ? 2 : 0));
}

TEST_CASE_METHOD(Cache, "a maxmemory beyond any machine's memory refuses no transaction") {
  REQUIRE(client("CONFIG", "SET", "maxmemory", INT64_MAX, "maxmemory-policy", "allkeys-lru") ==
          "OK");
  CHECK(client.pipeline({{"MULTI"}, {"INCR", "n"}, {"EXEC"}}).back() == list(1));
}

TEST_CASE_METHOD(Cache, "maxmemory-clients closes the largest client, unless it is exempt") {
  client("CONFIG", "SET", "maxmemory-clients", "1mb");
  Client exempt = server.client();
  Client large = server.client();
  exempt("CLIENT", "NO-EVICT", "ON");
  const std::vector<Command> queue{{"MULTI"}, {"SET", "k", std::string(2 * kMegabyte, 'x')}};
  exempt.pipeline(queue);
  const auto queue_and_wait = [&] {  // the end may come at any point of this
    large.pipeline(queue);
    large.read();
  };
  CHECK_THROWS_AS(queue_and_wait(), ConnectionClosed);
  CHECK(exempt("EXEC") == list("OK"));
  CHECK(info_field(client, "evicted_clients") == "1");
}

TEST_CASE("clients are served in order while threads step aside for memory to be freed") {
  const ServerProcess server{"--threads", "2", "--worker-threads-max", GENERATE("1", "64")};
  Client client = server.client();
  Client other = server.client();
  for (int round = 1; round <= 200; ++round) {
    CHECK(client.pipeline({{"SET", "k", "1"}, {"FLUSHDB", "ASYNC"}, {"DBSIZE"}}).back() == 0);
    CHECK(other.pipeline({{"SELECT", "1"}, {"INCR", "n"}}).back() == round);
  }
  CHECK(eventually([&] { return info_field(client, "lazyfree_pending_objects") == "0"; }));
}

TEST_CASE_METHOD(Cache, "the process stays near maxmemory, and gives memory back",
                 "[no-sanitizer]") {
  constexpr std::int64_t kLimit = 48 * kMegabyte;
  const std::string policy = GENERATE("allkeys-lru", "allkeys-s3fifo");
  INFO(policy);
  client("CONFIG", "SET", "maxmemory", kLimit, "maxmemory-policy", policy);
  const auto before = static_cast<std::int64_t>(server.resident_bytes());
  const auto growth = [&] { return static_cast<std::int64_t>(server.resident_bytes()) - before; };
  Client other = server.client();
  Dice dice(1);
  std::int64_t most = 0;
  std::vector<std::int64_t> used;
  for (std::int64_t written = 0; written < 10 * kLimit; most = std::max(most, growth())) {
    std::vector<Command> batch;
    while (batch.size() < 20) {
      const std::int64_t size = dice.between(1, 2 << dice.between(4, 15));
      batch.push_back(command("SET", written += size, std::string(size, 'x')));
    }
    (dice.chance(50) ? client : other).pipeline(batch);
    if (written > kLimit && dice.chance(2)) used.push_back(number(client, "used_memory"));
  }
  // Each thread keeps some gaps for every size of block, however large the cache is.
  CHECK(most < kLimit + (2 * 16 * kMegabyte));
  CHECK(std::ranges::min(used) > kLimit * 97 / 100);
  client("FLUSHALL");
  CHECK(eventually([&] { return growth() < kLimit / 4; }));
}

TEST_CASE_METHOD(Cache, "when values change size, a full cache closes the gaps and stays full",
                 "[no-sanitizer]") {
  constexpr std::int64_t kLimit = 64 * kMegabyte;
  const auto before = static_cast<std::int64_t>(server.resident_bytes());
  limit_to(kLimit, "allkeys-random");
  write("small", 70'000);
  for (int i = 0; i < 20'000; ++i) client("SET", i, std::string(6000, 'x'));
  CHECK(eventually([&] {
    return static_cast<std::int64_t>(server.resident_bytes()) < before + (kLimit * 5 / 4);
  }));
  CHECK(number(client, "active_defrag_hits") > 0);
  CHECK(number(client, "used_memory") > kLimit * 97 / 100);
}

}  // namespace cairn::test
