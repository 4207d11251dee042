// The log of transactions, and what else a restart brings back.

#include <sys/resource.h>

#include "data_dir.hpp"
#include "stage.hpp"
#include "workload/contents.hpp"
#include "workload/workload.hpp"

namespace cairn::test {
namespace {

Command logging(const char* policy = "everysec") {
  return {"--appendonly", "yes", "--appendfsync", policy};
}

// Files can grow no further, as on a full disk.
void limit_file_size(const ServerProcess& server, rlim_t bytes) {
  const rlimit limit{bytes, RLIM_INFINITY};
  checked(prlimit(server.pid(), RLIMIT_FSIZE, &limit, nullptr), "prlimit");
}

}  // namespace

TEST_CASE("the log brings every type back, before and after a compaction") {
  DataDir data;
  const Command flags = logging(GENERATE("everysec", "no"));
  Client client = data.start(flags);
  const Dialect dialect = equip(client, Dialect::cairn);
  for (int round = 1; round <= 3; ++round) {
    fill_randomly(client, round, 1500, dialect);
    if (round == 2) CHECK_THAT(client("BGREWRITEAOF").text, Contains("rewriting started"));
    fill_randomly(client, round + 10, 700, dialect);
    await_info(client, "aof_rewrite_in_progress", "0");
    const Contents expected = contents(client);
    data.crash();
    client = data.start(flags);
    REQUIRE_THAT(difference(expected, contents(client), Times::approximate), Equals(""));
  }
  CHECK(data.has("cairn-000002.rdb"));
  CHECK_FALSE(data.has("cairn-000001.log"));
}

TEST_CASE("a key that was renewed before it expired outlives a restart") {
  DataDir data;
  Client client = data.start(logging());
  client.pipeline({{"MULTI"},
                   {"SET", "kept", "1", "PX", "50"},
                   {"INCR", "kept"},
                   {"PERSIST", "kept"},
                   {"SET", "gone", "1", "PX", "50"},
                   {"INCR", "gone"},
                   {"EXEC"}});
  data.crash();
  sleep_for(std::chrono::milliseconds(60));
  CHECK(data.start(logging())("MGET", "kept", "gone") == list("2", null));
}

TEST_CASE("the log can be turned on and off while the server runs, and compacts itself") {
  DataDir data;
  Client client = data.start();
  client("SET", "before", 1);
  CHECK(client("CONFIG", "SET", "appendonly", "yes", "auto-aof-rewrite-min-size", "10kb") == "OK");
  client("SET", "during", 1);
  CHECK(client("COMMITAOF") == "OK");
  await_info(client, "aof_rewrites", "1");
  client("SET", "large", std::string(20'000, 'x'));
  await_info(client, "aof_rewrites", "2");
  data.crash();

  client = data.start(logging());
  CHECK(client("DBSIZE") == 3);
  client.pipeline({{"CONFIG", "SET", "appendonly", "no"}, {"SET", "after", "1"}, {"SAVE"}});
  data.crash();
  CHECK(data.start(logging())("DBSIZE") == 4);
}

TEST_CASE("WAITAOF and COMMITAOF wait for the disk") {
  const ServerProcess server({.flags = logging("no")});
  Client client = server.client();
  client("SET", "k", 1);
  CHECK(client("WAITAOF", 1, 0, 0) == list(1, 0));
  client("SET", "k", 2);
  CHECK(client("COMMITAOF") == "OK");
  CHECK(client("WAITAOF", 1, 1, 10) == list(1, 0));
  CHECK(client.pipeline({{"SET", "k", "3"}, {"MULTI"}, {"WAITAOF", "1", "0", "0"}, {"EXEC"}})[3][0]
            .size() == 2);
  CHECK_THAT(client("WAITAOF", 1, 0, -1), IsError("ERR timeout is negative"));
  client("CONFIG", "SET", "appendonly", "no");
  CHECK_THAT(client("WAITAOF", 1, 0, 0), IsError("ERR WAITAOF cannot be used"));
  CHECK_THAT(client("COMMITAOF"), IsError("ERR COMMITAOF cannot be used"));
  CHECK(client("WAITAOF", 0, 0, 0) == list(0, 0));
}

TEST_CASE("futures complete with the log on or off") {
  DataDir data;
  const bool logs = GENERATE(false, true);
  const Command flags =
      command("--loadmodule", "deposits.so", logs ? logging("always") : Command{});
  Client client = data.start(flags);
  CHECK(client("DEPOSIT", 5, "a", "b", "a") == list(5, 5, 10));
  CHECK(client("DEPOSIT.EACH", 1, "a", "b") == list(11, 6));
  data.crash();
  CHECK(data.start(flags)("MGET", "a", "b") == (logs ? list("11", "6") : list(null, null)));
}

TEST_CASE("a torn last record is dropped, and damage before it stops the start") {
  DataDir data;
  Client client = data.start(logging());
  for (const char* value : {"first", "second", "third"}) client("RPUSH", "k", value);
  data.crash();
  const std::string path = data / "cairn-000001.log";
  const std::string whole = read_file(path);

  SECTION("torn") {
    write_file(path, whole.substr(0, whole.size() - 3));
    CHECK_THAT(data.refusal("--aof-load-truncated", "no"), Contains("torn"));
    CHECK(data.start(logging())("RPUSH", "k", "again") == 3);
    CHECK_THAT(data.log(), Contains("cairn-000001.log, at offset") && Contains("torn"));
    CHECK(data.start(logging())("LRANGE", "k", 0, -1) == list("first", "second", "again"));
  }
  SECTION("damaged") {
    const std::string damaged = std::string(whole).replace(whole.find("second"), 1, "S");
    write_file(path, damaged);
    const std::string place =
        "cairn-000001.log, at offset " + std::to_string(whole.find("first") + 7);
    CHECK_THAT(data.refusal(logging()), Contains(place) && Contains("--repair"));
    const Finished check = data.run_to_end("--check");
    CHECK(check.exit_code == 1);
    CHECK_THAT(check.output, Contains(place));
    CHECK(read_file(path) == damaged);

    CHECK(data.run_to_end("--repair").exit_code == 0);
    CHECK(read_file(path + ".original") == damaged);
    CHECK(data.run_to_end("--check").exit_code == 0);
    CHECK(data.start(logging())("LRANGE", "k", 0, -1) == list("first"));
  }
  SECTION("without its base") {
    std::filesystem::remove(data / "cairn-000001.rdb");
    CHECK_THAT(data.refusal(logging()), Contains("cairn-000001.rdb is missing"));
  }
  SECTION("with appendonly off") {
    CHECK(data.start()("LLEN", "k") == 3);
    CHECK_THAT(data.log(), Contains("there is a log"));
  }
}

TEST_CASE("on a full disk writes get MISCONF, reads go on, and both recover") {
  DataDir data;
  Client client = data.start(logging("always"), "--loadmodule", "examples.so");
  client("MSET", "safe", 1, "other", 1);
  limit_file_size(*data.server, std::filesystem::file_size(data / "cairn-000001.log") + 10);
  CHECK_THAT(client("SET", "doubtful", 1), IsError("MISCONF"));
  CHECK_THAT(client("TRANSFER", "safe", "other", 1), IsError("MISCONF"));
  CHECK_THAT(client("COMMITAOF"), IsError("MISCONF"));
  CHECK_THAT(client("GET", "doubtful"), IsError("MISCONF"));
  CHECK(client("GET", "safe") == "1");
  CHECK(info_field(client, "aof_last_write_status") == "err");

  limit_file_size(*data.server, RLIM_INFINITY);
  CHECK(eventually([&] { return client("SET", "later", 1) == "OK"; }));
  data.crash();
  CHECK(data.start(logging())("MGET", "safe", "later") == list("1", "1"));
}

TEST_CASE("a second server on the same directory is refused") {
  DataDir data;
  Client client = data.start();
  CHECK_THAT(data.refusal(), Contains("in use by another server"));
  CHECK(data.run_to_end("--repair").exit_code == 1);
  CHECK(client("PING") == "PONG");
}

TEST_CASE("registrations survive a restart with their ids, and data outlives its plugin") {
  const Stage::PluginDir plugins;
  DataDir data;
  const Command flags = command(logging(), "--plugin-dir", plugins.path());
  Client client = data.start(flags);
  for (const char* name : {"DROPPED", "PAY"}) {
    REQUIRE(client("REGISTERCS", "TXN", name, 3, "Transfer", "SRC", "examples.so") == "OK");
  }
  client.pipeline(
      {{"PROC", "DROP", "DROPPED"}, {"MODULE", "LOAD", "probes.so"}, {"SET", "a", "9"}});
  const Value registered = client("PROC", "LIST");
  data.crash();

  client = data.start(flags);
  CHECK(client("PROC", "LIST") == registered);
  CHECK(client("MODULE", "LIST").size() == 2);
  CHECK(client("RUNTXP", 1, "a", "b", 4) == 5);

  std::filesystem::remove(plugins / "examples.so");
  std::filesystem::create_symlink(examples_plugin(), plugins / "examples.so");
  client = data.start(flags);
  CHECK_THAT(data.log(), Contains("PAY is not restored") && Contains("plugin-dir"));
  CHECK_THAT(client("PAY", "a", "b", 1), IsError("ERR unknown command"));
  CHECK(client("MGET", "a", "b") == list("5", "4"));

  std::filesystem::remove(plugins / "examples.so");
  write_file(plugins / "examples.so", read_file(examples_plugin()));
  CHECK(data.start(flags)("RUNTXP", 1, "a", "b", 1) == 4);
}

// tests/fixtures/README.md says what is in them.
TEST_CASE("the files of each format version open whole") {
  const std::string fixture = GENERATE("log-1", "snapshot-1");
  DataDir data;
  std::filesystem::copy(source_path("tests/fixtures/" + fixture), data.path());
  Client client = data.start();
  CHECK(client("DBSIZE") == 7);
  CHECK(client("MGET", "alice", "bob") == list("70", "30"));
  CHECK(client("LRANGE", "list", 0, -1) == list("a", "b", "c"));
  CHECK(client("HGETALL", "hash") == list("f", "v"));
  CHECK(client("SMEMBERS", "set") == unordered("1", "x"));
  CHECK(client("ZRANGE", "zset", 0, -1, "WITHSCORES") == list("m", "1.5"));
  CHECK(client("XPENDING", "stream", "group") == list(1, "1-1", "1-1", list(list("reader", "1"))));
  CHECK(client("RUNTXP", 0, "alice", "bob", 5) == 65);
  client("SELECT", 3);
  CHECK(client("PEXPIRETIME", "expiring") == 32'503'680'000'000);
}

TEST_CASE("the files that hold newer features open whole") {
  const std::string fixture = GENERATE("snapshot-12", "snapshot-14", "snapshot-80", "log-1-newer");
  DataDir data;
  std::filesystem::copy(source_path("tests/fixtures/" + fixture), data.path());
  Client client = data.start();
  CHECK(client("HGETALL", "hash") == list("plain", "1", "timed", "2"));
  CHECK(client("HPEXPIRETIME", "hash", "FIELDS", 2, "plain", "timed") ==
        list(-1, 32'503'680'000'000));
  const bool has_stream = fixture == "snapshot-14" || fixture == "log-1-newer";
  CHECK(client("DBSIZE") == (has_stream ? 2 : 1));
  if (!has_stream) return;
  CHECK(client("XPENDING", "stream", "group", "-", "+", 9) == list(list("1-1", "", -1, 1)));
  CHECK_THAT(to_string(client("XINFO", "STREAM", "stream")), Contains("86400"));
}

}  // namespace cairn::test
