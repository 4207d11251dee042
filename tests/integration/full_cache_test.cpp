// Only data displaces data.

#include <csignal>
#include <deque>

#include "large_values.hpp"
#include "replicas.hpp"
#include "stage.hpp"

namespace cairn::test {
namespace {

constexpr std::int64_t kMegabyte = 1 << 20;

struct FullCache : Stage {
  FullCache() : Stage({"--threads", "2", "--txn-time-limit", "0", "--busy-reply-threshold", "0"}) {}

  std::int64_t number(std::string_view field) { return std::stoll(info_field(client, field)); }

  // Only the small keys can be evicted.
  void fill(const std::string& policy = "volatile-lru") {
    constexpr int kKeys = 12'000;
    client("EVAL",
           "for i = 1, ARGV[1] do redis.call('SET', 'key' .. i - 1, ARGV[2], 'EX', 9000) end", 0,
           kKeys, value);
    const std::int64_t data = number("used_memory") - number("mem_not_counted_for_evict");
    const std::int64_t slack = policy == "noeviction" ? data / 40 : 0;
    client("CONFIG", "SET", "maxmemory", data + slack, "maxmemory-policy", policy);
  }

  void check_keys_kept() {
    CHECK(client("SET", "key0", value, "KEEPTTL") == "OK");
    CHECK(number("evicted_keys") < 12'000 * 3 / 100);
  }

  void await_drop(std::size_t clients) {
    CHECK(eventually([&] { return number("evicted_clients") >= static_cast<int>(clients); }));
    CHECK(eventually([&] { return server.log().find("stopped reading") != std::string::npos; }));
  }

  const std::string value = std::string(1000, 'x');
  std::deque<Client> others;
};

}  // namespace

TEST_CASE_METHOD(FullCache, "a full cache keeps its keys under every kind of overhead") {
  client("SET", "large", std::string(60'000, 'x'));
  fill(GENERATE("volatile-lru", "noeviction"));
  const auto holds_overhead = [&] { return number("mem_not_counted_for_evict") > 10 * kMegabyte; };

  SECTION("connections that each read a large value") {
    while (others.size() < 400) others.emplace_back(server.client())("GET", "large");
    CHECK(number("mem_clients_normal") < 400 * 4096);
  }
  SECTION("a queue of commands") {
    Client& other = others.emplace_back(server.client());
    client("CONFIG", "SET", "maxmemory", number("maxmemory") + 100'000);
    other("MULTI");
    other.pipeline(std::vector(200, Command{"ECHO", std::string(100'000, 'x')}));
    CHECK(holds_overhead());
  }
  SECTION("the names in a huge request, and then in what it leaves") {
    Command names;
    while (names.size() < 50'000) names.push_back(fmt::format("{:040}", names.size()));
    const Command request = GENERATE_REF(command("WATCH", names), command("SUBSCRIBE", names),
                                         command("BLPOP", names, 0));
    others.emplace_back(server.client()).send(request);
    CHECK(eventually([&] {
      return client("CLIENT", "LIST").text.find("cmd=NULL") == std::string::npos &&
             number("mem_clients_normal") > 5 * kMegabyte;
    }));
  }
  SECTION("a large reply that is not read") {
    others.emplace_back(server.client()).send("MGET", Command(400, "large"));
    CHECK(eventually(holds_overhead));
  }
  SECTION("a running procedure") {
    others.push_back(start("SLOWPLAY", "", "allocate 20000000; wait"));
    CHECK(number("used_memory") > number("maxmemory") + (10 * kMegabyte));
  }
  SECTION("keys that a client tracks") {
    Client& tracker = others.emplace_back(server.resp3_client());
    tracker("CLIENT", "TRACKING", "ON");
    tracker.send("STEPS", fmt::format("repeat 30000 {{GET {}#}}", std::string(200, 'k')));
    while (tracker.read() != "OK") continue;
    CHECK(number("tracking_total_keys") > 3000);
    CHECK(
        eventually([&] { return number("mem_not_counted_for_evict") < number("maxmemory") / 4; }));
  }
  SECTION("the outcomes of handles") {
    for (int round = 0; round < 40; ++round) {
      std::vector<Command> commits;
      for (const Value& id : client.pipeline(std::vector(100, Command{"TXN", "START"})))
        commits.insert(commits.end(), {{"TXN", "DO", id.text, "1", "SETRANGE", "large", "0", "y"},
                                       {"TXN", "COMMIT", id.text, "1"}});
      client.pipeline(commits);
    }
    CHECK(number("txn_outcome_bytes") > number("maxmemory") / 50);
  }
  SECTION("the stream for a replica that has stalled") {
    ServerProcess second(node(server_program()));
    Client replica = second.client();
    follow(replica, server.port());
    second.signal(SIGSTOP);
    for (int i = 0; i < 600; ++i) client("SET", "large", std::string(60'000, 'y'));
    CHECK(holds_overhead());
    sleep_for(std::chrono::milliseconds(300));  // for whatever works in the background to see it
    check_keys_kept();
    second.signal(SIGCONT);
  }
  check_keys_kept();
}

TEST_CASE_METHOD(FullCache, "saving large values under writes evicts nothing") {
  const LargeValues values;
  values.fill(client);
  fill();
  for (int round = 0; round < 3; ++round) {
    client("BGSAVE");
    REQUIRE(eventually([&] {
      client.pipeline(
          {{"LSET", "list", "7", LargeValues::member(0)}, {"ZINCRBY", "zset", "1", "m"}});
      client("STEPS", "repeat 500 {SETRANGE key# 0 y}");
      return info_field(client, "rdb_bgsave_in_progress") == "0";
    }));
  }
  check_keys_kept();
}

TEST_CASE_METHOD(FullCache, "listeners that stop reading are dropped, and no key is") {
  const std::string name(30'000, 'k');
  const auto [listen, tell] = GENERATE_REF(table<Command, Command>({
      {{"SUBSCRIBE", "news"}, {"PUBLISH", "news", name}},
      {{"CLIENT", "TRACKING", "ON", "BCAST"}, {"INCR", name}},
  }));
  fill();
  Client reader = server.resp3_client();
  reader(listen);
  while (others.size() < 3) others.emplace_back(server.resp3_client())(listen);
  for (int i = 0; i < 600; ++i) {
    client(tell);
    reader.read();
  }
  await_drop(others.size());
  CHECK(client(tell).integer() > 0);
  CHECK(reader.read().items.size() > 1);
  check_keys_kept();
}

TEST_CASE_METHOD(FullCache, "a transaction does not keep the temporaries that it has dropped",
                 "[sequential]") {
  client("STEPS", "repeat 1000 {SADD source " + std::string(400, 'm') + "#}");
  fill("noeviction");
  client("CONFIG", "SET", "maxmemory", number("maxmemory") + (4 * kMegabyte));
  const std::string round = GENERATE_REF(
      as<std::string>(), "SUNIONSTORE tmp source; DEL tmp",
      "COPY source new; SPOP new; EXPIRE new 100; RENAME new tmp", "SORT source ALPHA STORE tmp",
      "transact {COPY source tmp REPLACE}; SADD tmp more",
      "repeat 100 {SET tmp " + value + "; SET tmp " + value + "x}");
  INFO(round.substr(0, 80));
  client("SET", "tmp", "before");
  const std::string loop = "repeat 60 {" + round + "}";
  CHECK_THAT(client("STEPS", "transact {" + loop + "; throw UNDONE all}"), IsError("UNDONE"));
  CHECK(client("MGET", "tmp", "new") == list("before", null));
  CHECK(client("STEPS", "transact {" + loop + "}") == "OK");
  CHECK(client("EVAL", "for i = 1, 60 do redis.call('SUNIONSTORE', 'tmp', 'source') end", 0) ==
        null);
}

TEST_CASE_METHOD(FullCache, "reading an expired key again and again takes no memory") {
  const ServerProcess own{"--enable-debug-command", "yes"};
  client = own.client();
  client.pipeline({{"DEBUG", "SET-ACTIVE-EXPIRE", "0"}, {"SET", "k", "v", "PX", "1"}});
  sleep_for(std::chrono::milliseconds(3));
  client("EVAL", "return 1", 0);
  const std::int64_t before = number("used_memory");
  client("EVAL_RO", "for i = 1, 100000 do redis.call('GET', KEYS[1]) end", 1, "k");
  CHECK(number("used_memory") < before + (kMegabyte / 2));
  CHECK(client("DBSIZE") == 0);
}

TEST_CASE_METHOD(FullCache, "small collections count towards maxmemory") {
  const std::int64_t before = number("used_memory");
  const std::string text(60, 'x');
  client("STEPS", fmt::format("repeat 2000 {{HSET h# a {0} b {0} c {0} d {0} e {0}}}", text));
  CHECK(number("used_memory") - before > 2000 * 5 * 60);
}

}  // namespace cairn::test
