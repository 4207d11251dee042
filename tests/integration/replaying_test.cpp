// What one server has accepted, another repeats: whatever its limits, and whichever program it is.

#include <string>
#include <vector>

#include "replicas.hpp"
#include "support/rdb.hpp"
#include "workload/reference.hpp"
#include "workload/workload.hpp"

namespace cairn::test {
namespace {

void run_all(Client& client, const std::vector<Command>& commands) {
  for (const Value& reply : client.pipeline(commands)) {
    if (reply.is_error()) FAIL(reply);
  }
}

// Commands that Redis passes on in another form than it got them.
void write_what_is_rewritten(const ServerProcess& server) {
  Client client = server.client();
  client("CONFIG", "SET", "stream-node-max-entries", 10);
  run_all(client, std::vector(300, command("XADD", "capped", "MAXLEN", "~", 100, "LIMIT", 20, "*",
                                           "f", "v")));
  for (int id = 1; id <= 300; ++id) client("XADD", "by-id", id, "f", "v");
  run_all(client, {command("XTRIM", "by-id", "MINID", "~", 250, "LIMIT", 30),
                   command("XTRIM", "by-id", "MAXLEN", "~", 10, "LIMIT", 55),
                   command("XADD", "by-id", "MINID", "~", 200, "LIMIT", 0, "301-*", "f", "v"),
                   command("XADD", "emptied", "MAXLEN", "~", 0, "LIMIT", 5, "*", "f", "v"),
                   command("XGROUP", "CREATE", "woken", "g", "$", "MKSTREAM"),
                   command("EVAL", "redis.call('INCRBYFLOAT', 'float', 0.1)", 0),
                   command("PFADD", "sketch", "a"), command("PFCOUNT", "sketch"),
                   command("DEL", "sketch"), command("SPUBLISH", "channel", "message")});
  const std::vector<std::pair<Command, Command>> served{
      {command("BLMOVE", "from", "to", "LEFT", "RIGHT", 0), command("RPUSH", "from", 1, 2)},
      {command("BRPOPLPUSH", "old", "to", 0), command("RPUSH", "old", 1, 2)},
      {command("BLMPOP", 0, 1, "many", "LEFT", "COUNT", 2), command("RPUSH", "many", 1, 2, 3)},
      {command("BZMPOP", 0, 1, "ranks", "MAX", "COUNT", 1), command("ZADD", "ranks", 1, 1, 2, 2)},
      {command("XREADGROUP", "GROUP", "g", "c", "BLOCK", 0, "STREAMS", "woken", ">"),
       command("XADD", "woken", "*", "f", "v")}};
  Client waiter = server.client();
  for (const auto& [wait, serve] : served) {
    waiter.send(wait);
    await_info(client, "blocked_clients", "1");
    client(serve);
    CHECK_FALSE(waiter.read().is_error());
  }
}

bool has_run(Client& client, const std::string& name) {
  return client("INFO", "commandstats").text.find("cmdstat_" + name + ':') != std::string::npos;
}

struct RedisReplica {
  RedisReplica() { follow(replica, first.port()); }

  ServerProcess first{node(server_program())};
  ServerProcess second{node(kRedisServer)};
  Client primary = first.client();
  Client replica = second.client();
};

}  // namespace

TEST_CASE("every write that Redis passes on applies, from its stream and from its append-only file",
          "[sequential]") {
  DataDir data;
  Client primary =
      data.start_redis("--appendonly", "yes", "--appendfsync", "no", "--hz", 500,
                       "--repl-diskless-sync-delay", 0, "--aof-use-rdb-preamble", "no");
  const ServerProcess second;
  Client replica = second.client();
  follow(replica, data.server->port());
  write_what_is_rewritten(*data.server);
  check_converges(primary, replica);

  Workload workload(1);
  workload.exclude([](auto name) { return name.starts_with("flush"); });
  const auto generators = write_generators(replica);
  for (int round = 0; round < from_environment("TEST_ROUNDS", 20); ++round) {
    for (const Generator* generator : generators) {
      if (!generator->name.starts_with("flush")) primary(workload.next(*generator).words);
    }
  }
  check_converges(primary, replica);
  CHECK(info_field(replica, "unexpected_error_replies") == "0");

  // A rewritten file has yet other commands.
  if (GENERATE(false, true)) {
    primary("BGREWRITEAOF");
    await_info(primary, "aof_rewrite_in_progress", "0");
  }
  Client by_redis = data.start_redis("--appendonly", "yes");
  const Contents expected = contents(by_redis);
  Client by_cairn = data.start("--appendonly", "yes");
  CHECK_THAT(difference(expected, contents(by_cairn), Times::approximate), Equals(""));
}

TEST_CASE("a client still may not give LIMIT for an exact trim") {
  const ServerProcess server;
  CHECK_THAT(server.client()("XADD", "s", "MAXLEN", "=", 5, "LIMIT", 1, "*", "f", "v"),
             IsError("ERR syntax error, LIMIT cannot be used without"));
}

TEST_CASE("a replica and a log apply what their own limits would refuse a client") {
  const ServerProcess first(node(GENERATE(server_program(), std::string(kRedisServer))));
  Client primary = first.client();
  DataDir data;
  const Command strict =
      command("--appendonly", "yes", "--proto-max-bulk-len", "1mb", "--client-query-buffer-limit",
              "1mb", "--script-memory-max", "1mb", "--maxmemory", "2mb");
  Client replica = data.start(strict);
  follow(replica, first.port());
  constexpr int kBytes = 2'000'000;
  run_all(primary,
          {command("SET", "long", std::string(kBytes, 'x')), command("APPEND", "long", "y"),
           command("SETRANGE", "range", kBytes, "z"), command("SETBIT", "bit", 8 * kBytes, 1),
           command("BITFIELD", "field", "SET", "u8", 8 * kBytes, 7),
           command("FUNCTION", "LOAD",
                   "#!lua name=a\nlocal text = '" + std::string(kBytes, 'x') +
                       "'\nredis.register_function('f', function() return #text end)")});
  check_converges(primary, replica);
  CHECK(info_field(replica, "unexpected_error_replies") == "0");

  // From the log's records, and then from its base.
  for (int start = 0; start < 2; ++start) {
    Client restarted = data.start(strict);
    CHECK_THAT(difference(contents(primary), contents(restarted)), Equals(""));
    CHECK(restarted("FUNCTION", "LIST")[0][1] == "a");
    restarted("BGREWRITEAOF");
    await_info(restarted, "aof_rewrites", "1");
    restarted("CONFIG", "SET", "maxmemory", 0);
    CHECK_THAT(restarted("APPEND", "long", "y"), IsError("ERR string exceeds"));
  }
}

TEST_CASE_METHOD(RedisReplica, "a replica stores what SORT chose among ties") {
  Command members;
  for (int i = 0; i < 3000; ++i) members.push_back("m" + std::to_string(i * 7919 % 3000));
  run_all(primary, {command("SADD", "set", members), command("RPUSH", "list", members),
                    command("SET", "emptied", "old", "EX", 1000),
                    command("SET", "of-set", "old", "EX", 1000)});
  const std::vector<Command> sorts{
      command("SORT", "set", "BY", "absent:*", "ALPHA", "LIMIT", 5, 20, "STORE", "of-set"),
      command("SORT", "list", "BY", "absent:*", "ALPHA", "LIMIT", 5, 2500, "STORE", "of-list"),
      command("SORT", "set", "BY", "nosort", "GET", "#", "GET", "no:*", "STORE", "unsorted"),
      command("SORT", "absent", "STORE", "emptied"),
      command("SORT", "list", "BY", "absent:*", "ALPHA", "DESC", "STORE", "list")};
  const bool in_workspace = GENERATE(false, true);
  if (in_workspace) primary("TXN", "BEGIN");
  run_all(primary, sorts);
  if (in_workspace) CHECK(primary("TXN", "COMMIT") == "OK");
  check_converges(primary, replica);
  CHECK(replica("LLEN", "unsorted") == 6000);
  CHECK_FALSE(has_run(replica, "sort"));
}

TEST_CASE_METHOD(RedisReplica, "a replica stores the places that a search chose") {
  for (int i = 0; i < 60; ++i) {
    run_all(primary, {command("GEOADD", "places", i % 6, i % 5, "p" + std::to_string(i)),
                      command("GEOADD", "places", 6 * i - 179, 84, "polar" + std::to_string(i))});
  }
  run_all(primary,
          {command("GEOSEARCHSTORE", "any", "places", "FROMLONLAT", 2, 2, "BYRADIUS", 900, "km",
                   "COUNT", 7, "ANY"),
           command("GEORADIUS", "places", 0, 0, 900, "km", "COUNT", 3, "STORE", "ties"),
           command("GEORADIUSBYMEMBER", "places", "polar0", 3000, "km", "STOREDIST", "far")});
  check_converges(primary, replica);
  CHECK(replica("ZCARD", "any") == 7);
  for (const char* name : {"geosearchstore", "georadius", "georadiusbymember"})
    CHECK_FALSE(has_run(replica, name));
}

TEST_CASE_METHOD(RedisReplica, "a replica is given the result of arithmetic that may round") {
  run_all(
      primary,
      {command("ZADD", "a", "0.1", "m", "inf", "n"), command("ZADD", "b", "0.2", "m", 1, "n"),
       command("ZADD", "c", "0.3", "m", "-inf", "n"), command("ZADD", "whole", 3, "m"),
       command("SET", "float", "0.1", "EX", 1000), command("ZUNIONSTORE", "sum", 3, "a", "b", "c"),
       command("ZINTERSTORE", "weighted", 2, "a", "b", "WEIGHTS", 0, "0.7"),
       command("INCRBYFLOAT", "float", "0.2"), command("HINCRBYFLOAT", "hash", "f", "0.3")});
  check_converges(primary, replica);
  for (const char* name : {"zunionstore", "zinterstore", "incrbyfloat", "hincrbyfloat"})
    CHECK_FALSE(has_run(replica, name));

  // These come out the same in any order, so the short request will do.
  run_all(primary, {command("ZUNIONSTORE", "sum", 3, "whole", "whole", "whole", "WEIGHTS", 1, 2, 3),
                    command("ZINTERSTORE", "pair", 2, "a", "b")});
  check_converges(primary, replica);
  CHECK(has_run(replica, "zunionstore"));
  CHECK(has_run(replica, "zinterstore"));
}

TEST_CASE_METHOD(RedisReplica, "a replica takes the same range of names among unequal scores") {
  for (int i = 0; i < 300; ++i) primary("ZADD", "mixed", i * 37 % 11, "m" + std::to_string(i));
  run_all(primary, {command("ZRANGESTORE", "part", "mixed", "[m2", "+", "BYLEX"),
                    command("ZREMRANGEBYLEX", "mixed", "-", "[m5")});
  check_converges(primary, replica);
  CHECK(replica("ZCARD", "mixed").integer() < 300);
}

TEST_CASE_METHOD(RedisReplica, "a replica can read the functions that came in a newer payload") {
  constexpr int kLibrary = 245;
  const auto source = rdb::string("#!lua name=a\nredis.register_function('f', function() end)");
  CHECK(primary("FUNCTION", "RESTORE", rdb::payload(kLibrary, source, 11)) == "OK");
  await_level(primary, replica);
  CHECK(replica("FUNCTION", "LIST") == primary("FUNCTION", "LIST"));
}

}  // namespace cairn::test
