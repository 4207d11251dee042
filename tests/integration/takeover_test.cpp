// Taking over from each peer while it runs, and handing back. snapshot_test.cpp does so by files.

#include "replicas.hpp"
#include "workload/workload.hpp"

namespace cairn::test {
namespace {

void fail_over(Client& from, Client& to) {
  REQUIRE(eventually([&] { return from("FAILOVER") == "OK"; }));
  await_info(to, "role", "master");
  await_info(from, "master_failover_state", "no-failover");
}

// As follow() does, but a failure shows why.
void follow_or_explain(const ServerProcess& replica, const ServerProcess& primary) {
  Client client = replica.client();
  client("REPLICAOF", "127.0.0.1", primary.port());
  if (!eventually([&] { return info_field(client, "master_link_status") == "up"; }))
    FAIL("The replica's log:\n" << replica.log() << "The primary's:\n" << primary.log());
}

}  // namespace

TEST_CASE("Cairn follows each peer, takes over by FAILOVER, and hands back") {
  const Dialect dialect = GENERATE(from_range(peers_to_compare()));
  CAPTURE(dialect);
  if (!has_peer(dialect)) return;
  const ServerProcess theirs(node(peer_program(dialect), {"--hz", "500"}));
  const ServerProcess ours;
  Client peer = theirs.client();
  Client cairn = ours.client();
  int seed = 0;
  const auto write_and_compare = [&](Client& primary, Client& replica) {
    Workload workload(++seed, {}, dialect);
    // The peers do not pass on all that these do, so their own replicas differ from them too.
    // snapshot_test.cpp holds Cairn to what they do pass on.
    workload.exclude([&](std::string_view name) {
      return &primary == &peer &&
             (name == "bitfield" || name == "xreadgroup" || name.ends_with("claim"));
    });
    fill_randomly(primary, workload, 1500);
    check_converges(primary, replica);
    INFO(ours.log() << theirs.log());
    CHECK(info_field(replica, "unexpected_error_replies") == "0");
  };

  fill_randomly(peer, 100, 1500, dialect);
  follow_or_explain(ours, theirs);
  check_converges(peer, cairn);
  write_and_compare(peer, cairn);
  fail_over(peer, cairn);
  write_and_compare(cairn, peer);

  // A new replica is sent a snapshot in its own dialect, with no directive.
  {
    const ServerProcess later(node(peer_program(dialect)));
    Client newcomer = later.client();
    follow_or_explain(later, ours);
    check_converges(cairn, newcomer);
  }
  await_info(cairn, "connected_slaves", "1");
  fail_over(cairn, peer);
  write_and_compare(peer, cairn);
  CHECK(info_field(peer, "sync_full") == "1");
}

TEST_CASE("Redis 8's arrays and vector sets are refused by name, and never skipped") {
  if (!has_peer(Dialect::redis_8)) return;
  const auto [request, name] = GENERATE(table<Command, std::string>({
      {{"ARSET", "k", "0", "a"}, "array"},
      {{"VADD", "k", "VALUES", "2", "1", "1", "e"}, "vectorset"},
  }));
  DataDir data;
  Client redis = data.start_peer(Dialect::redis_8, "--repl-diskless-sync-delay", 0);
  const ServerProcess ours;
  Client cairn = ours.client();
  follow(cairn, data.server->port());
  REQUIRE(redis(request) == 1);
  CHECK(eventually([&] { return ours.log().find(request[0]) != std::string::npos; }));

  cairn("REPLICAOF", "NO", "ONE");
  CHECK_THAT(cairn("RESTORE", "k", 0, redis("DUMP", "k").string()), IsError("ERR", name));
  redis("SAVE");
  data.stop();
  CHECK_THAT(data.refusal(), Contains(name) && Contains("key \"k\""));
}

TEST_CASE("Cairn does not hand over to a server that could not apply its writes") {
  const auto [dialect, request] = GENERATE(table<Dialect, Command>({
      {Dialect::redis_7, {"HSETEX", "k", "EX", "1000", "FIELDS", "1", "f", "v"}},
      {Dialect::valkey_9, {"XADD", "k", "IDMP", "p", "i", "*", "f", "v"}},
  }));
  if (!has_peer(dialect)) return;
  const ServerProcess ours;
  const ServerProcess theirs(node(peer_program(dialect)));
  Client cairn = ours.client();
  Client peer = theirs.client();
  follow(peer, ours.port());
  REQUIRE_FALSE(cairn(request).is_error());
  REQUIRE(eventually([&] { return cairn("FAILOVER") == "OK"; }));
  await_info(cairn, "master_failover_state", "no-failover");
  CHECK_THAT(ours.log(), Contains("did not take over: it lacks writes") && Contains("XADD IDMP"));
  CHECK(info_field(peer, "role") == "slave");
  CHECK(cairn("EXPIRE", "k", 1000) == 1);

  REQUIRE(eventually([&] {
    return cairn("FAILOVER", "TO", "127.0.0.1", theirs.port(), "FORCE", "TIMEOUT", 5000) == "OK";
  }));
  await_info(peer, "role", "master");
}

TEST_CASE("a replica counts the bytes that its primary has sent") {
  const ServerProcess first;
  const ServerProcess second;
  Client primary = first.client();
  Client replica = second.client();
  follow(replica, first.port());
  primary("SET", "k", std::string(100'000, 'x'));
  CHECK(eventually(
      [&] { return std::stoi(info_field(replica, "total_net_repl_input_bytes")) > 100'000; }));
}

}  // namespace cairn::test
