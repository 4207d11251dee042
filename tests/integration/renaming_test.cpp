// The directive `rename-command`.
#include <string>

#include "handle.hpp"
#include "replicas.hpp"

namespace cairn::test {
namespace {

// Takes pairs of a command and its new name.
Command renaming(const Command& pairs) {
  Command flags;
  for (std::size_t at = 0; at < pairs.size(); at += 2)
    append(flags, command("--rename-command", pairs[at], pairs[at + 1]));
  return flags;
}

}  // namespace

TEST_CASE("renamed and removed commands answer as in Redis") {
  const TempDir dir;
  write_file(dir / "a.conf",
             "rename-command FLUSHDB \"\"\nrename-command get first\nrename-command first Fetch\n"
             "rename-command CONFIG cfg\nrename-command ping ping\nrename-command exec go\n");
  const ServerProcess cairn({.config_file = dir / "a.conf"});
  const ServerProcess redis({.program = kRedisServer, .config_file = dir / "a.conf"});
  Client ours = cairn.client();
  Client theirs = redis.client();
  for (const Command& request : std::vector<Command>{
           {"SET", "k", "v"},
           {"GET", "k"},
           {"first", "k"},
           {"FETCH", "k"},
           {"FETCH"},
           {"FLUSHDB"},
           {""},
           {"PING"},
           {"CONFIG"},
           {"CONFIG", "GET", "timeout"},
           {"cfg", "GET", "timeout", "rename*"},
           {"cfg", "nope"},
           {"MULTI"},
           {"fetch", "k"},
           {"go"},
           {"MULTI"},
           {"FLUSHDB"},
           {"go"},
           {"EVAL", "return redis.call('fetch', 'k')", "0"},
           {"EVAL", "return redis.call('get', 'k')", "0"},
           {"EVAL", "return redis.call('flushdb')", "0"},
           {"EVAL", "return redis.acl_check_cmd('flushdb')", "0"},
           {"COMMAND", "INFO", "get", "flushdb", "config|get", "fetch|x"},
           {"COMMAND", "GETKEYS", "fetch", "k"},
           {"COMMAND", "GETKEYS", "get", "k"},
           {"COMMAND", "LIST", "FILTERBY", "PATTERN", "flush*"},
           {"COMMAND", "LIST", "FILTERBY", "PATTERN", "[fg]et"},
           {"ACL", "SETUSER", "u", "on", "nopass", "~*", "+@all", "-fetch"},
           {"ACL", "SETUSER", "u", "on", "nopass", "~*", "+@all", "-flushdb", "-get"},
           {"ACL", "DRYRUN", "u", "fetch", "k"},
           {"ACL", "DRYRUN", "u", "get", "k"},
           {"AUTH", "u", "x"},
           {"fetch", "k"},
       }) {
    CAPTURE(request);
    CHECK(ours(request) == theirs(request));
  }
  CHECK(ours("COMMAND", "INFO", "cfg|get")[0][0] == "config|get");
  CHECK(ours("COMMAND", "COUNT") == ours("COMMAND").size());
  CHECK_THAT(to_string(ours("ACL", "CAT", "keyspace")),
             Contains("flushall") && !Contains("flushdb"));
}

TEST_CASE("a removed command cannot be reached through a handle or a scope") {
  const ServerProcess server({.flags = renaming({"DEL", "", "INCR", "up"})});
  Client client = server.client();
  client("SET", "n", 1);
  client("SCOPE", "CREATE", "s");
  for (const char* name : {"DEL", "INCR"}) {
    CHECK_THAT(Handle(client)(name, "n"), IsError("ERR unknown command"));
    CHECK_THAT(Handle(client).defer(name, "n"), IsError("ERR unknown command"));
    CHECK_THAT(client("SCOPE", "DO", "s", name, "n"), IsError("ERR unknown command"));
  }
  CHECK(client("SCOPE", "DO", "s", "up", "n") == 2);
  CHECK(client("GET", "n") == "1");
}

TEST_CASE("the log, replicas, workspaces and plugins are unaffected by renaming") {
  const Command flags = renaming({"DEL", "", "SREM", "", "SELECT", "", "MULTI", "", "EXEC", "",
                                  "GET", "", "INCRBY", "add", "FLUSHDB", "wipe", "SET", "put"});
  DataDir data;
  Client client = data.start("--appendonly", "yes", "--loadmodule", "examples.so", flags);
  const ServerProcess same({.flags = flags});
  const ServerProcess plain(node(kRedisServer));
  Client same_replica = same.client();
  Client plain_replica = plain.client();
  for (Client* replica : {&same_replica, &plain_replica}) follow(*replica, data.server->port());

  client("put", "wiped", 1);
  CHECK(client("wipe") == "OK");
  client("MSET", "alice", 100, "bob", 0, "gone", 1);
  client("PEXPIREAT", "gone", 1);
  client("SADD", "set", "only");
  CHECK(client("SPOP", "set") == "only");
  CHECK(client("TRANSFER", "alice", "bob", 30) == 70);
  CHECK(client("EVAL", "return redis.call('add', 'bob', 1)", 0) == 31);
  Handle txn(client);
  CHECK(txn("add", "bob", 1) == 32);
  txn.defer("add", "bob", 1);
  CHECK(txn.commit() == list(33));
  client("TXN", "BEGIN");
  client("put", "brief", 1);
  CHECK(client("GETDEL", "brief") == "1");
  client("add", "bob", 1);
  CHECK_FALSE(client("TXN", "COMMIT").is_error());

  const auto check_data = [](Client& holder) {
    CHECK(holder("KEYS", "*") == unordered("alice", "bob"));
    CHECK(holder("MGET", "alice", "bob") == list("70", "34"));
  };
  for (Client* replica : {&same_replica, &plain_replica}) {
    await_level(client, *replica);
    check_data(*replica);
  }
  CHECK(info_field(client, "sync_full") == "2");
  for (const Command& after_restart : {flags, Command{}}) {
    data.crash();
    client = data.start("--appendonly", "yes", after_restart);
    check_data(client);
  }
}

TEST_CASE("a replica follows a Redis that sends new names, and logs the commands' own") {
  const TempDir dir;
  write_file(dir / "a.conf", "rename-command INCR up\n");
  ServerOptions options = node(kRedisServer);
  options.config_file = dir / "a.conf";
  const ServerProcess redis(options);
  Client primary = redis.client();
  DataDir data;
  Client replica = data.start("--appendonly", "yes", renaming({"INCR", "up"}));
  follow(replica, redis.port());
  primary("up", "n");
  await_level(primary, replica);
  CHECK(replica("GET", "n") == "1");
  CHECK(data.start("--appendonly", "yes")("GET", "n") == "1");
}

TEST_CASE("CONFIG REWRITE keeps a renaming, and the slow log keeps its secrets") {
  const TempDir dir;
  const std::string lines = "rename-command CONFIG s3cret\nrename-command AUTH login\n";
  write_file(dir / "a.conf", lines);
  const ServerProcess server({.config_file = dir / "a.conf"});
  Client client = server.client();
  client("s3cret", "SET", "slowlog-log-slower-than", 0);
  client("login", "hunter2");
  client("ACL", "DRYRUN", "default", "login", "hunter2");
  client("SCOPE", "DO", "none", "COMMAND", "GETKEYS", "login", "hunter2");
  CHECK(client("s3cret", "REWRITE") == "OK");
  CHECK_THAT(read_file(dir / "a.conf"), StartsWith(lines));
  CHECK_THAT(to_string(client("SLOWLOG", "GET")),
             Contains("REWRITE") && !Contains("s3cret") && !Contains("hunter2"));
}

TEST_CASE("a renaming that cannot be made stops the start") {
  DataDir data;
  CHECK_THAT(data.refusal(renaming({"FLUSHAL", "s3cret"})),
             Contains("FLUSHAL: No such command") && !Contains("s3cret"));
  CHECK_THAT(data.refusal(renaming({"CONFIG|SET", ""})), Contains("No such command"));
  CHECK_THAT(data.refusal(renaming({"GET", "x", "SET", "X"})), Contains("already exists"));
  CHECK_THAT(data.refusal(renaming({"GET", "", "SET", "get"})), Contains("already exists"));
  CHECK_THAT(data.refusal("--rename-command", "GET"), Contains("wrong number of arguments"));
  data.start(renaming({"VADD", ""}));
  CHECK_THAT(data.log(), Contains("VADD has no effect"));
}

}  // namespace cairn::test
