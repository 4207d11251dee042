// Cluster mode on one server, with no etcd.

#include <set>

#include <fmt/core.h>

#include "replicas.hpp"
#include "stage.hpp"
#include "workload/reference.hpp"

namespace cairn::test {
namespace {

struct Alone : Stage {
  Alone() : Stage({"--threads", "2", "--cluster-enabled", "yes"}) {}
};

}  // namespace

TEST_CASE_METHOD(Alone, "a cluster of one answers as a Redis Cluster of one does") {
  const ReservedPort bus;
  const ServerProcess redis(
      {.program = kRedisServer,
       .flags = command("--cluster-enabled", "yes", "--cluster-port", bus.number())});
  Client theirs = redis.client();
  for (Client* each : {&client, &theirs})
    REQUIRE((*each)("CLUSTER", "ADDSLOTSRANGE", 0, 16'383) == "OK");
  REQUIRE(eventually([&] { return theirs("GET", "k").is_null(); }));
  const auto agree = [&](const Command& request) {
    INFO(shown(request));
    CHECK(client(request) == theirs(request));
  };
  Dice dice(1);
  for (int i = 0; i < 500; ++i) {
    std::string name;
    for (auto left = dice.below(14); left > 0; --left) name += "{}ab\xe9z"[dice.below(6)];
    agree({"CLUSTER", "KEYSLOT", name});
  }
  for (const Command& request :
       std::vector<Command>{{"MSET", "{a}1", "x", "{a}2", "y"},
                            {"MGET", "{a}1", "{a}2"},
                            {"MGET", "a", "b"},
                            {"RENAME", "{a}1", "b"},
                            {"EVAL", "return 1", "2", "a", "b"},
                            {"WATCH", "a", "b"},
                            {"EVAL", "#!lua flags=no-cluster\nreturn 1", "0"},
                            {"SSUBSCRIBE", "a", "b"},
                            {"SPUBLISH", "a", "x"},
                            {"SELECT", "0"},
                            {"SELECT", "1"},
                            {"MOVE", "a", "1"},
                            {"SWAPDB", "0", "1"},
                            {"REPLICAOF", "NO", "ONE"},
                            {"ASKING"},
                            {"READONLY"},
                            {"READWRITE"},
                            {"CLUSTER", "COUNTKEYSINSLOT", "15495"},
                            {"CLUSTER", "COUNTKEYSINSLOT", "16384"},
                            {"CLUSTER", "GETKEYSINSLOT", "1", "5"},
                            {"CLUSTER", "GETKEYSINSLOT", "1", "-1"},
                            {"CLUSTER", "ADDSLOTS", "x"},
                            {"CLUSTER", "DELSLOTS", "1", "1"},
                            {"CLUSTER", "ADDSLOTSRANGE", "5", "1"},
                            {"CLUSTER", "REPLICAS", "x"},
                            {"CLUSTER", "LINKS"},
                            {"CLUSTER", "FAILOVER"},
                            {"CLUSTER", "SETSLOT", "1", "x"},
                            {"CLUSTER", "MEET", "a", "70000"},
                            {"MULTI"},
                            {"SET", "a", "1"},
                            {"SET", "b", "1"},
                            {"EXEC"},
                            {"DBSIZE"},
                            {"INFO", "cluster"}})
    agree(request);

  const std::string id = client("CLUSTER", "MYID").text;
  CHECK(client("CLUSTER", "SLOTS") ==
        list(list(0, 16'383, list("127.0.0.1", server.port(), id, list()))));
  CHECK(client("CLUSTER", "NODES") ==
        fmt::format("{0} 127.0.0.1:{1}@{1} myself,master - 0 0 0 connected 0-16383\n", id,
                    server.port()));
  CHECK(client("CLUSTER", "SHARDS")[0].at("nodes")[0].at("health") == "online");
  CHECK_THAT(client("CLUSTER", "INFO").text,
             StartsWith("cluster_state:ok") && Contains("etcd_state:none"));
  CHECK(client("HELLO").at("mode") == "cluster");
  CHECK_THAT(client("CLUSTER", "MEET", "127.0.0.1", redis.port()), IsError("ERR", "cluster-etcd"));
  CHECK_THAT(client("SORT", "{a}l", "BY", "w*"), IsError("ERR BY option of SORT denied"));
  CHECK(client("SORT", "{a}l", "BY", "{a}w*", "GET", "#") == list());

  client("CONFIG", "SET", "cluster-announce-hostname", "a.example", "cluster-announce-port", 7,
         "cluster-preferred-endpoint-type", "hostname");
  CHECK(client("CLUSTER", "SLOTS")[0][2] == list("a.example", 7, id, list("ip", "127.0.0.1")));
  CHECK(client("CONFIG", "SET", "cluster-announce-hostname", "a b").is_error());
}

TEST_CASE_METHOD(Alone, "what meets a key of another slot halfway is rolled back whole") {
  const auto script = [](const char* rest) {
    return command("EVAL", "redis.call('SET', 'a', 1) " + std::string(rest), 1, "a");
  };
  for (const Command& request :
       {script("redis.call('SET', 'b', 1)"), script("redis.pcall('GET', 'b') return 1"),
        command("TRANSFER", "a", "b", 1), command("PLAY", "GET b; lock a", "SET a 1"),
        command("PLAINPLAY", "transact {SET a 1; SET b 1}"),
        command("PLAINPLAY", "try {transact {SET a 1; try {GET b}}}; say fine")}) {
    INFO(shown(request));
    CHECK_THAT(client(request), IsError("CROSSSLOT"));
    CHECK(client("DBSIZE") == 0);
  }
  CHECK_THAT(
      client.pipeline({{"MULTI"}, {"SET", "a", "1"}, {"TRANSFER", "b", "{b}2", "1"}, {"EXEC"}})
          .back(),
      IsError("CROSSSLOT"));
  CHECK_THAT(client.pipeline({{"WATCH", "b"}, {"MULTI"}, {"SET", "a", "1"}, {"EXEC"}}).back(),
             IsError("CROSSSLOT"));
  const auto level =
      client.pipeline({{"TXN", "BEGIN"}, {"SET", "a", "1"}, {"SET", "b", "1"}, {"TXN", "COMMIT"}});
  CHECK_THAT(level[2], IsError("CROSSSLOT"));
  CHECK_THAT(level[3], IsError("EXECABORT", "CROSSSLOT"));

  const std::string handle = client("TXN", "START", "FOR", "a").text;
  CHECK(client("CLUSTER", "KEYSLOT", handle) == client("CLUSTER", "KEYSLOT", "a"));
  CHECK(client("TXN", "DO", handle, 1, "SET", "{a}1", 1) == "OK");
  CHECK_THAT(client("TXN", "DO", handle, 2, "SET", "b", 1), IsError("CROSSSLOT"));
  CHECK_THAT(client("TXN", "COMMIT", handle, 2), IsError("EXECABORT", "CROSSSLOT"));
  CHECK(client("DBSIZE") == 0);

  client("SCOPE", "CREATE", "{a}draft");
  CHECK_THAT(client("SCOPE", "DO", "{a}draft", "SET", "b", 1), IsError("CROSSSLOT"));
  CHECK(client("SCOPE", "DO", "{a}draft", "SET", "a", 5) == "OK");
  CHECK(client("SCOPE", "COMMIT", "{a}draft") == "OK");
  CHECK(client("TRANSFER", "a", "{a}2", 2) == 3);
  CHECK(client("EVAL",
               "#!lua flags=allow-cross-slot-keys\nredis.call('GET', 'a') return "
               "redis.call('INCR', 'b')",
               0) == 1);
  CHECK(client("COMMAND", "INFO", "txn|do")[0][3] == 2);
}

TEST_CASE_METHOD(Alone,
                 "a slot's keys are counted and listed, apart from those that share their lock") {
  // Slots 1,024 apart share a shard.
  std::map<std::int64_t, std::string> tags;
  for (int i = 0; tags.size() < 2; ++i) {
    const std::int64_t slot = client("CLUSTER", "KEYSLOT", i).integer();
    if (slot % 1024 == 7) tags[slot] = fmt::format("{{{}}}", i);
  }
  for (const auto& [slot, tag] : tags)
    client("EVAL", "for i = 1, 3000 do redis.call('SET', KEYS[1] .. i, i) end", 1, tag);
  const auto& [slot, tag] = *tags.begin();
  std::set<std::string> listed;
  for (Command keys; !(keys = client("CLUSTER", "GETKEYSINSLOT", slot, 100).strings()).empty();) {
    CHECK(client("CLUSTER", "COUNTKEYSINSLOT", slot) == 3000 - listed.size());
    listed.insert(keys.begin(), keys.end());
    REQUIRE(client("DEL", keys) == keys.size());
    if (listed.size() == 2000) CHECK(client("CLUSTER", "GETKEYSINSLOT", slot, 5000).size() == 1000);
  }
  CHECK(listed.size() == 3000);
  CHECK(client("CLUSTER", "COUNTKEYSINSLOT", tags.rbegin()->first) == 3000);
}

TEST_CASE("keys that are sharded by slot behave alike, and are saved and replicated alike") {
  const Command in_cluster{"--cluster-enabled", "yes", "--appendonly", "yes"};
  DataDir data;
  Client ours = data.start(in_cluster);
  const ServerProcess standalone{"--databases", "1"};
  Client model = standalone.client();
  const ServerProcess follower{"--databases", "1"};
  Client replica = follower.client();
  follow(replica, data.server->port());
  Workload workload(1);
  workload.exclude(
      [](std::string_view name) { return name == "select" || name == "swapdb" || name == "move"; });
  for (int i = 0; i < 4000; ++i) {
    const Workload::Step step = workload.next();
    INFO(shown(step.words));
    if (i % 3 == 0) ours.pipeline({{"TXN", "BEGIN"}, step.words, {"TXN", "ROLLBACK"}});
    const Value reply = ours(step.words);
    const bool is_refused = reply.text.starts_with("CROSSSLOT") ||
                            reply.text.find("denied in Cluster") != std::string::npos;
    if (!is_refused && step.generator->name != "randomkey")
      REQUIRE_THAT(compare_with(model, {step.words, step.generator, Dialect::cairn}, reply),
                   Equals(""));
  }
  check_converges(ours, replica);
  const Contents before = contents(ours);
  CHECK_THAT(difference(before, contents(model), Times::approximate), Equals(""));
  ours("SAVE");
  for (const Command& flags : {in_cluster, Command{"--cluster-enabled", "yes"}}) {
    ours = data.start(flags);
    CHECK_THAT(difference(before, contents(ours), Times::approximate), Equals(""));
  }
}

TEST_CASE("a full cache in cluster mode evicts and expires keys") {
  const ServerProcess server{"--cluster-enabled",  "yes",
                             "--maxmemory",        "20mb",
                             "--maxmemory-policy", GENERATE("allkeys-lru", "allkeys-s3fifo")};
  Client client = server.client();
  for (int i = 0; i < 600; ++i) REQUIRE(client("SET", i, std::string(50'000, 'x')) == "OK");
  CHECK(info_field(client, "evicted_keys") != "0");
  client("FLUSHALL");
  client("SET", "k", 1, "PX", 1);
  client("HSETEX", "h", "PX", 1, "FIELDS", 1, "f", "v");
  CHECK(eventually([&] { return client("DBSIZE") == 0; }));
}

TEST_CASE("directives that contradict cluster mode are refused") {
  DataDir data;
  CHECK_THAT(data.refusal("--cluster-etcd", "127.0.0.1:1"), Contains("needs cluster-enabled"));
  CHECK_THAT(data.refusal("--cluster-enabled", "yes", "--replicaof", "127.0.0.1", 1),
             Contains("CLUSTER REPLICATE"));
  CHECK_THAT(data.refusal("--cluster-etcd", "http://ann:secret@127.0.0.1:1"),
             Contains("each URL is"));
  data.start().pipeline({{"SELECT", "1"}, {"SET", "k", "1"}, {"SAVE"}});
  data.stop();
  CHECK_THAT(data.refusal("--cluster-enabled", "yes"), Contains("keys in database 1"));
}

}  // namespace cairn::test
