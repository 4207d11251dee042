#include <netinet/in.h>
#include <sys/socket.h>

#include <csignal>
#include <future>
#include <string>

#include "certificates.hpp"
#include "replicas.hpp"
#include "support/rdb.hpp"
#include "workload/workload.hpp"

namespace cairn::test {
namespace {

struct Pair {
  explicit Pair(const Command& primary_flags = {}, const Command& replica_flags = {})
      : first(node(server_program(),
                   command("--loadmodule", "examples.so", "--threads", 2, primary_flags))),
        second(node(server_program(), replica_flags)) {
    follow(replica, first.port());
  }

  ServerProcess first;
  ServerProcess second;
  Client primary = first.client();
  Client replica = second.client();
};

void converges(const std::string& leader, const std::string& follower) {
  const ServerProcess first(node(leader));
  const ServerProcess second(node(follower));
  const ServerProcess third(node(leader));
  Client primary = first.client();
  Client replica = second.client();
  Client chained = third.client();
  const Dialect dialect = leader == follower ? Dialect::cairn : Dialect::redis_7;
  for (Client* each : {&primary, &replica, &chained}) {
    equip(*each, dialect);
    (*each)(set_encoding_limits(1));
  }
  replica("SET", "stale", 1);
  primary("FUNCTION", "LOAD",
          "#!lua name=a\nredis.register_function{function_name='f', callback=function() return 1 "
          "end, flags={'no-writes'}}");
  fill_randomly(primary, 1, 1000, dialect);

  // While the full syncs are under way.
  auto writing = std::async(std::launch::async, [&] {
    Client writer = first.client();
    fill_randomly(writer, 2, 4000, dialect);
  });
  follow(replica, first.port());
  follow(chained, second.port());
  writing.get();
  check_converges(primary, replica);

  for (int seed = 3; seed < 3 + from_environment("TEST_SEEDS", 3); ++seed) {
    INFO("seed " << seed);
    fill_randomly(primary, seed, 600, dialect);
    primary.pipeline({{"SELECT", "1"}, {"SET", "before", "1"}});
    seed % 2 == 0 ? primary("CLIENT", "KILL", "TYPE", "REPLICA")
                  : replica("CLIENT", "KILL", "TYPE", "MASTER");
    primary("INCR", "after");
    fill_randomly(primary, 100 + seed, 600, dialect);
    check_converges(primary, replica);
    check_converges(primary, chained);
  }
  CHECK(info_field(primary, "sync_full") == "1");
  primary("CONFIG", "RESETSTAT");
  for (const char* field : {"sync_full", "sync_partial_ok"})
    CHECK(info_field(primary, field) == "0");
  CHECK(chained("FCALL_RO", "f", 0) == 1);
  for (Client* each : {&replica, &chained})
    CHECK(info_field(*each, "unexpected_error_replies") == "0");
}

}  // namespace

TEST_CASE("Cairn follows Cairn, through cut links and in a chain") {
  converges(server_program(), server_program());
}

TEST_CASE("Cairn follows Redis, through cut links and in a chain") {
  converges(kRedisServer, server_program());
}

TEST_CASE("Redis follows Cairn, through cut links and in a chain") {
  converges(server_program(), kRedisServer);
}

TEST_CASE_METHOD(Pair, "a replica without the plugin never shows half a transfer") {
  primary("MSET", "a", 1000, "b", 0);
  CHECK(primary("WAIT", 1, 0) == 1);
  auto transfers = std::async(std::launch::async, [&] {
    for (int i = 0; i < 100; ++i)
      primary.pipeline(std::vector<Command>(10, {"TRANSFER", "a", "b", "1"}));
  });
  for (Value both; both != list("0", "1000");) {
    both = replica("MGET", "a", "b");
    REQUIRE(both[0].integer() + both[1].integer() == 1000);
  }
  transfers.get();
}

TEST_CASE_METHOD(Pair, "a replica runs what only reads, and passes messages on") {
  replica("MODULE", "LOAD", "examples.so");
  CHECK(replica("ALLOCATIONS") == list(0, 0));
  CHECK(replica("EVAL", "return redis.call('EXISTS', KEYS[1])", 1, "a") == 0);
  for (const Command& request : {Command{"SET", "a", "1"},
                                 {"TRANSFER", "a", "b", "1"},
                                 {"FLUSHALL"},
                                 {"EVAL", "redis.call('DEL', 'a')", "0"},
                                 {"EVAL", "#!lua\nreturn 1", "0"}}) {
    CHECK_THAT(replica(request), IsError("READONLY"));
  }
  CHECK(replica("ROLE")[3] == "connected");
  CHECK(primary("ROLE")[2][0][1] == std::to_string(second.port()));

  Client listener = second.client();
  listener("SUBSCRIBE", "news");
  replica.send("XREAD", "BLOCK", 0, "STREAMS", "s", 0);
  primary.pipeline({{"PUBLISH", "news", "hello"}, {"XADD", "s", "*", "f", "v"}});
  CHECK(listener.read()[2] == "hello");
  CHECK(replica.read()[0][0] == "s");
}

TEST_CASE("only the primary removes an expired key, and a replica hides it meanwhile") {
  Pair pair({"--enable-debug-command", "yes"});
  pair.primary.pipeline(
      {{"DEBUG", "SET-ACTIVE-EXPIRE", "0"}, {"SET", "k", "1", "PX", "30"}, {"WAIT", "1", "0"}});
  REQUIRE(eventually(
      [&] { return pair.replica("EVAL", "return redis.call('GET', KEYS[1])", 1, "k") == null; }));
  sleep_for(std::chrono::milliseconds(250));
  CHECK(pair.replica("DBSIZE") == 1);
  pair.primary("DEBUG", "SET-ACTIVE-EXPIRE", 1);
  CHECK(eventually([&] { return pair.replica("DBSIZE") == 0; }));
}

TEST_CASE("a replica that stops is dropped at its limit, and writes go on") {
  Pair pair({"--client-output-buffer-limit", "replica 2mb 0 0"});
  pair.second.signal(SIGSTOP);
  CHECK(pair.primary.pipeline({{"SET", "k", "1"}, {"WAIT", "1", "50"}})[1] == 0);
  for (int i = 0; i < 400 && info_field(pair.primary, "connected_slaves") == "1"; ++i) {
    CHECK(pair.primary("SET", "k", std::string(200'000, 'x')) == "OK");
  }
  CHECK(info_field(pair.primary, "connected_slaves") == "0");
  pair.primary("CONFIG", "SET", "min-replicas-to-write", 1);
  CHECK_THAT(pair.primary("TRANSFER", "a", "b", 1), IsError("NOREPLICAS"));
  pair.second.signal(SIGCONT);
  CHECK(eventually([&] { return pair.primary("SET", "k", 2) == "OK"; }));
  check_converges(pair.primary, pair.replica);
  CHECK(info_field(pair.primary, "sync_full") == "2");
}

TEST_CASE("a full sync that is cut short or corrupt leaves the old data") {
  const ReservedPort port;
  const Descriptor listener(socket(AF_INET, SOCK_STREAM, 0));
  const int on = 1;
  setsockopt(listener.get(), SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
  sockaddr_in address{.sin_family = AF_INET,
                      .sin_port = htons(port.number()),
                      .sin_addr = {htonl(INADDR_LOOPBACK)}};
  REQUIRE(bind(listener.get(), reinterpret_cast<sockaddr*>(&address), sizeof address) == 0);
  listen(listener.get(), 1);

  const ServerProcess server{"--replica-serve-stale-data", "no"};
  Client replica = server.client();
  replica.pipeline({{"SET", "old", "1"}, command("REPLICAOF", "127.0.0.1", port.number())});
  CHECK_THAT(replica("GET", "old"), IsError("MASTERDOWN"));
  replica("CONFIG", "SET", "replica-serve-stale-data", "yes");

  const std::string file = rdb::file(10, rdb::key(0, "new", rdb::string("value")));
  std::string damaged = file;
  damaged[damaged.find("value")] = 'V';
  const auto offer = [&](const std::string& bytes, const char* logged) {
    const Descriptor link(accept(listener.get(), nullptr, nullptr));
    const std::string all = "+OK\r\n+OK\r\n+FULLRESYNC " + std::string(40, 'a') + " 0\r\n$" +
                            std::to_string(file.size()) + "\r\n" + bytes;
    send(link.get(), all.data(), all.size(), MSG_NOSIGNAL);
    shutdown(link.get(), SHUT_WR);
    REQUIRE(eventually([&] { return server.log().find(logged) != std::string::npos; }));
    return replica("KEYS", "*");
  };
  CHECK(offer(file.substr(0, file.size() - 1), "closed the connection") == list("old"));
  CHECK(offer(damaged, "checksum") == list("old"));
  CHECK(offer(file, "after a full sync") == list("new"));

  // A command that lacks its key is reported, and those after it still run.
  offer(file + encode({"INCR"}) + encode({"RENAME", "new", "later"}), "wrong number of arguments");
  CHECK(eventually([&] { return replica("KEYS", "*") == list("later"); }));
}

TEST_CASE_METHOD(Pair, "after a promotion the others go on without a full sync") {
  const ServerProcess third;
  Client sibling = third.client();
  follow(sibling, first.port());
  primary.pipeline({{"SELECT", "2"}, {"SET", "a", "1"}});
  await_level(primary, replica);
  await_level(primary, sibling);

  Client blocked = first.client();
  Client in_txn = first.client();
  blocked.send("BLPOP", "absent", 0);
  in_txn.pipeline({{"SCOPE", "CREATE", "s"},
                   {"SCOPE", "DO", "s", "SET", "b", "1"},
                   {"TXN", "BEGIN"},
                   {"SET", "c", "1"}});
  await_info(primary, "blocked_clients", "1");

  CHECK(
      replica.pipeline({{"MULTI"}, {"SLAVEOF", "NO", "ONE"}, {"EXEC"}, {"SET", "d", "1"}}).back() ==
      "OK");
  for (Client* each : {&primary, &sibling}) {
    follow(*each, second.port());
    check_converges(replica, *each);
  }
  CHECK(info_field(replica, "sync_partial_ok") == "2");
  CHECK_THAT(blocked.read(), IsError("UNBLOCKED"));

  primary("REPLICAOF", "NO", "ONE");
  CHECK_THAT(in_txn("GET", "c"), IsError("READONLY", "has become a replica"));
  CHECK_THAT(in_txn("TXN", "COMMIT"), IsError("READONLY", "has become a replica"));
  CHECK_THAT(in_txn("SCOPE", "COMMIT", "s"), IsError("READONLY", "has become a replica"));
  CHECK(in_txn.pipeline({{"TXN", "BEGIN"}, {"SET", "c", "1"}, {"TXN", "COMMIT"}}).back() == "OK");
}

TEST_CASE("FAILOVER loses no write, also to and from Redis") {
  const ServerProcess first(node(server_program(), {"--threads", "2"}));
  const ServerProcess second(node(GENERATE(server_program(), std::string(kRedisServer))));
  Client one = first.client();
  Client two = second.client();
  CHECK_THAT(one("FAILOVER"), IsError("ERR FAILOVER requires connected replicas"));
  follow(two, first.port());
  std::int64_t written = 0;
  const auto fail_over = [&](Client& from, Client& to, Client writer) {
    const Value before = from("GET", "n");
    auto writing = std::async(std::launch::async, [&] {
      while (!writer("INCR", "n").is_error()) ++written;
    });
    REQUIRE(eventually([&] { return from("GET", "n") != before && from("FAILOVER") == "OK"; }));
    writing.get();
    await_info(from, "master_failover_state", "no-failover");
    CHECK(to("INCR", "n") == ++written);
    check_converges(to, from);
  };
  fail_over(one, two, first.client());
  fail_over(two, one, second.client());
  CHECK(info_field(one, "sync_full") == "1");
}

TEST_CASE_METHOD(Pair, "a FAILOVER that cannot finish times out, or is aborted") {
  second.signal(SIGSTOP);
  primary("SET", "k", 1);
  CHECK(primary.pipeline({{"FAILOVER", "TIMEOUT", "50"}, {"INCR", "k"}}) ==
        std::vector<Value>{{Value::Type::status, "OK"}, {Value::Type::integer, "2"}});
  primary("FAILOVER", "TO", "127.0.0.1", second.port());
  CHECK(info_field(primary, "master_failover_state") == "waiting-for-sync");
  CHECK(primary("FAILOVER", "ABORT") == "OK");
  CHECK(primary("INCR", "k") == 3);
  second.signal(SIGCONT);
  check_converges(primary, replica);
}

TEST_CASE("a replica logs in, over TLS") {
  const Certificates files;
  const ReservedPort port;
  const ReservedPort unused;
  const bool is_redis_first = GENERATE(false, true);
  const ServerProcess first(
      node(is_redis_first ? kRedisServer : server_program(), files.flags(port.number())));
  const ServerProcess second(
      node(server_program(), command(files.flags(unused.number()), "--tls-replication", "yes",
                                     "--masteruser", "copy", "--masterauth", "wrong")));
  Client primary = first.client();
  Client replica = second.client();
  primary.pipeline({{"ACL", "SETUSER", "copy", "on", ">word", "+psync", "+replconf", "+ping"},
                    {"SETRANGE", "k", "3000000", "x"}});
  replica("REPLICAOF", "127.0.0.1", port.number());
  REQUIRE(eventually([&] { return second.log().find("WRONGPASS") != std::string::npos; }));
  replica("CONFIG", "SET", "masterauth", "word");
  await_level(primary, replica);
  primary("SET", "large", std::string(3'000'000, 'y'));
  check_converges(primary, replica);
}

TEST_CASE("a replica's own log has what it was sent, as WAITAOF says") {
  const ServerProcess first;
  Client primary = first.client();
  primary("SET", "synced", 1);
  DataDir data;
  const Command flags{"--appendonly", "yes", "--appendfsync", GENERATE("always", "everysec")};
  Client replica = data.start(flags);
  replica("SET", "stale", 1);
  follow(replica, first.port());
  primary("SET", "streamed", 1);
  CHECK(primary("WAITAOF", 0, 1, 0) == list(0, 1));
  data.crash();
  CHECK(data.start(flags)("KEYS", "*") == unordered("synced", "streamed"));
}

TEST_CASE("SYNC sends a snapshot and then the writes") {
  const ServerProcess server(node(server_program()));
  Client client = server.client();
  client("SET", "early", 1);
  Client old = server.client();
  old.send("SYNC");
  std::string sent;
  const auto read_up_to = [&](std::string_view end) {
    while (!sent.ends_with(end)) sent += old.read_raw(1);
  };
  read_up_to("early");
  client("SET", "late", 1);
  read_up_to("$4\r\nlate");
  CHECK_THAT(sent, Contains("REDIS0010") && !Contains("FULLRESYNC"));
}

TEST_CASE("redis-cli --rdb gets a snapshot") {
  const ServerProcess server;
  Client client = server.client();
  fill_randomly(client, 1, 500);
  client("FUNCTION", "LOAD", "#!lua name=a\nredis.register_function('f', function() return 1 end)");
  DataDir data;
  CHECK(run(command("redis-cli", "-p", server.port(), "--rdb", data / "dump.rdb")).exit_code == 0);
  Client copy = data.start_redis();
  CHECK_THAT(difference(contents(client), contents(copy), Times::approximate), Equals(""));

  CHECK(run(command("redis-cli", "-p", server.port(), "--functions-rdb", data / "dump.rdb"))
            .exit_code == 0);
  copy = data.start_redis();
  CHECK(copy("DBSIZE") == 0);
  CHECK(copy("FCALL", "f", 0) == 1);
}

}  // namespace cairn::test
