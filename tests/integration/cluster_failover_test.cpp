// Servers of a cluster that fail, and an etcd that does.

#include <atomic>
#include <csignal>
#include <filesystem>
#include <future>

#include <fmt/core.h>

#include "stage.hpp"
#include "support/cluster.hpp"
#include "support/test.hpp"

namespace cairn::test {
namespace {

using namespace std::chrono_literals;

struct Shard : TestCluster {
  explicit Shard(int replicas = 1)
      : TestCluster({.primaries = 1, .replicas_each = replicas, .has_relays = true}) {
    write_confirmed("1", replicas);
  }

  void write_confirmed(const std::string& text, int replicas = 1) {
    Client client = owner_of("k").client();
    REQUIRE(client("SET", "k", text) == "OK");
    REQUIRE(client("WAIT", replicas, 0).integer() >= replicas);
  }
  static void await_writes(const Member& member) {
    REQUIRE(eventually([&] { return member("SET", "probe", 1) == "OK"; }));
  }
  // For longer than a lease lasts.
  void check_goes_on() const {
    Client client = primary.client();
    for (const auto end = std::chrono::steady_clock::now() + 4s;
         std::chrono::steady_clock::now() < end; sleep_for(20ms))
      REQUIRE(client("SET", "probe", 1) == "OK");
  }

  Member& primary = members[0];
  Member& replica = members[1];
};

struct ShardOfThree : Shard {
  ShardOfThree() : Shard(2) {}
};

}  // namespace

TEST_CASE_METHOD(ShardOfThree,
                 "the replica that is furthest ahead takes over, and the old primary rejoins") {
  // Of two level replicas, the one with the higher id would win.
  Member& behind = members[1].id() > members[2].id() ? members[1] : members[2];
  Member& ahead = &behind == &members[1] ? members[2] : members[1];
  behind("CONFIG", "SET", "masterauth", "wrong");
  behind("CLIENT", "KILL", "TYPE", "master");
  write_confirmed("2");
  primary.crash();
  await_writes(ahead);
  CHECK(ahead("GET", "k") == "2");
  behind("CONFIG", "SET", "masterauth", "");
  primary.start();
  await_health();
  for (const Member* each : {&primary, &behind}) {
    CHECK_THAT((*each)("GET", "k"), IsError("MOVED", ahead.address()));
    CHECK(each->client().pipeline({{"READONLY"}, {"GET", "k"}})[1] == "2");
  }
}

TEST_CASE_METHOD(Shard, "a primary that comes back empty does not empty its replica") {
  primary.crash();
  if (GENERATE(false, true)) {
    // Another server at its address
    std::filesystem::remove(primary.dir / "cairn-node");
  }
  primary.start();
  await_writes(replica);
  CHECK(replica("GET", "k") == "1");
}

TEST_CASE_METHOD(Shard, "a primary that is stopped gives up its lease, and loses nothing") {
  const std::string id = primary.id();
  REQUIRE(primary("SET", "k", 2) == "OK");
  primary.stop();
  CHECK(etcd.control({"get", "/cairn/present/" + id}).empty());
  await_writes(replica);
  CHECK(replica("GET", "k") == "2");
}

TEST_CASE_METHOD(Shard, "a replica that is told not to fail over does not", "[sequential]") {
  replica("CONFIG", "SET", "cluster-replica-no-failover", "yes");
  primary.crash();
  REQUIRE(eventually([&] { return replica.info("cluster_slots_fail") == "16384"; }));
  CHECK_FALSE(replica.is_primary());
  replica("CONFIG", "SET", "cluster-replica-no-failover", "no");
  await_writes(replica);
}

TEST_CASE_METHOD(Shard, "a replica is not forced on a primary that goes on without it and etcd",
                 "[sequential]") {
  replica("CONFIG", "SET", "masterauth", "wrong");
  replica("CLIENT", "KILL", "TYPE", "master");
  REQUIRE(eventually([&] { return primary.server().log().find(" lags") != std::string::npos; }));
  primary.link_to_etcd().cut();
  REQUIRE(eventually([&] { return replica.info("cluster_slots_ok") == "0"; }));
  CHECK(primary("SET", "k", 2) == "OK");
  CHECK_THAT(replica("CLUSTER", "FAILOVER", "FORCE"), IsError("ERR", "is running"));
  CHECK_FALSE(replica.is_primary());
}

TEST_CASE("a cluster that is stopped and started has its slots, roles and data", "[sequential]") {
  TestCluster cluster(
      {.replicas_each = 1, .flags = {"--cluster-node-timeout", "9000", "--appendonly", "yes"}});
  for (const char* key : {"a", "b"}) REQUIRE(cluster.owner_of(key)("SET", key, 1) == "OK");
  const Value slots = cluster[0]("CLUSTER", "SLOTS");
  for (const int index : {3, 2, 1, 0}) cluster[index].stop();
  cluster.etcd.crash();
  for (Member& member : cluster.members) member.start();
  CHECK_THAT(cluster[0]("GET", "b"), IsError("CLUSTERDOWN"));
  CHECK(cluster[0].info("cluster_etcd_state") == "unreachable");
  cluster.etcd.start();
  cluster.await_health();
  CHECK(cluster[0]("CLUSTER", "SLOTS") == slots);
  for (const char* key : {"a", "b"}) CHECK(cluster.owner_of(key)("GET", key) == "1");
}

TEST_CASE_METHOD(Shard, "CLUSTER FAILOVER loses no write, and fails none") {
  std::atomic<bool> is_over = false;
  auto writer = std::async(std::launch::async, [&] {
    ClusterClient client(*this);
    std::int64_t count = 0;
    while (!is_over) {
      if (const Value reply = client("n", Command{"INCR", "n"}); reply != ++count)
        return to_string(reply);
    }
    return std::string();
  });
  Client waiter = primary.client();
  Client watcher = primary.client();
  waiter.send("BLPOP", "list", 0);
  CHECK(eventually([&] { return info_field(watcher, "blocked_clients") == "1"; }));
  for (Member* next : {&replica, &primary, &replica}) {
    CHECK((*next)("CLUSTER", "FAILOVER") == "OK");
    CHECK(eventually([&] { return next->is_primary() && !(*next)("GET", "k").is_error(); }));
    CHECK_NOTHROW(await_health());
  }
  is_over = true;
  CHECK_THAT(writer.get(), Equals(""));
  CHECK_THAT(waiter.read(), IsError("MOVED", replica.address()));
  CHECK(info_field(watcher, "sync_full") == "1");
}

TEST_CASE_METHOD(Shard, "a replica that may lack data takes over only when it is forced to",
                 "[sequential]") {
  primary.crash();
  replica.crash();
  replica.start();
  REQUIRE(eventually([&] { return replica.info("cluster_slots_fail") == "16384"; }));
  CHECK_FALSE(replica.is_primary());
  CHECK_THAT(replica("CLUSTER", "FAILOVER"), IsError("ERR Master is down"));
  CHECK(replica("CLUSTER", "FAILOVER", "FORCE") == "OK");
  await_writes(replica);
}

TEST_CASE_METHOD(Shard,
                 "while etcd is away, a primary goes on for as long as its replica answers") {
  const bool has_crashed = GENERATE(true, false);
  has_crashed ? etcd.crash() : etcd.process().signal(SIGSTOP);
  check_goes_on();
  CHECK_THAT(primary("CLUSTER", "DELSLOTS", 1), IsError("CLUSTERDOWN", "etcd"));
  CHECK(eventually([&] { return primary.info("cluster_etcd_state") == "unreachable"; }));
  CHECK_THAT(primary.server().log(), Contains("Cannot reach etcd"));

  replica.link_from_others().cut();
  CHECK(eventually([&] { return primary("SET", "k", 1) == error("CLUSTERDOWN"); }));
  CHECK_THAT(primary.info("cluster_down_reason"), Contains("no lease"));
  CHECK_FALSE(replica.is_primary());
  replica.link_from_others().mend();
  has_crashed ? etcd.start() : etcd.process().signal(SIGCONT);
  // The change that got no answer may have been made.
  REQUIRE(
      eventually([&] { return !primary("CLUSTER", "BUMPEPOCH").text.starts_with("CLUSTERDOWN"); }));
  owner_of("k")("CLUSTER", "ADDSLOTS", 1);
  await_health();
  CHECK(owner_of("k")("GET", "k") == "1");
}

TEST_CASE("a transaction that outlasts its server's lease does not commit under the next one") {
  const Stage::PluginDir plugins;
  TestCluster cluster({.primaries = 1,
                       .replicas_each = 1,
                       .flags = command(ClusterShape().flags, "--txn-time-limit", 0, "--plugin-dir",
                                        plugins.path(), "--loadmodule", "probes.so"),
                       .has_relays = true});
  Member& primary = cluster[0];
  Client slow = primary.client();
  slow.send("SLOWPLAY", "lock k", "SET k 1; wait");
  REQUIRE(eventually([&] { return std::filesystem::exists(primary.server().dir() / "arrived"); }));
  primary.link_to_etcd().cut();
  CHECK(eventually([&] { return cluster[1].is_primary(); }));
  primary.link_to_etcd().mend();
  CHECK(eventually(
      [&] { return cluster[1]("CLUSTER", "COUNT-FAILURE-REPORTS", primary.id()) == 0; }));
  sleep_for(300ms);  // for the new lease to count
  write_file(primary.server().dir() / "passed", ".");
  CHECK_THAT(slow.read(), IsError("MOVED", cluster[1].address()));
}

TEST_CASE("a slot that etcd may have given away is not served until etcd has said") {
  TestCluster cluster({.has_relays = true});
  Member& owner = cluster.owner_of("b");
  Member& next = cluster.owner_of("a");
  Client client = owner.client();
  owner.link_to_etcd().cut_answers();
  CHECK_THAT(client("CLUSTER", "DELSLOTS", 3300), IsError("CLUSTERDOWN", "may yet take effect"));
  CHECK_THAT(client("SET", "b", 1), IsError("TRYAGAIN"));
  CHECK(next("CLUSTER", "ADDSLOTS", 3300) == "OK");
  CHECK(client("SET", "b", 1).is_error());
  owner.link_to_etcd().mend();
  CHECK(eventually([&] { return client("SET", "b", 1) == error("MOVED"); }));
}

TEST_CASE("a server catches up after etcd has compacted its history, also past a page of keys") {
  TestCluster cluster({.has_relays = true});
  cluster[0].link_to_etcd().cut();
  REQUIRE(eventually([&] { return cluster[0].info("cluster_etcd_state") == "unreachable"; }));
  REQUIRE(cluster[1]("CLUSTER", "DELSLOTS", 15'495) == "OK");
  for (int batch = 0; batch < 3; ++batch) {
    std::string puts = "\n";
    for (int i = 0; i < 100; ++i) puts += fmt::format("put /cairn/other/{}-{} x\n", batch, i);
    cluster.etcd.control({"txn"}, puts + "\n\n");
  }
  const auto compact = [&] {
    const std::string status = cluster.etcd.control({"put", "/elsewhere", "x", "-w", "json"});
    cluster.etcd.control(
        command("compact", std::stoi(status.substr(status.find("revision") + 10))));
  };
  compact();
  cluster[0].link_to_etcd().mend();
  REQUIRE(eventually([&] { return cluster[0]("GET", "a") == error("CLUSTERDOWN Hash slot not"); }));
  // The next watch starts from a revision that is gone.
  REQUIRE(eventually(
      [&] { return cluster[1]("CLUSTER", "COUNT-FAILURE-REPORTS", cluster[0].id()) == 0; }));
  compact();
  compact();
  sleep_for(3500ms);
  REQUIRE(cluster[1]("CLUSTER", "ADDSLOTS", 15'495) == "OK");
  cluster.await_health();
}

TEST_CASE_METHOD(
    Shard, "a topology that is malformed, newer, older or gone is refused, and can be put back") {
  const std::string old = etcd.control({"get", "/cairn/topology", "--print-value-only"});
  REQUIRE(primary("CLUSTER", "BUMPEPOCH") == "BUMPED 1");
  REQUIRE(primary("CLUSTER", "SAVECONFIG") == "OK");
  const std::string good = read_file(primary.dir / "cairn-topology");
  const auto changed = [&](std::string_view from, std::string_view to) {
    return std::string(good).replace(good.find(from), from.size(), to);
  };
  const auto check_refused = [&](std::string_view fault) {
    CAPTURE(fault);
    REQUIRE(eventually(
        [&] { return primary.info("cluster_topology_error").find(fault) != std::string::npos; }));
    CHECK_THAT(primary.server().log(), Contains(std::string(fault)));
    CHECK(primary("GET", "k") == "1");
    CHECK_THAT(primary("CLUSTER", "DELSLOTS", 1), IsError("CLUSTERDOWN"));
  };
  for (const auto& [record, fault] : std::vector<std::pair<std::string, std::string>>{
           {good.substr(0, 50), "parse error"},
           {std::string(100'000, '['), "too deep"},
           {changed("\"format\":1", "\"format\":2"), "has format 2"},
           {changed("16383", "16384"), "a slot is out of range"},
           {changed("127.0.0.1", "a\\r\\nb"), "name is not valid"},
           {changed(R"("in-sync")", R"("slots":[[1,1]],"in-sync")"), "a replica has slots"},
           {old, "has gone back"}}) {
    etcd.control({"put", "/cairn/topology"}, record);
    check_refused(fault);
  }
  etcd.wipe();
  check_refused("it is gone");
  check_goes_on();
  etcd.control({"put", "/cairn/topology"}, good);
  await_health();
  CHECK(owner_of("k")("GET", "k") == "1");
}

}  // namespace cairn::test
