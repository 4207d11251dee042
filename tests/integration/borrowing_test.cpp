// Workspaces borrow large values, and nobody can tell.

#include <atomic>
#include <future>

#include "data_dir.hpp"
#include "handle.hpp"
#include "stage.hpp"
#include "workload/dice.hpp"

namespace cairn::test {
namespace {

// A type of value under the key "k", and commands on its item number `item`.
struct Kind {
  const char* name;
  Command (*add)(int item);
  Command (*remove)(int item);
  Command walk;  // whose reply shows the order in which the items are stored
};

std::string text_for(int item) {
  return "item-" + std::to_string(item);
}

std::vector<Kind> kinds() {
  return {
      {"hash", [](int item) { return command("HSET", "k", text_for(item), item); },
       [](int item) { return command("HDEL", "k", text_for(item)); },
       command("HSCAN", "k", 0, "COUNT", 3000)},
      {"set", [](int item) { return command("SADD", "k", text_for(item)); },
       [](int item) { return command("SREM", "k", text_for(item)); },
       command("SSCAN", "k", 0, "COUNT", 3000)},
      {"zset", [](int item) { return command("ZADD", "k", item % 97, text_for(item)); },
       [](int item) { return command("ZREM", "k", text_for(item)); },
       command("ZSCAN", "k", 0, "COUNT", 3000)},
      {"list", [](int item) { return command(item % 2 == 0 ? "LPUSH" : "RPUSH", "k", item); },
       [](int item) { return command("LREM", "k", 1, item); }, command("LRANGE", "k", 0, 99)},
      {"stream", [](int item) { return command("XADD", "k", item + 1, "f", item); },
       [](int item) { return command("XDEL", "k", item + 1); }, command("XINFO", "STREAM", "k")},
      {"string",
       [](int item) { return command("SETRANGE", "k", item % 8000 * 10, text_for(item)); },
       [](int item) { return command("SETBIT", "k", item, 0); }, command("STRLEN", "k")},
  };
}

struct Borrowing : Stage {
  Borrowing() : Stage({"--threads", "2"}) {}

  static void add_items(Client& to, const Kind& kind, int first, int end) {
    std::vector<Command> requests;
    for (int item = first; item < end; ++item) requests.push_back(kind.add(item));
    for (const Value& reply : to.pipeline(requests)) {
      if (reply.is_error()) FAIL(reply);
    }
  }
  std::int64_t open_bytes() { return std::stoll(info_field(other, "txn_open_bytes")); }

  Client other = server.client();
};

}  // namespace

TEST_CASE_METHOD(Borrowing, "no kind of workspace copies a large value for a few writes") {
  const Kind kind = GENERATE(from_range(kinds()));
  INFO(kind.name);
  add_items(other, kind, 0, 20'000);
  other("CONFIG", "SET", "txn-workspace-max", "16kb");
  int item = 20'000;
  const auto write = [&](const auto& run) {
    for (const Command& request : {kind.add(item), kind.remove(item++ % 100), kind.walk}) {
      REQUIRE_FALSE(run(request).is_error());
    }
    for (const Command& request :
         {command("EXPIRE", "k", 1000), command("RENAME", "k", "j"), command("RENAME", "j", "k")}) {
      REQUIRE_FALSE(run(request).is_error());
    }
  };
  for (const Command& begin : {Command{"TXN", "BEGIN"}, Command{"SCOPE", "OPEN", "NEW"},
                               Command{"SCOPE", "OPEN", "NEW", "STRICT"}}) {
    client(begin);
    write(std::ref(client));
    CHECK(client(begin[0], "COMMIT") == "OK");
  }
  Handle txn(other);
  write(std::ref(txn));
  CHECK(txn.commit() == list());
}

// The sizes are where a table splits, and where it is joined again.
TEST_CASE_METHOD(Borrowing, "borrowing leaves a value's order, size and watchers as they were",
                 "[sequential]") {
  const Kind kind = GENERATE(from_range(kinds()));
  const int size = GENERATE(8192, 2050);
  INFO(kind.name << " of " << size);
  add_items(other, kind, 0, size == 8192 ? size : 9000);
  std::vector<Command> removals;
  for (int item = size; size != 8192 && item < 9000; ++item) removals.push_back(kind.remove(item));
  other.pipeline(removals);
  const std::vector<Command> looks{kind.walk, {"DUMP", "k"}, {"MEMORY", "USAGE", "k"}};
  const std::vector<Value> before = other.pipeline(looks);
  const std::string changes = info_field(other, "rdb_changes_since_last_save");
  other("WATCH", "k");

  Dice dice(size);
  for (int round = 0, item = 9000; round < 20; ++round) {
    client("TXN", "BEGIN");
    const int adds_in_100 = round % 2 == 0 ? 80 : 20;
    for (int write = 0; write < 12; ++write) {
      client(dice.chance(adds_in_100) ? kind.add(item++)
                                      : kind.remove(static_cast<int>(dice.below(size))));
    }
    const std::vector<Value> after = other.pipeline(looks);
    for (std::size_t i = 0; i < looks.size(); ++i) {
      if (after[i] != before[i]) FAIL(looks[i][0] << " differs in round " << round);
    }
    client("TXN", "ROLLBACK");
  }
  CHECK(other.pipeline({{"MULTI"}, {"EXEC"}})[1].type == Value::Type::array);
  CHECK(info_field(other, "rdb_changes_since_last_save") == changes);
}

TEST_CASE_METHOD(Borrowing, "many writes to a borrowed value bring on a copy") {
  const Kind hash = kinds().front();
  add_items(other, hash, 0, 50'000);
  const std::int64_t size = other("MEMORY", "USAGE", "k").integer();
  client("TXN", "BEGIN");
  add_items(client, hash, 50'000, 50'005);
  CHECK(open_bytes() < size / 100);
  add_items(client, hash, 50'005, 55'000);
  CHECK(open_bytes() > size);
  CHECK(other("HLEN", "k") == 50'000);
  // Rolling a level back costs what its writes did, so the copy stays.
  client.pipeline({{"TXN", "BEGIN"}, hash.add(-1), {"TXN", "ROLLBACK"}});
  CHECK(open_bytes() > size);
  CHECK(client("TXN", "COMMIT") == "OK");
  CHECK(other("HLEN", "k") == 55'000);
}

TEST_CASE_METHOD(Borrowing, "a copy that was made inside a level outlasts the levels after it") {
  const Kind hash = kinds().front();
  add_items(other, hash, 0, 50'000);
  client.pipeline({{"TXN", "BEGIN"}, hash.add(-1), {"TXN", "BEGIN"}});
  add_items(client, hash, 50'000, 55'000);
  client.pipeline({{"TXN", "ROLLBACK"}, {"TXN", "BEGIN"}, hash.add(-2), {"TXN", "ROLLBACK"}});
  CHECK(open_bytes() > other("MEMORY", "USAGE", "k").integer());
  CHECK(client("HLEN", "k") == 50'001);
}

TEST_CASE_METHOD(Borrowing, "a value too large to copy takes a limited number of commands") {
  other("SETRANGE", "k", 4'000'000, "x");
  other("CONFIG", "SET", "txn-workspace-max", "2mb");
  client("TXN", "BEGIN");
  CHECK(client("STEPS", "transact {repeat 4096 {SETBIT k # 1}}") == "OK");
  client("STRLEN", "k");
  CHECK_THAT(client("SETBIT", "k", 5000, 1), IsError("ERR", "4096 commands"));
  CHECK(client("TXN", "COMMIT") == "OK");
  CHECK(other("BITCOUNT", "k", 0, 1000) == 4096);
}

TEST_CASE_METHOD(Borrowing, "in a full cache a workspace borrows rather than evict") {
  other("SETRANGE", "k", 20'000'000, "x");
  other("STEPS", "repeat 1000 {SET small# 1}");
  const std::int64_t used = std::stoll(info_field(other, "used_memory"));
  other("CONFIG", "SET", "maxmemory-policy", "allkeys-lru", "maxmemory", used + 10'000'000);
  client("TXN", "BEGIN");
  // Sent one by one, so that the outcome does not depend on beating txn-time-limit.
  for (int bit = 0; bit < 1000; ++bit) REQUIRE(client("SETBIT", "k", bit, 1) == 0);
  CHECK(client("TXN", "COMMIT") == "OK");
  CHECK(other("DBSIZE") == 1001);
  CHECK(other("BITCOUNT", "k", 0, 1000) == 1000);
}

TEST_CASE("readers and snapshots never see a change to a borrowed value") {
  DataDir data;
  Client client = data.start("--threads", 2);
  Borrowing::add_items(client, kinds().front(), 0, 30'000);
  std::atomic<bool> is_done = false;
  std::atomic<int> changes = 0;  // that the borrower made, and saw in its own TXN
  auto borrower = std::async(std::launch::async, [&] {
    Client own = data.server->client();
    while (!is_done) {
      const std::vector<Value> replies = own.pipeline({{"TXN", "BEGIN"},
                                                       {"HSET", "k", "pending", "1"},
                                                       {"HDEL", "k", "item-1", "item-2"},
                                                       {"HLEN", "k"},
                                                       {"TXN", "ROLLBACK"}});
      if (replies[3] == 29'999) ++changes;
    }
  });
  CHECK(eventually([&] { return changes > 0; }));
  int wrong = 0;
  for (int round = 0; round < 5; ++round) {
    const int changes_before = changes;
    client("BGSAVE");
    CHECK(eventually([&] {
      for (const Value& reply : client.pipeline(std::vector(100, Command{"HLEN", "k"})))
        wrong += reply == 30'000 ? 0 : 1;
      return changes > changes_before && info_field(client, "rdb_bgsave_in_progress") == "0";
    }));
  }
  is_done = true;
  borrower.get();
  CHECK(wrong == 0);
  data.crash();
  CHECK(data.start()("HLEN", "k") == 30'000);
}

}  // namespace cairn::test
