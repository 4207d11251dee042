// Several servers: redirects, slots that move, and messages.

#include <fmt/core.h>

#include "support/cluster.hpp"
#include "support/test.hpp"

namespace cairn::test {
namespace {

// The key "b" is in slot 3300, on the first server. The key "a" is in slot 15495, on the second.
constexpr int kSlotOfB = 3300;

struct Pair : TestCluster {
  explicit Pair(int replicas_each = 0) : TestCluster({.replicas_each = replicas_each}) {}

  static Expected redirect(std::string_view code, const Member& to, int slot = kSlotOfB) {
    return error(fmt::format("{} {} {}", code, slot, to.address()));
  }
  Value migrate(const std::string& key) const {
    return first("MIGRATE", "127.0.0.1", second.port(), key, 0, 20'000);
  }

  Member& first = members[0];
  Member& second = members[1];
};

struct PairWithReplicas : Pair {
  PairWithReplicas() : Pair(1) {}
};

}  // namespace

TEST_CASE_METHOD(PairWithReplicas,
                 "a request for another server's slot is redirected, whatever runs it") {
  for (const Member* wrong : {&second, &members[2], &members[3]}) {
    for (const Command& request :
         std::vector<Command>{{"GET", "b"},
                              {"SET", "b", "1"},
                              {"BLPOP", "b", "0"},
                              {"TRANSFER", "b", "{b}2", "1"},
                              {"EVAL", "return redis.pcall('INCR', 'b')", "1", "b"},
                              {"SPUBLISH", "b", "x"},
                              {"TXN", "START", "FOR", "b"},
                              {"TXN", "COMMIT", "{b}unknown", "0"},
                              {"SCOPE", "CREATE", "b"}}) {
      INFO(request[0]);
      CHECK((*wrong)(request) == redirect("MOVED", first));
    }
    for (const Command& request : {command("GET", "b"), command("SPUBLISH", "b", "x")}) {
      const auto queued = wrong->client().pipeline({{"MULTI"}, request, {"EXEC"}});
      CHECK(queued[1] == redirect("MOVED", first));
      CHECK_THAT(queued[2], IsError("EXECABORT"));
    }
  }
  CHECK_THAT(second("INFO", "commandstats").text, Contains("cmdstat_set:calls=0,"));
  CHECK(second("EVAL", "return redis.call('SPUBLISH', 'b', 'x')", 0).text ==
        "MOVED 3300 " + first.address());
  CHECK_THAT(members[2]("FLUSHALL"), IsError("READONLY"));
  CHECK(second("EVAL", "return redis.pcall('GET', 'b')", 0) == redirect("MOVED", first));

  Client writer = first.client();
  writer("SET", "b", 1);
  REQUIRE(writer("WAIT", 1, 0) == 1);
  Client reader = members[2].client();
  reader("READONLY");
  CHECK(reader("GET", "b") == "1");
  CHECK(reader("SET", "b", 2) == redirect("MOVED", first));
  CHECK(reader("SORT", "{b}list") == redirect("MOVED", first));
  CHECK(reader("EVAL", "return 1", 1, "b") == redirect("MOVED", first));
  CHECK(reader("EVAL_RO", "return redis.call('GET', 'b')", 1, "b") == "1");
  CHECK(reader("GET", "a") == redirect("MOVED", second, 15'495));
  reader("READWRITE");
  CHECK(reader("GET", "b") == redirect("MOVED", first));
}

TEST_CASE_METHOD(Pair, "no transaction sees a slot that has half moved") {
  first("MSET", "{b}1", 10, "{b}2", 10);
  const auto asking = [&](const Command& request) {
    return second.client().pipeline({{"ASKING"}, request})[1];
  };
  const std::vector<Command> transfers{
      {"TRANSFER", "{b}1", "{b}2", "1"},
      {"EVAL", "redis.call('DECR', '{b}2') redis.pcall('INCR', '{b}1') return 1", "0"}};
  open_move(kSlotOfB, first, second);
  CHECK(first(transfers[0]) == 9);
  CHECK(first("SET", "{b}new", 1) == redirect("ASK", second));
  CHECK(second("SET", "{b}new", 1) == redirect("MOVED", first));
  CHECK_THAT(second("CLUSTER", "SETSLOT", kSlotOfB, "NODE", second.id()),
             IsError("ERR", "still hold keys"));
  const std::string handle = first("TXN", "START", "FOR", "b").text;
  CHECK(first("TXN", "DO", handle, 1, "INCR", "{b}1") == 10);
  first.client().pipeline({{"SCOPE", "CREATE", "b"}, {"SCOPE", "DO", "b", "INCR", "{b}2"}});

  REQUIRE(migrate("{b}1") == "OK");
  CHECK_THAT(first("TXN", "COMMIT", handle, 1), IsError("CONFLICT"));
  for (const Command& transfer : transfers) {
    CHECK_THAT(first(transfer), IsError("TRYAGAIN"));
    CHECK_THAT(asking(transfer), IsError("TRYAGAIN"));
  }
  CHECK_THAT(
      first.client().pipeline({{"MULTI"}, {"INCR", "{b}2"}, {"DECR", "{b}1"}, {"EXEC"}}).back(),
      IsError("TRYAGAIN"));
  CHECK(first("GET", "{b}2") == "11");
  CHECK(asking({"GET", "{b}1"}) == "9");

  REQUIRE(migrate("{b}2") == "OK");
  CHECK(first(transfers[0]) == redirect("ASK", second));
  Client once = second.client();
  CHECK(once.pipeline({{"ASKING"}, {"MULTI"}, transfers[0], {"EXEC"}}).back() == list(8));
  CHECK(once("GET", "{b}1") == redirect("MOVED", first));
  CHECK(second("CLUSTER", "SETSLOT", kSlotOfB, "NODE", second.id()) == "OK");
  CHECK(first("GET", "{b}1") == redirect("MOVED", second));
  CHECK(first("SCOPE", "COMMIT", "b") == redirect("MOVED", second));
  CHECK_THAT(second("SCOPE", "COMMIT", "b"), IsError("NOSCOPE"));
  CHECK(second("MGET", "{b}1", "{b}2") == list("8", "12"));
  CHECK_THAT(first("CLUSTER", "NODES").text + second("CLUSTER", "NODES").text, !Contains("["));
}

TEST_CASE_METHOD(PairWithReplicas,
                 "a million members move with their slot, to the target's replica too") {
  first("EVAL",
        "for i = 1, 1000 do local m = {} for j = 1, 1000 do m[j] = i * 1000 + j end "
        "redis.call('RPUSH', KEYS[1], unpack(m)) end",
        1, "b");
  Client writer = first.client();
  writer("PEXPIRE", "b", 10'000'000);
  REQUIRE(writer("WAIT", 1, 0) == 1);
  move_slot(kSlotOfB, first, second);
  CHECK(second("LLEN", "b") == 1'000'000);
  CHECK(second("PTTL", "b").integer() > 0);
  // A replica either has the move, or has been told that it will not take over.
  const auto is_level = [](Member& primary, const Member& replica) {
    return replica("DBSIZE") == primary("DBSIZE") ||
           primary.server().log().find(" lags") != std::string::npos;
  };
  CHECK(is_level(first, members[2]));
  CHECK(is_level(second, members[3]));
}

TEST_CASE_METHOD(Pair, "clients that wait for a slot's keys or channels are sent after it") {
  first("XGROUP", "CREATE", "{b}stream", "g", "$", "MKSTREAM");
  Client popper = first.client();
  Client consumer = first.client();
  Client watcher = first.client();
  popper.send("BLPOP", "{b}list", 0);
  consumer.send("XREADGROUP", "GROUP", "g", "c", "BLOCK", 0, "STREAMS", "{b}stream", ">");
  REQUIRE(eventually([&] { return info_field(watcher, "blocked_clients") == "2"; }));
  Client listener = first.client();
  listener("SSUBSCRIBE", "b");

  open_move(kSlotOfB, first, second);
  CHECK(popper.read() == redirect("ASK", second));
  CHECK(info_field(watcher, "blocked_clients") == "1");
  REQUIRE(migrate("{b}stream") == "OK");
  CHECK(consumer.read() == redirect("ASK", second));
  move_slot(kSlotOfB, first, second);
  CHECK(listener.read() == list("sunsubscribe", "b", 0));
  CHECK(listener("SSUBSCRIBE", "b") == redirect("MOVED", second));

  popper = second.client();
  popper.send("BLPOP", "{b}list", 0);
  watcher = second.client();
  REQUIRE(eventually([&] { return info_field(watcher, "blocked_clients") == "1"; }));
  second("DEL", "{b}stream");
  REQUIRE(first("CLUSTER", "SETSLOT", kSlotOfB, "NODE", first.id()) == "OK");
  CHECK(popper.read() == redirect("MOVED", first));
}

TEST_CASE_METHOD(PairWithReplicas,
                 "PUBLISH reaches every server once, and a shard channel only its own") {
  std::vector<Client> listeners;
  for (const Member& member : members) listeners.emplace_back(member.client())("SUBSCRIBE", "news");
  for (const Member* publisher : {&first, &members[3]}) {
    Client client = publisher->client();
    client.pipeline({{"TXN", "BEGIN"}, {"PUBLISH", "news", "rolled back"}, {"TXN", "ROLLBACK"}});
    for (int i = 0; i < 100; ++i) client("PUBLISH", "news", i);
    for (Client& listener : listeners) {
      for (int i = 0; i < 100; ++i)
        REQUIRE(listener.read() == list("message", "news", std::to_string(i)));
    }
  }
  for (const int index : {0, 2}) CHECK(listeners[index]("SSUBSCRIBE", "b")[0] == "ssubscribe");
  CHECK(listeners[1]("SSUBSCRIBE", "b") == redirect("MOVED", first));
  CHECK(first("SPUBLISH", "b", "x") == 1);
  for (const int index : {0, 2}) CHECK(listeners[index].read() == list("smessage", "b", "x"));

  members[3].stop();
  members[3].start();
  await_health();
  Client returned = members[3].client();
  returned("SUBSCRIBE", "news");
  first("PUBLISH", "news", "again");
  CHECK(returned.read() == list("message", "news", "again"));
}

TEST_CASE_METHOD(Pair, "a change that would give a slot two owners, or lose its keys, is refused") {
  first("SET", "b", 1);
  Member& stranger = add();
  REQUIRE(stranger("CLUSTER", "ADDSLOTS", kSlotOfB) == "OK");
  CHECK_THAT(stranger("CLUSTER", "MEET", "127.0.0.1", first.port()),
             IsError("ERR both", "slot 3300"));
  for (const auto& [request, fault] : std::vector<std::pair<Command, std::string>>{
           {command("ADDSLOTS", kSlotOfB), "already busy"},
           {command("FORGET", first.id()), "is running and has slots"},
           {command("FORGET", stranger.id()), "Unknown node"},
           {command("SETSLOT", kSlotOfB, "NODE", second.id()), "still hold keys"},
           {command("SETSLOT", kSlotOfB, "MIGRATING", first.id()), "not the owner"},
           {command("REPLICATE", first.id()), "must be empty"},
           {command("SET-CONFIG-EPOCH", 5), "does not know any other"}}) {
    CHECK_THAT(second("CLUSTER", request), IsError("ERR", fault));
  }
  CHECK(second("CLUSTER", "DELSLOTS", kSlotOfB) == "OK");
  CHECK(second("GET", "b") == redirect("MOVED", first));
  CHECK_THAT(second.server().log(), Contains("DELSLOTS has no effect"));
  const std::string version = second.info("cluster_topology_version");
  CHECK(second.client()
            .pipeline({{"MULTI"},
                       {"CLUSTER", "DELSLOTS", "15495"},
                       {"CLUSTER", "ADDSLOTS", "15495"},
                       {"EXEC"}})
            .back() == list("OK", "OK"));
  CHECK(second.info("cluster_topology_version") == version);
  CHECK_THAT(first("CLUSTER", "RESET"), IsError("ERR", "containing keys"));

  second.client().pipeline({{"MULTI"}, {"CLUSTER", "DELSLOTS", "15495"}, {"EXEC"}});
  CHECK(second("GET", "a") == error("CLUSTERDOWN Hash slot not served"));
  REQUIRE(
      eventually([&] { return first("GET", "b") == error("CLUSTERDOWN The cluster is down"); }));
  first("CONFIG", "SET", "cluster-allow-reads-when-down", "yes");
  CHECK(first("GET", "b") == "1");
  CHECK_THAT(first("SET", "b", 2), IsError("CLUSTERDOWN"));
  first("CONFIG", "SET", "cluster-require-full-coverage", "no");
  CHECK(eventually([&] { return first("SET", "b", 2) == "OK"; }));

  second.crash();
  REQUIRE(eventually([&] { return first.info("cluster_slots_fail") == "8191"; }));
  CHECK(first("CLUSTER", "FORGET", first("CLUSTER", "SLOTS")[1][2][2].text) == "OK");
  CHECK(first("CLUSTER", "ADDSLOTSRANGE", 8192, 16'383) == "OK");
  CHECK(first("SET", "a", 1) == "OK");
}

}  // namespace cairn::test
