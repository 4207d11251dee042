// Setting a cluster up, as docs/cluster.md describes it.

#include <array>
#include <filesystem>

#include <fmt/core.h>

#include "certificates.hpp"
#include "replicas.hpp"
#include "support/cluster.hpp"

namespace cairn::test {

TEST_CASE("a cluster works with passwords and TLS, to etcd and between its servers") {
  const Certificates files;
  files.make("etcd", {"-CA", files / "ca.crt", "-CAkey", files / "ca.key", "-addext",
                      "subjectAltName=IP:127.0.0.1"});
  EtcdProcess etcd({"--cert-file", files / "etcd.crt", "--key-file", files / "etcd.key",
                    "--auth-token", "simple"},
                   "https");
  etcd.control_flags = {"--cacert", files / "ca.crt"};
  etcd.control({"user", "add", "root:word"});
  etcd.control({"auth", "enable"});
  const ReservedPort nobody;
  const auto flags = [&](int tls_port, const char* password) {
    return command(files.flags(tls_port), "--tls-cluster", "yes", "--tls-replication", "yes",
                   "--requirepass", "secret", "--cluster-etcd",
                   fmt::format("https://127.0.0.1:{},{}", nobody.number(), etcd.url()),
                   "--cluster-etcd-ca-cert-file", files / "ca.crt", "--cluster-etcd-user", "root",
                   "--cluster-etcd-password", password);
  };
  const std::array<ReservedPort, 3> ports;
  const Member primary(etcd, flags(ports[0].number(), "word"), false);
  const Member replica(etcd, flags(ports[1].number(), "word"), false);
  const auto ask = [](const Member& member, const auto&... words) {
    return member.client().pipeline({{"AUTH", "secret"}, command(words...)})[1];
  };
  REQUIRE(eventually([&] { return ask(primary, "CLUSTER", "ADDSLOTSRANGE", 0, 16'383) == "OK"; }));
  REQUIRE(eventually(
      [&] { return ask(replica, "CLUSTER", "MEET", "127.0.0.1", ports[0].number()) == "OK"; }));
  REQUIRE(ask(replica, "CLUSTER", "REPLICATE", ask(primary, "CLUSTER", "MYID").text) == "OK");
  REQUIRE(eventually([&] { return ask(replica, "CLUSTER", "SLOTS")[0].size() == 4; }));
  CHECK_THAT(ask(replica, "GET", "k"), IsError("MOVED", primary.address()));
  CHECK_THAT(
      run(command(files.cli(ports[1].number(), "client"), "-a", "secret", "GET", "k")).output,
      Contains(fmt::format("127.0.0.1:{}", ports[0].number())));
  Client listener = replica.client();
  listener.pipeline({{"AUTH", "secret"}, {"SUBSCRIBE", "news"}});
  ask(primary, "PUBLISH", "news", "x");
  CHECK(listener.read()[2] == "x");

  etcd.crash();  // which forgets its tokens
  etcd.start();
  CHECK(eventually([&] { return ask(primary, "CLUSTER", "BUMPEPOCH").text.ends_with(" 1"); }));
  const Member stranger(etcd, flags(ports[2].number(), "wrong"), false);
  std::string info;
  CHECK(eventually([&] {
    info = ask(stranger, "CLUSTER", "INFO").text;
    return info.find("invalid user") != std::string::npos;
  }));
  CHECK_THAT(info, Contains(fmt::format("127.0.0.1:{}: ", nobody.number())));
}

TEST_CASE("the servers of a cluster need only the permissions that the manual names") {
  TestCluster cluster({.replicas_each = 1,
                       .flags = {"--user", "peer", "on", ">word", "+ping", "+psync", "+replconf",
                                 "+cluster|peer", "+cluster|myid", "+cluster|setslot",
                                 "--masteruser", "peer", "--masterauth", "word"}});
  Client listener = cluster[3].client();
  listener("SUBSCRIBE", "news");
  cluster[0]("PUBLISH", "news", "x");
  CHECK(listener.read()[2] == "x");
  cluster[0]("SET", "b", 1);
  move_slot(3300, cluster[0], cluster[1]);
  CHECK(cluster[1]("GET", "b") == "1");
  for (const Member& member : cluster.members) CHECK(member("ACL", "LOG") == list());
}

TEST_CASE("a Redis Cluster's data moves to Cairn by the manual's steps", "[sequential]") {
  const ReservedPort bus;
  const ServerProcess redis(
      node(kRedisServer, command("--cluster-enabled", "yes", "--cluster-port", bus.number())));
  Client theirs = redis.client();
  theirs("CLUSTER", "ADDSLOTSRANGE", 0, 16'383);
  REQUIRE(eventually([&] { return theirs("SET", "before", 1) == "OK"; }));

  TestCluster cluster({.primaries = 0});
  Member& member = cluster.add();
  member.stop();
  {
    const ServerProcess standalone({.flags = command("--dir", member.dir.path())});
    Client ours = standalone.client();
    follow(ours, redis.port());
    theirs("HSET", "meanwhile", "f", 2);
    await_level(theirs, ours);
    ours.pipeline({{"REPLICAOF", "NO", "ONE"}, {"SAVE"}});
  }
  member.start();
  REQUIRE(member("CLUSTER", "ADDSLOTSRANGE", 0, 16'383) == "OK");
  cluster.await_health();
  Client ours = member.client();
  CHECK_THAT(difference(contents(theirs), contents(ours), Times::approximate), Equals(""));
}

// tests/fixtures/README.md says what is in it.
TEST_CASE("a topology of format 1 opens, from a server's files and from etcd") {
  namespace fs = std::filesystem;
  const fs::path fixture = source_path("tests/fixtures/topology-1");
  const EtcdProcess etcd;
  Member member(etcd, {"--cluster-etcd-prefix", "/old/"}, false);
  member.stop();
  fs::remove(member.dir / "cairn-topology");
  fs::copy(fixture / "cairn-node", member.dir.path(), fs::copy_options::overwrite_existing);
  etcd.control({"del", "--prefix", "/old/"});
  if (GENERATE(true, false)) {
    etcd.control({"put", "/old/topology"}, read_file(fixture / "cairn-topology"));
  } else {
    fs::copy(fixture / "cairn-topology", member.dir.path());
  }
  member.start();
  REQUIRE(eventually([&] { return member.info("cluster_known_nodes") == "3"; }));
  CHECK(member.id() + '\n' == read_file(fixture / "cairn-node"));
  CHECK_THAT(member("CLUSTER", "NODES").text,
             Contains(" 0-99 200-8191 [7->-") && Contains(" 100-199 8192-16383\n") &&
                 Contains("127.0.0.1:23103@23103,host23103.example slave"));
}

}  // namespace cairn::test
