// A cluster under Redis's own tools and the libraries' cluster clients, each at its defaults.

#include <atomic>
#include <csignal>
#include <future>

#include "client_packages.hpp"
#include "support/cluster.hpp"

namespace cairn::test {
namespace {

std::string manage(const auto&... words) {
  return succeeds(command("redis-cli", "--cluster", words..., "--cluster-yes"));
}

// Runs a program that makes transfers within the slot of {bank} until the key {bank}stop is there.
// Meanwhile the slot moves, and then its primary hands over.
void run_through_changes(TestCluster& cluster, const Command& program) {
  Process process(program);
  ClusterClient client(cluster);
  const auto await_progress = [&] {
    const auto moved = [&] { return client("{bank}", Command{"GET", "{bank}to"}).text; };
    const std::string before = moved();
    CHECK(eventually([&] { return moved() != before || !process.running(); }));
  };
  await_progress();
  Member& from = cluster.owner_of("{bank}");
  Member& to = *std::ranges::find_if(
      cluster.members, [&](const Member& each) { return &each != &from && each.is_primary(); });
  move_slot(static_cast<int>(from("CLUSTER", "KEYSLOT", "{bank}").integer()), from, to);
  await_progress();
  Member& heir = cluster.replica_of(to);
  CHECK(heir("CLUSTER", "FAILOVER") == "OK");
  REQUIRE(eventually([&] { return heir.is_primary(); }));
  cluster.await_health();
  await_progress();
  client("{bank}", Command{"SET", "{bank}stop", "1"});
  const int code = process.wait();
  CHECK_THAT(process.output(), Catch::Matchers::EndsWith("done\n"));
  CHECK(code == 0);
  for (const Member& member : cluster.members) member("FLUSHALL");
}

}  // namespace

TEST_CASE(
    "redis-cli creates, checks, grows, reshards, rebalances and shrinks a cluster under load") {
  TestCluster cluster({.primaries = 0, .flags = {}});
  Command addresses;
  while (addresses.size() < 6) addresses.push_back(cluster.add().address());
  const std::string entry = addresses[0];
  CHECK_THAT(manage("create", addresses, "--cluster-replicas", 1),
             Contains("All 16384 slots covered"));
  cluster.await_health();
  CHECK_THAT(succeeds(command("redis-benchmark", "--cluster", "-p", cluster[0].port(), "-n", 300,
                              "-c", 6, "-r", 1000, "-q")),
             Contains("MSET") && !Contains("ERR") && !Contains("WARN"));
  for (const Member& member : cluster.members) member("FLUSHALL");

  const Member& added = cluster.add();
  const Member& its_replica = cluster.add();
  manage("add-node", added.address(), entry);
  manage("add-node", its_replica.address(), entry, "--cluster-slave", "--cluster-master-id",
         added.id());
  cluster.await_health();

  // Keys of the first slots, which are those that move.
  Command keys;
  Client first = cluster[0].client();
  for (int i = 0; keys.size() < 20; ++i) {
    if (first("CLUSTER", "KEYSLOT", i).integer() < 50) keys.push_back(std::to_string(i));
  }
  std::atomic<bool> is_over = false;
  auto load = std::async(std::launch::async, [&] {
    ClusterClient client(cluster);
    for (int round = 1; !is_over; ++round, sleep_for(std::chrono::milliseconds(2))) {
      for (const std::string& key : keys) {
        if (const Value reply = client(key, Command{"INCR", key}); reply != round)
          return to_string(reply);
      }
    }
    return std::string();
  });
  const auto stop_load = std::shared_ptr<void>(nullptr, [&](void*) { is_over = true; });
  manage("reshard", entry, "--cluster-from", cluster[0].id(), "--cluster-to", added.id(),
         "--cluster-slots", 50);
  CHECK(added("DBSIZE") == keys.size());
  manage("rebalance", entry, "--cluster-weight", added.id() + "=0");
  is_over = true;
  CHECK_THAT(load.get(), Equals(""));

  for (const Member* leaving : {&its_replica, &added}) {
    manage("del-node", entry, leaving->id());
    CHECK(leaving->info("cluster_known_nodes") == "1");
  }
  CHECK_THAT(manage("check", entry), Contains("20 keys in 3 masters") &&
                                         Contains("All nodes agree") && !Contains("WARNING"));
}

TEST_CASE("redis-cli mends a slot that has half moved, whichever server has more of it") {
  TestCluster cluster({.replicas_each = 1});
  const Command keys{"{b}1", "{b}2", "{b}3"};
  for (const int moved : {0, 1, 2}) {
    CAPTURE(moved);
    Member& from = cluster.owner_of("b");
    Member& to = cluster[&from == &cluster[0] ? 1 : 0];
    for (const std::string& key : keys) REQUIRE(from("SET", key, moved) == "OK");
    open_move(3300, from, to);
    for (int i = 0; i < moved; ++i)
      REQUIRE(from("MIGRATE", "127.0.0.1", to.port(), keys[i], 0, 20'000) == "OK");
    manage("fix", from.address());
    cluster.await_health();
    CHECK(cluster.owner_of("b")("MGET", keys) == Command(3, std::to_string(moved)));
    CHECK_THAT(manage("check", from.address()),
               Contains("3 keys in 2 masters") && !Contains("WARNING"));
  }
  for (Member& member : cluster.members) {
    const std::string log = member.server().log();
    CHECK(log.find("The cluster is down", log.find("The cluster is up")) == std::string::npos);
  }
}

TEST_CASE("redis-py's cluster clients and the Python package follow a slot", "[sequential]") {
  TestCluster cluster({.replicas_each = 1});
  std::vector<std::string> interpreters{std::string(kDebianPython)};
  if (has_current_python()) interpreters.push_back(current_python());
  for (const std::string& interpreter : interpreters) {
    const PythonPackage python(interpreter);
    for (const char* kind : {"blocking", "asyncio"}) {
      CAPTURE(interpreter, kind);
      run_through_changes(cluster, python.script("cluster.py", cluster[0].port(), kind));
    }
  }
}

TEST_CASE("Node's cluster clients, the TypeScript package and BullMQ work in a cluster",
          "[sequential]") {
  TestCluster cluster({.replicas_each = 1});
  const NodePackage node({"ioredis", "redis"});
  for (const char* library : {"ioredis", "node-redis"}) {
    CAPTURE(library);
    run_through_changes(cluster, node.script("cluster.js", cluster[0].port(), library));
  }
  finishes(
      command("node", source_path("tests/clients/node/bullmq.js"), cluster[0].port(), "cluster"));
}

TEST_CASE("./dev cluster starts three primaries and three replicas, and stops them",
          "[no-sanitizer]") {
  Process script(
      {source_path("conf/local-cluster.sh"), server_program(), debian_file("usr/bin/etcd"), "any"});
  const std::string mark = "redis-cli -c -p ";
  REQUIRE(eventually(
      [&] { return script.output().find(mark) != std::string::npos || !script.running(); }));
  INFO(script.output());
  REQUIRE(script.running());
  Client client(
      {.port = std::stoi(script.output().substr(script.output().find(mark) + mark.size()))});
  CHECK_THAT(client("CLUSTER", "INFO").text,
             Contains("state:ok") && Contains("known_nodes:6") && Contains("size:3"));
  script.signal(SIGTERM);
  CHECK(script.wait() == 0);
  CHECK(client.closed_by_server());
}

}  // namespace cairn::test
