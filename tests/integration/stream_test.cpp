// What streams do that depends on time, on order or on a second server. The differential tests hold
// the commands' other behaviour to the peers.

#include "peers.hpp"
#include "replicas.hpp"
#include "support/rdb.hpp"

namespace cairn::test {
namespace {

// The entries 1-0 to 5-0, and a group that has read none of them.
void make_queue(Client& client) {
  for (int id = 1; id <= 5; ++id) client("XADD", "s", id, "f", "v");
  client("XGROUP", "CREATE", "s", "g", 0);
}

Command group_read(std::string_view consumer, const auto&... options) {
  return command("XREADGROUP", "GROUP", "g", consumer, options..., "STREAMS", "s", ">");
}

Command ids_read(const Value& reply) {
  Command ids;
  for (const Value& entry : reply[0][1].items) ids.push_back(entry[0].string());
  return ids;
}

Command send_once(std::string_view message) {
  return command("XADD", "s", "IDMP", "till", message, "*", "f", "v");
}

// Every case runs against Redis 8.8 too, if it is there, which shows that it expects what is right.
struct StreamServer {
  StreamServer() { make_queue(client); }

  static ServerOptions options() {
    const bool is_redis = GENERATE(false, true) && has_peer(Dialect::redis_8);
    return {.program = is_redis ? peer_program(Dialect::redis_8) : server_program()};
  }

  ServerProcess server{options()};
  Client client = server.client();
};

struct CairnStream {
  CairnStream() { make_queue(client); }

  int dump_version() {
    const std::string payload = client("DUMP", "s").string();
    return payload[payload.size() - 10];
  }
  std::string snapshot_header() {
    client("SAVE");
    return read_file(server.dir() / "dump.rdb").substr(0, 9);
  }

  ServerProcess server{node(server_program())};
  Client client = server.client();
};

}  // namespace

TEST_CASE_METHOD(StreamServer, "a group's lag leaves out the entries that were trimmed") {
  client(group_read("ann", "COUNT", 1));
  client("XTRIM", "s", "MAXLEN", 1);
  CHECK(client("XINFO", "GROUPS", "s")[0].at("lag") == 1);
  client(group_read("ann"));
  CHECK(client("XINFO", "GROUPS", "s")[0].at("lag") == 0);
}

TEST_CASE_METHOD(StreamServer,
                 "a read that finds nothing adds its consumer, and marks it as seen") {
  const auto ann = [&] { return client("XINFO", "CONSUMERS", "s", "g")[0]; };
  client(group_read("ann"));
  CHECK(client(group_read("bob")) == null);
  CHECK(client("XINFO", "CONSUMERS", "s", "g")[1].at("inactive") == -1);
  REQUIRE(eventually([&] { return ann().at("idle").integer() >= 5; }));
  CHECK(client(group_read("ann")) == null);
  const Value after = ann();
  CHECK(after.at("inactive").integer() - after.at("idle").integer() >= 5);
}

TEST_CASE_METHOD(StreamServer, "CLAIM takes released entries in turn, then idle, then new ones") {
  client(group_read("ann", "COUNT", 4));
  client("XCLAIM", "s", "g", "ann", 0, 2, "IDLE", 900'000);
  client("XNACK", "s", "g", "FAIL", "IDS", 2, 4, 1);
  CHECK(ids_read(client(group_read("bob", "CLAIM", 500'000, "COUNT", 1))) == Command{"4-0"});
  CHECK(ids_read(client(group_read("bob", "CLAIM", 500'000, "COUNT", 3))) ==
        Command{"1-0", "2-0", "5-0"});
}

TEST_CASE_METHOD(StreamServer, "a blocked CLAIM wakes when an entry is released or grows idle") {
  client(group_read("ann"));
  Client waiter = server.client();
  waiter.send(group_read("bob", "CLAIM", 500'000, "BLOCK", 0));
  await_info(client, "blocked_clients", "1");
  client("XNACK", "s", "g", "SILENT", "IDS", 1, 3);
  CHECK(ids_read(waiter.read()) == Command{"3-0"});

  const auto replies = client.pipeline({command("XCLAIM", "s", "g", "ann", 0, 2, "IDLE", 499'900),
                                        group_read("bob", "CLAIM", 500'000, "BLOCK", 0)});
  CHECK(ids_read(replies[1]) == Command{"2-0"});
}

TEST_CASE_METHOD(StreamServer, "a blocked XREAD + waits for a first entry") {
  Client waiter = server.client();
  waiter.send("XREAD", "BLOCK", 0, "STREAMS", "new", "+");
  await_info(client, "blocked_clients", "1");
  client("XADD", "new", 7, "f", "v");
  CHECK(ids_read(waiter.read()) == Command{"7-0"});
}

TEST_CASE_METHOD(CairnStream, "idempotency records expire, and then a stream is saved as before") {
  client("CONFIG", "SET", "stream-idmp-duration", 1);
  const Value id = client(send_once("a"));
  Client watcher = server.client();
  watcher("WATCH", "s");
  REQUIRE(eventually([&] { return snapshot_header() == "REDIS0010"; }));
  CHECK(client("XINFO", "STREAM", "s").at("iids-tracked") == 0);
  CHECK_FALSE(watcher.pipeline({{"MULTI"}, {"EXEC"}})[1].is_null());
  CHECK(client(send_once("a")) != id);
}

TEST_CASE_METHOD(CairnStream, "a stream needs a newer form only while an entry is released") {
  client(group_read("ann"));
  CHECK(dump_version() == 10);
  client("XNACK", "s", "g", "FAIL", "IDS", 2, 1, 2);
  CHECK(dump_version() == 14);
  CHECK(snapshot_header() == "REDIS0014");
  client("CONFIG", "SET", "rdb-dialect", "valkey");
  CHECK_THAT(client("DUMP", "s"), IsError("ERR", "key \"s\" is a stream with"));
  client("XACK", "s", "g", 1, 2);
  CHECK(dump_version() == 10);
  client("CONFIG", "SET", "rdb-dialect", "redis");
  CHECK(snapshot_header() == "REDIS0010");
}

TEST_CASE_METHOD(CairnStream, "a stream goes to Redis 8.8 and back with all that it holds") {
  if (!has_peer(Dialect::redis_8)) return;
  const ServerProcess peer({.program = peer_program(Dialect::redis_8)});
  Client redis = peer.client();
  const auto copy = [](Client& from, Client& to) {
    REQUIRE(to("RESTORE", "s", 0, from("DUMP", "s").string(), "REPLACE") == "OK");
  };
  const auto automatic = [](int fields) {
    Command request = command("XADD", "s", "IDMPAUTO", "till", "*");
    for (int i = 0; i < fields; ++i) request.insert(request.end(), {std::string(i, 'f'), "v"});
    return request;
  };
  copy(client, redis);
  copy(redis, client);
  CHECK(dump_version() == 10);

  client("XCFGSET", "s", "IDMP-DURATION", 5000);
  client(group_read("ann", "COUNT", 4));
  client("XGROUP", "CREATECONSUMER", "s", "g", "never active");
  client("XNACK", "s", "g", "FATAL", "IDS", 3, 3, 1, 2);
  const std::vector<Command> messages{send_once("a"), automatic(1), automatic(30)};
  const std::vector<Value> ids = client.pipeline(messages);
  copy(client, redis);
  CHECK(redis.pipeline(messages) == ids);
  copy(redis, client);
  for (Client* each : {&client, &redis}) {
    const Value info = (*each)("XINFO", "STREAM", "s", "FULL");
    CHECK(info.at("idmp-duration") == 5000);
    CHECK(info.at("iids-duplicates") == 3);
    CHECK(info.at("groups")[0].at("consumers")[1].at("active-time") == -1);
    CHECK(each->pipeline(messages) == ids);
    CHECK(ids_read((*each)(group_read("bob", "CLAIM", 500'000, "COUNT", 3))) ==
          Command{"3-0", "1-0", "2-0"});
  }
}

TEST_CASE_METHOD(StreamServer, "Redis 8.6's form of a stream loads, unless its limits are wrong") {
  using rdb::length;
  const auto restore = [&](int seconds) {
    // No entries and one group, whose position and lists are all zeros; then one record.
    const std::string value = std::string(9, '\0') + length(1) + rdb::string("g") +
                              std::string(5, '\0') + length(seconds) + length(7) + length(1) +
                              rdb::string("till") + length(1) + rdb::string("a") +
                              length(99'999'999'999'999) + length(2) + length(1) + length(0);
    return client("RESTORE", "s", 0, rdb::payload(26, value, 13), "REPLACE");
  };
  CHECK(restore(0).is_error());
  REQUIRE(restore(60) == "OK");
  CHECK(client("XINFO", "STREAM", "s").at("idmp-maxsize") == 7);
  CHECK(client(send_once("a")) == "99999999999999-2");
}

TEST_CASE("a replica knows the messages that its primary has seen, whichever of them is Redis") {
  if (!has_peer(Dialect::redis_8)) return;
  const std::string cairn = server_program();
  const std::string redis = peer_program(Dialect::redis_8);
  const auto [from, to] = GENERATE_COPY(
      table<std::string, std::string>({{cairn, cairn}, {cairn, redis}, {redis, cairn}}));
  // Cairn sends its limits, and Redis expects its replica to have the same directives.
  const Command limit = command("--stream-idmp-maxsize", 2);
  const ServerProcess first(node(from, limit));
  const ServerProcess second(node(to, from == redis ? limit : Command()));
  Client primary = first.client();
  Client replica = second.client();
  follow(replica, first.port());
  make_queue(primary);
  const std::vector<Value> ids = primary.pipeline(
      {send_once("a"), send_once("b"), send_once("b"), send_once("c"), group_read("ann"),
       command("XACK", "s", "g", 2, 4), command("XNACK", "s", "g", "SILENT", "IDS", 1, 3),
       command("XTRIM", "s", "MAXLEN", 0, "ACKED")});
  CHECK(ids.back() == 2);
  await_level(primary, replica);
  CHECK_THAT(difference(contents(primary), contents(replica), Times::approximate), Equals(""));
  replica("REPLICAOF", "NO", "ONE");
  CHECK(replica(send_once("b")) == ids[1]);
  CHECK(replica(send_once("a")) != ids[0]);
}

TEST_CASE_METHOD(CairnStream, "a rollback restores the records and the order of released entries") {
  client("XCFGSET", "s", "IDMP-MAXSIZE", 2, "IDMP-DURATION", 5000);
  client.pipeline({send_once("a"), send_once("b"), group_read("ann")});
  client("XNACK", "s", "g", "FAIL", "IDS", 3, 3, 1, 2);
  client("CONFIG", "SET", "txn-workspace-max", "1mb");
  // Too large for a workspace to copy, so the changes are made in place and undone.
  client("XADD", "s", "*", "f", std::string(2 << 20, 'x'));
  const Value before = client("DUMP", "s");
  for (const Value& reply :
       client.pipeline({command("TXN", "BEGIN"), send_once("a"), send_once("c"),
                        command("XCFGSET", "s", "IDMP-MAXSIZE", 9), send_once("d"),
                        command("XNACK", "s", "g", "FATAL", "IDS", 2, 3, 4),
                        group_read("ann", "CLAIM", 0, "COUNT", 2), command("TXN", "ROLLBACK")})) {
    CHECK_FALSE(reply.is_error());
  }
  const bool is_same = client("DUMP", "s") == before;
  CHECK(is_same);
}

TEST_CASE_METHOD(CairnStream, "a scope commits of its group reads only what they showed") {
  const auto in_scope = [&](const Command& words) { return client("SCOPE", "DO", "draft", words); };
  client("SCOPE", "CREATE", "draft");
  client(group_read("ann"));
  CHECK(in_scope(group_read("bob")) == null);
  client("XNACK", "s", "g", "FAIL", "IDS", 1, 1);
  CHECK(ids_read(in_scope(group_read("cy", "CLAIM", 500'000))) == Command{"1-0"});
  client(group_read("bob"));
  client("XNACK", "s", "g", "FAIL", "IDS", 1, 2);
  client("XADD", "s", 6, "f", "v");
  CHECK(client("SCOPE", "COMMIT", "draft") == "OK");
  CHECK(client("XPENDING", "s", "g") ==
        list(5, "1-0", "5-0", list(list("ann", "3"), list("cy", "1"))));
}

}  // namespace cairn::test
