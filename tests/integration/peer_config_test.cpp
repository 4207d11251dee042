// The directives, files, users and administration of Redis 8.8 and Valkey 9.1.
#include <unistd.h>

#include <map>
#include <string>

#include "data_dir.hpp"
#include "peers.hpp"

namespace cairn::test {
namespace {

using Directives = std::map<std::string, std::string>;

Directives directives_of(Client& client) {
  const auto words = client("CONFIG", "GET", "*").strings();
  Directives all;
  for (std::size_t at = 0; at < words.size(); at += 2) all[words[at]] = words[at + 1];
  return all;
}

// A value other than `value`, or `value` if its kind cannot be told.
std::string another_value(const std::string& value) {
  if (value == "yes" || value == "no") return value == "yes" ? "no" : "yes";
  const bool is_number =
      !value.empty() && value.find_first_not_of("-0123456789") == std::string::npos;
  return is_number ? std::to_string(std::stoll(value) + 1) : value;
}

// Changes every number and switch, but for those that Cairn refuses, or that would end the test.
void change_directives(Client& peer) {
  for (const auto& [name, value] : directives_of(peer)) {
    const bool must_stay = name == "port" || name.starts_with("tls-") || name == "rdma-port" ||
                           name.starts_with("maxmemory") || name == "timeout" ||
                           name == "import-mode" || name == "appendonly" ||
                           name.ends_with("-to-write");
    if (!must_stay && another_value(value) != value)
      peer("CONFIG", "SET", name, another_value(value));
  }
}

// A peer that runs from a file of its own.
struct FiledPeer {
  explicit FiledPeer(Dialect dialect)
      : server({.program = peer_program(dialect), .config_file = empty_file()}) {}

  std::string file() const { return dir / "peer.conf"; }
  std::string empty_file() const {
    write_file(file(), "");
    return file();
  }

  TempDir dir;
  ServerProcess server;
  Client client = server.client();
};

ServerOptions from_file(const std::string& path) {
  return {.config_file = path, .flags = {"--dir", ".", "--pidfile", ""}};
}

}  // namespace

TEST_CASE("every directive of a peer is known, and takes that peer's default") {
  const Dialect dialect = GENERATE(Dialect::redis_8, Dialect::valkey_9);
  if (!has_peer(dialect)) return;
  FiledPeer peer(dialect);
  const Directives theirs = directives_of(peer.client);
  REQUIRE(theirs.size() > 200);
  std::string lines;
  for (const auto& [name, value] : theirs) {
    lines.append(name).append(" \"").append(value).append("\"\n");
  }
  write_file(peer.dir / "all.conf", lines);
  const ServerProcess cairn(from_file(peer.dir / "all.conf"));
  CHECK_THAT(cairn.log(), Contains("no effect") && Contains("max-new-connections-per-cycle"));
}

TEST_CASE("Redis 8.8's stock file loads") {
  if (!has_peer(Dialect::redis_8)) return;
  const ServerProcess cairn(from_file(source_path("build/peers/redis/etc/redis.conf")));
  CHECK_THAT(cairn.log(), Contains("no effect") && Contains("array-slice-size"));
}

TEST_CASE("what a peer's CONFIG REWRITE writes loads, with the same values and users") {
  const Dialect dialect = GENERATE(Dialect::redis_8, Dialect::valkey_9);
  const bool is_changed = GENERATE(false, true);
  if (!has_peer(dialect)) return;
  FiledPeer peer(dialect);
  Directives wanted = directives_of(peer.client);
  if (is_changed) {
    change_directives(peer.client);
    const bool is_redis = dialect == Dialect::redis_8;
    REQUIRE(peer.client("CONFIG", "SET", "loglevel", "nothing", "masterauth", "a b", "masteruser",
                        "u", "maxmemory-policy", is_redis ? "allkeys-lrm" : "allkeys-lru",
                        "notify-keyspace-events", "KEA", "shutdown-on-sigint",
                        is_redis ? "nosave now" : "nosave safe") == "OK");
  }
  REQUIRE(peer.client("ACL", "SETUSER", "ann", "on", ">word", "~a*", "+@read", "(+set ~b)") ==
          "OK");
  REQUIRE(peer.client("CONFIG", "REWRITE") == "OK");
  const Directives after = directives_of(peer.client);
  std::erase_if(wanted, [&](const auto& old) { return after.at(old.first) == old.second; });
  REQUIRE(wanted.size() >= (is_changed ? 100 : 0));

  const ServerProcess cairn(from_file(peer.file()));
  Client client = cairn.client();
  for (const auto& [name, old_value] : wanted) {
    CHECK(client("CONFIG", "GET", name) == list(name, after.at(name)));
  }
  CHECK(client("AUTH", "ann", "word") == "OK");
  CHECK(client("SET", "b", 1) == "OK");
  CHECK_THAT(client("GET", "b"), IsError("NOPERM"));
}

TEST_CASE("what would be unsafe to ignore is refused by name") {
  DataDir data;
  CHECK_THAT(data.refusal("--import-mode", "yes"), Contains("import-mode") && Contains("evicting"));
  CHECK_THAT(data.refusal("--notify-keyspace-events", "KES"), Contains("the class 'S'"));
  CHECK_THAT(data.refusal("--user", "ann", "on", "db=1", "+@all"),
             Contains("ann") && Contains("db="));
  CHECK_THAT(data.refusal("--user", "ann", "(resetdbs +get)"), Contains("resetdbs"));
  CHECK_THAT(data.refusal("--user", "ann", "+@all", "-flushal"), Contains("-flushal"));
}

TEST_CASE("an ACL rule may name any command or category of a peer") {
  const Dialect dialect = GENERATE(Dialect::redis_8, Dialect::valkey_9);
  if (!has_peer(dialect)) return;
  FiledPeer peer(dialect);
  const ServerProcess cairn;
  Client client = cairn.client();
  Command names = peer.client("COMMAND", "LIST").strings();
  for (const std::string& category : peer.client("ACL", "CAT").strings())
    names.push_back('@' + category);
  for (const std::string& name : names) {
    CHECK(client("ACL", "SETUSER", "u", '+' + name, '-' + name) == "OK");
  }
  CHECK(client("ACL", "SETUSER", "ann", "alldbs", "+@all", "-@topk", "-VADD", "-my.command") ==
        "OK");
  CHECK(client("ACL", "GETUSER", "ann").at("commands") == "+@all -@topk -vadd -my.command");
  CHECK(client("ACL", "DRYRUN", "ann", "ECHO", "x") == "OK");
  CHECK_THAT(client("ACL", "SETUSER", "ann", "+my.command"), IsError("ERR", "Unknown command"));
}

TEST_CASE("ACL LOG numbers and dates its entries") {
  if (!has_peer(Dialect::redis_8)) return;
  FiledPeer peer(Dialect::redis_8);
  const ServerProcess cairn;
  Client client = cairn.client();
  for (Client* each : {&client, &peer.client}) {
    (*each)("AUTH", "ann", "x");
    const Value first = (*each)("ACL", "LOG")[0];
    for (const char* user : {"bob", "ann"}) (*each)("AUTH", user, "x");
    const Value log = (*each)("ACL", "LOG");
    CHECK(log[0].size() == 20);
    CHECK(log[0].at("entry-id") == 0);
    CHECK(log[1].at("entry-id") == 1);
    CHECK(log[0].at("timestamp-created") == first.at("timestamp-created"));
    CHECK(log[0].at("timestamp-last-updated").integer() >=
          log[1].at("timestamp-created").integer());
    CHECK(log[0].at("timestamp-created").integer() / 1000 <= (*each)("TIME")[0].integer());
  }
}

TEST_CASE("the LRM policies go by writes, and not by reads") {
  const bool is_volatile = GENERATE(false, true);
  const ServerProcess server{"--maxmemory-policy", is_volatile ? "volatile-lrm" : "allkeys-lrm"};
  Client client = server.client();
  client("SET", "text", 1);
  client("HSET", "hash", "a", 1);
  for (const Command& write : std::vector<Command>{{"SET", "text", "2"},
                                                   {"INCR", "text"},
                                                   {"APPEND", "text", "2"},
                                                   {"HSET", "hash", "b", "2"}}) {
    CAPTURE(write);
    client("RESTORE", write[1], 0, client("DUMP", write[1]).string(), "REPLACE", "IDLETIME", 1000);
    client("GET", "text");
    client("HGET", "hash", "a");
    CHECK(client("OBJECT", "IDLETIME", write[1]).integer() >= 1000);
    client(write);
    CHECK(client("OBJECT", "IDLETIME", write[1]).integer() < 1000);
  }
  client("EXPIRE", "hash", 1000);
  client("CONFIG", "SET", "maxmemory", 1);
  CHECK(eventually([&] { return client("EXISTS", "hash") == 0; }));
  CHECK(eventually([&] { return client("EXISTS", "text") == (is_volatile ? 1 : 0); }));
}

TEST_CASE("unixsocketgroup gives the socket to a group") {
  DataDir data;
  // Only root may choose a group that it is not in.
  const std::string groups = run(command("id", "-Gn")).output;
  const std::size_t last = groups.rfind(' ') + 1;
  const std::string group =
      getuid() == 0 ? "daemon" : groups.substr(last, groups.size() - last - 1);
  data.start("--unixsocket", "s", "--unixsocketgroup", group);
  CHECK(run(command("stat", "-c", "%G", data / "s")).output == group + '\n');
  data.stop();
  CHECK_THAT(data.refusal("--unixsocketgroup", "no such"), Contains("there is no group no such"));
}

TEST_CASE("BGSAVE CANCEL stops a save, and the next one works") {
  DataDir data;
  Client client = data.start();
  CHECK_THAT(client("BGSAVE", "CANCEL"), IsError("ERR Background saving is currently not in"));
  // FLUSHDB's locks keep the save from getting anywhere before it is cancelled.
  const auto replies =
      client.pipeline({{"MULTI"}, {"FLUSHDB"}, {"BGSAVE"}, {"BGSAVE", "CANCEL"}, {"EXEC"}});
  CHECK_THAT(replies.back()[2].text, Contains("saving cancelled"));
  await_info(client, "rdb_bgsave_in_progress", "0");
  CHECK(info_field(client, "rdb_last_bgsave_status") == "ok");
  CHECK_FALSE(data.has("dump.rdb"));
  CHECK_FALSE(client("BGSAVE", "SCHEDULE").is_error());
  CHECK(eventually([&] { return data.has("dump.rdb"); }));
}

TEST_CASE("SHUTDOWN and REPLCONF take the newer servers' options") {
  ServerProcess server;
  CHECK(server.client()("REPLCONF", "rdb-no-compress", 1, "rdb-no-checksum", 1) == "OK");
  Client client = server.client();
  CHECK_THAT(client("SHUTDOWN", "FAILOVER"), IsError("ERR", "only supported in cluster mode"));
  client.send("SHUTDOWN", "NOSAVE", "SAFE");
  CHECK(client.closed_by_server());
  CHECK(server.wait() == 0);
}

}  // namespace cairn::test
