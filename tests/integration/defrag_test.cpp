#include "large_values.hpp"
#include "stage.hpp"
#include "workload/contents.hpp"
#include "workload/workload.hpp"

namespace cairn::test {
namespace {

struct Defrag : Stage {
  Defrag() : Stage({"--threads", "2", "--txn-time-limit", "0"}) {}

  std::int64_t number(std::string_view field) { return std::stoll(info_field(client, field)); }
  void work_hard() {
    REQUIRE(client("CONFIG", "SET", "activedefrag", "yes", "active-defrag-ignore-bytes", 1,
                   "active-defrag-threshold-lower", 0, "active-defrag-cycle-min", 90,
                   "active-defrag-max-scan-fields", 50) == "OK");
  }
  void await_moves(const std::function<void()>& meanwhile = [] {}) {
    const std::int64_t before = number("active_defrag_hits");
    REQUIRE(eventually([&] {
      meanwhile();
      return number("active_defrag_hits") > before;
    }));
  }
};

}  // namespace

TEST_CASE_METHOD(Defrag, "activedefrag gives back the memory between what is left",
                 "[no-sanitizer]") {
  const std::string text(300, 'x');
  const std::string part(60, 'x');
  // "#" stands for the number of the key or member.
  const auto [add, remove] = GENERATE_REF(table<Command, Command>({
      {{"SET", "#", text}, {"DEL", "#"}},
      {{"SET", "#", text, "EX", "1000"}, {"DEL", "#"}},
      {{"HSET", "#", "a", part, "b", part, "c", part, "d", part}, {"DEL", "#"}},
      {{"HSET", "#", "a", text}, {"DEL", "#"}},
      {{"RPUSH", "#", text}, {"DEL", "#"}},
      {{"XADD", "#", "1", "f", text}, {"DEL", "#"}},
      {{"HSET", "k", "#", text}, {"HDEL", "k", "#"}},
      {{"ZADD", "k", "1", "#" + text}, {"ZREM", "k", "#" + text}},
  }));
  INFO(encode(add).substr(0, 60));
  const auto run = [&](Command request, bool spares_each_tenth) {
    std::string& word = *std::ranges::find(request, '#', [](const auto& each) { return each[0]; });
    const std::string rest = word.substr(1);
    std::string all = encode({"CLIENT", "REPLY", "OFF"});
    for (int item = 0; item < 150'000; ++item) {
      word = std::to_string(item) + rest;
      if (!spares_each_tenth || item % 10 != 0) all += encode(request);
    }
    client.send_raw(all);
    REQUIRE(client("CLIENT", "REPLY", "ON") == "OK");
  };
  const auto waste = [&] {
    return static_cast<std::int64_t>(server.resident_bytes()) - number("used_memory");
  };
  const std::int64_t idle = waste();
  run(add, false);
  run(remove, true);
  const std::int64_t used = number("used_memory");
  REQUIRE(waste() > idle + (24 << 20));
  CHECK(number("active_defrag_hits") == 0);
  client("CONFIG", "SET", "activedefrag", "yes", "active-defrag-ignore-bytes", "10mb");
  CHECK(eventually([&] { return waste() < idle + (used / 2) + (3 << 20); }));
  CHECK(eventually([&] { return number("active_defrag_running") == 0; }));
  CHECK(number("active_defrag_hits") > 10'000);
}

TEST_CASE_METHOD(Defrag, "defragmenting changes no value, order or deadline, and trips no watch") {
  fill_randomly(client, 1, 2000, Dialect::cairn);
  client("JSON.SET", "document", "$", R"({"members":{},"elements":[]})");
  client("EVAL", R"(for i = 1, 5000 do
                      redis.call('JSON.SET', 'document', 'members.m' .. i, i)
                      redis.call('JSON.ARRAPPEND', 'document', 'elements', '"' .. ('x'):rep(i % 1100) .. '"')
                    end)",
         0);
  const LargeValues values{.size = 10'000};
  values.fill(client);
  client("EVAL", R"(for i = 1, 10000 do if i % 3 > 0 then
                      local member = string.format('%060d', i)
                      redis.call('HDEL', 'hash', member) redis.call('ZREM', 'zset', member)
                    end end)",
         0);
  const std::vector<Command> walks{{"HKEYS", "hash"}, {"SMEMBERS", "set"}, {"KEYS", "*"}};
  const Contents before = contents(client);
  const std::vector<Value> orders = client.pipeline(walks);
  Client watcher = server.client();
  watcher("WATCH", "hash", "zset", "list");
  work_hard();
  await_moves();
  CHECK(number("active_defrag_key_hits") > 0);
  CHECK_THAT(difference(before, contents(client)), Equals(""));
  CHECK(client.pipeline(walks) == orders);
  CHECK(client("ZRANK", "zset", LargeValues::member(3000)) == 0);
  CHECK(watcher.pipeline({{"MULTI"}, {"EXEC"}}).back() == list());
}

TEST_CASE_METHOD(Defrag, "writes and snapshots go on while values are moved") {
  const ServerProcess calm_server;
  Client calm = calm_server.client();
  const LargeValues values;
  for (Client* each : {&client, &calm}) values.fill(*each);
  work_hard();
  Dice dice(1);
  for (int pass = 0; pass < 2; ++pass) {
    await_moves([&] {
      std::vector<Command> writes;
      while (writes.size() < 50) writes.push_back(values.random_write(dice));
      for (Client* each : {&client, &calm}) each->pipeline(writes);
      if (dice.chance(2)) client("BGSAVE");
    });
  }
  CHECK_THAT(difference(contents(calm), contents(client), Times::approximate), Equals(""));
}

}  // namespace cairn::test
