// Whether a replica has its primary's custom commands.

#include <filesystem>

#include "editions.hpp"
#include "replicas.hpp"

namespace cairn::test {
namespace {

struct Pair {
  void connect() { follow(replica, first.server->port()); }
  void await_difference(const std::string& text) {
    INFO("the difference should become " << text);
    REQUIRE(eventually([&] {
      const std::string info = replica("INFO", "replication").text;
      if (text.empty()) return info.find("registrations_differ:0") != std::string::npos;
      return info.find(text) != std::string::npos;
    }));
  }

  Deployment first;
  Deployment second;
  Client primary = first.boot();
  Client replica = second.boot();
};

}  // namespace

TEST_CASE_METHOD(Pair, "a replica says when its custom commands differ from its primary's") {
  primary("MODULE", "LOAD", "tally.so");
  connect();
  await_difference("TALLY.ADD is only on the primary");
  CHECK(info_field(replica, "registrations_differ") == "1");
  CHECK(eventually([&] { return second.log().find("commands differ") != std::string::npos; }));

  replica("MODULE", "LOAD", "tally.so", "step", 2);
  await_difference("has a plugin with other arguments");
  replica("MODULE", "LOAD", "tally.so");
  await_difference("");
  replica("REGISTERCS", "PROC", "EXTRA", -1, "Sum", "SRC", "probes.so");
  await_difference("EXTRA is only on the replica");
  replica("PROC", "DROP", "EXTRA");
  primary("REGISTERCS", "PROC", "SUM", -1, "Sum", "SRC", "probes.so");
  replica("REGISTERCS", "PROC", "SUM", -1, "Sum", "SRC", "probes.so");
  await_difference("SUM has another id");
  first.deploy("probes", '2');
  primary("MODULE", "UPGRADE", "probes");
  await_difference("SUM comes from another build");

  // None of that is in the stream.
  primary("SET", "k", 1);
  check_converges(primary, replica);
  CHECK(info_field(replica, "unexpected_error_replies") == "0");
  first.stop();
  await_info(replica, "master_link_status", "down");
  CHECK(info_field(replica, "registrations_differ") == "1");
}

TEST_CASE_METHOD(Pair, "a replica follows its primary's registrations, from its own files") {
  std::filesystem::rename(second.plugins / "tally.so", second.plugins / "other-name.so");
  replica = second.boot("--replica-follows-plugins", "yes");
  replica("REGISTERCS", "PROC", "OWN", -1, "Sum", "SRC", "probes.so");
  primary("MODULE", "LOAD", "tally.so", "step", 5);
  primary("REGISTERCS", "PROC", "TOTAL", 2, "Sum", "SRC", "probes.so");
  connect();
  await_difference("");
  CHECK(replica("PROC", "LIST") == primary("PROC", "LIST"));

  // It keeps what it has until the new file is there.
  first.deploy("tally", '2');
  primary("MODULE", "UPGRADE", "tally");
  await_difference("plugin-dir has no file of plugin tally");
  CHECK(replica("TALLY.SETTINGS") == "1:5:quiet:");
  second.deploy("tally", '2');
  await_difference("");
  primary("PROC", "DROP", "TOTAL");
  CHECK(eventually([&] { return replica("TOTAL", 1, 2).is_error(); }));

  // After a failover and a restart, clients find the same commands under the same ids.
  const Value commands = primary("PROC", "LIST");
  replica = second.boot();
  CHECK(replica("PROC", "LIST") == commands);
  CHECK(replica("TALLY.ADD", "k") == 5);
  CHECK_THAT(replica("CONFIG", "SET", "replica-follows-plugins", "yes"), IsError("ERR"));
}

TEST_CASE_METHOD(Pair, "a replica of Redis claims nothing about custom commands") {
  const ServerProcess redis(node(kRedisServer));
  follow(replica, redis.port());
  CHECK_THAT(replica("INFO", "replication").text, !Contains("registrations_"));
}

}  // namespace cairn::test
