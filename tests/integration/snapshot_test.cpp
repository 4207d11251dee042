// Snapshots, and data on its way between Cairn and Redis.

#include <map>

#include "data_dir.hpp"
#include "support/rdb.hpp"
#include "workload/contents.hpp"
#include "workload/workload.hpp"

namespace cairn::test {
namespace {

void check_with_redis(const std::string& path) {
  const TempDir links;
  std::filesystem::create_symlink(kRedisServer, links / "redis-check-rdb");
  CHECK_THAT(run({links / "redis-check-rdb", path}).output, Contains("RDB looks OK"));
}

std::string stream_value(int version) {
  using rdb::length;
  const std::string id = std::string(7, '\0') + '\5' + std::string(8, '\0');  // 5-0
  const std::string time = rdb::little_endian(1'700'000'000'000, 8);
  // A master entry with the field f; 5-0 with the same fields; 7-1 with its own.
  const rdb::Items node{"2", "0", "1", "f", "0", "2", "0", "0", "a",
                        "4", "0", "2", "1", "1", "g", "b", "6"};
  std::string out = length(1) + rdb::string(id) + rdb::string(rdb::listpack(node));
  out += length(2) + length(7) + length(1);
  if (version >= 2) out += length(5) + length(0) + length(0) + length(0) + length(2);
  out += length(1) + rdb::string("group") + length(5) + length(0);
  if (version >= 2) out += length(1);
  out += length(1) + id + time + length(3);
  return out + length(1) + rdb::string("alice") + time + (version >= 3 ? time : "") + length(1) +
         id;
}

}  // namespace

TEST_CASE("random data goes from each peer to Cairn and back unchanged") {
  const Dialect dialect = GENERATE(from_range(peers_to_compare()));
  CAPTURE(dialect);
  if (!has_peer(dialect)) return;
  const int seed = GENERATE(1, 3);
  DataDir data;
  Client redis = data.start_peer(dialect, "--hz", 500);
  redis(set_encoding_limits(seed));
  fill_randomly(redis, seed, 3000, dialect);
  const Contents original = contents(redis);
  REQUIRE(original.size() > 20);
  REQUIRE(redis("SAVE") == "OK");

  Client cairn = data.start("--rdbcompression", seed == 1 ? "yes" : "no", "--rdb-dialect",
                            rdb_dialect_for(dialect));
  CHECK_THAT(difference(original, contents(cairn)), Equals(""));
  std::filesystem::remove(data / "dump.rdb");
  REQUIRE(cairn("SAVE") == "OK");
  if (dialect == Dialect::redis_7) check_with_redis(data / "dump.rdb");
  redis = data.start_peer(dialect);
  CHECK_THAT(difference(original, contents(redis)), Equals(""));
}

TEST_CASE("DUMP, RESTORE and MIGRATE carry every key between Cairn and each peer") {
  const Dialect dialect = GENERATE(from_range(peers_to_compare()));
  CAPTURE(dialect);
  if (!has_peer(dialect)) return;
  const ServerProcess cairn_server{"--rdb-dialect", rdb_dialect_for(dialect)};
  const ServerProcess redis_server(
      {.program = peer_program(dialect), .flags = {"--requirepass", "word"}});
  Client cairn = cairn_server.client();
  Client redis = redis_server.client();
  redis("AUTH", "word");
  fill_randomly(cairn, 2, 3000, dialect);
  const Contents original = contents(cairn);
  for (const auto& [place, unused] : original) {
    const auto& [db, key] = place;
    for (Client* client : {&cairn, &redis}) (*client)("SELECT", db);
    REQUIRE(cairn("MIGRATE", "127.0.0.1", redis_server.port(), "", db, 30'000, "AUTH", "word",
                  "KEYS", key, "absent") == "OK");
    REQUIRE(cairn("EXISTS", key) == 0);
    REQUIRE(redis("MIGRATE", "127.0.0.1", cairn_server.port(), key, db, 30'000, "COPY") == "OK");
  }
  CHECK_THAT(difference(original, contents(redis), Times::approximate), Equals(""));
  CHECK_THAT(difference(original, contents(cairn), Times::approximate), Equals(""));

  cairn("SET", "k", "ours");
  redis("SET", "k", "theirs");
  const Command to_redis = command("MIGRATE", "127.0.0.1", redis_server.port());
  const int db = original.rbegin()->first.first;
  CHECK(cairn(to_redis, "absent", db, 30'000) == "NOKEY");
  CHECK_THAT(cairn(to_redis, "k", db, 30'000), IsError("ERR Target instance", "NOAUTH"));
  CHECK_THAT(cairn(to_redis, "k", db, 30'000, "AUTH", "word"), IsError("ERR Target", "BUSYKEY"));
  CHECK_THAT(cairn("MIGRATE", "127.0.0.1", ReservedPort().number(), "k", 0, 100), IsError("IOERR"));
  CHECK(cairn("GET", "k") == "ours");
}

TEST_CASE("every old encoding loads as it does in Redis") {
  using namespace rdb;
  const Items items{"0",        "12",         "13",          "-100", "4000", "-30000",
                    "-8000000", "2000000000", "-9000000000", "text", "",     std::string(300, 'x')};
  const Items scored{"a", "1", "b", "2.5", "c", "inf"};
  const std::string in_seconds = '\xfd' + little_endian(2'100'000'000, 4);
  const std::string keys =
      key(9, "zipmap", string(zipmap({"f", "v", "g", "12"}))) +
      key(10, "ziplist", string(ziplist(items))) + key(12, "zset", string(ziplist(scored))) +
      key(13, "hash", string(ziplist(items))) + key(11, "set2", string(intset({-5, 7}, 2))) +
      key(11, "set4", string(intset({-70'000, 7}, 4))) +
      key(11, "set8", string(intset({-9'000'000'000, 7}, 8))) +
      key(14, "quicklist", strings({ziplist(items), ziplist({"last"})})) +
      key(18, "quicklist2", "\2\2" + string(listpack(items)) + '\1' + string("plain")) +
      key(3, "text scores", '\2' + string("a") + string("1.5") + string("b") + '\xff') +
      key(15, "stream1", stream_value(1)) + key(19, "stream2", stream_value(2)) + in_seconds +
      key(0, "int", "\xc1\x18\xfc") + "\xf8\5\xf9\7" + key(1, "list", strings(items));
  DataDir data;
  write_file(data / "dump.rdb", file(GENERATE(4, 9), keys));
  Client redis = data.start_redis();
  const Contents expected = contents(redis);
  CHECK(expected.size() == 14);
  Client cairn = data.start();
  CHECK_THAT(difference(expected, contents(cairn)), Equals(""));
}

TEST_CASE("the encodings of RDB versions 11 and 12 load") {
  DataDir data;
  write_file(
      data / "dump.rdb",
      rdb::file(12, "\xf4\1\2\3" + rdb::key(20, "set", rdb::string(rdb::listpack({"a", "5"}))) +
                        rdb::key(21, "new", stream_value(3)) +
                        rdb::key(19, "old", stream_value(2))));
  Client client = data.start();
  CHECK(client("SMEMBERS", "set") == unordered("a", "5"));
  CHECK(client("XLEN", "new") == 2);
  CHECK(client("XINFO", "STREAM", "new", "FULL") == client("XINFO", "STREAM", "old", "FULL"));
}

TEST_CASE("a snapshot that cannot be read whole stops the start, with the cause") {
  DataDir data;
  const auto refusal = [&](const std::string& bytes) {
    write_file(data / "dump.rdb", bytes);
    const std::string output = data.refusal();
    CHECK(data.run_to_end("--check").exit_code == 1);
    CHECK(read_file(data / "dump.rdb") == bytes);
    return output;
  };
  const std::string sound = rdb::file(10, rdb::key(0, "k", rdb::string("value")));
  CHECK_THAT(refusal(rdb::file(10, rdb::key(7, "doc", rdb::length(0x4d20c1f9360f1000)))),
             Contains("\"doc\"") && Contains("module type 'TSDB-TYPE'"));
  CHECK_THAT(refusal(rdb::file(12, rdb::key(23, "h", ""))), Contains("release candidate"));
  CHECK_THAT(refusal(rdb::file(14, rdb::key(28, "a", ""))), Contains("type 'array'"));
  CHECK_THAT(refusal(rdb::file(15, "")), Contains("RDB version 15"));
  CHECK_THAT(refusal(rdb::file(10, "\xfe\x20")), Contains("database 32"));
  CHECK_THAT(refusal(sound.substr(0, 14)), Contains("dump.rdb, at offset"));
  CHECK_THAT(refusal(std::string(sound).replace(14, 1, "!")), Contains("checksum"));
  CHECK_THAT(refusal(""), Contains("not an RDB file"));
}

TEST_CASE("a corrupt RESTORE payload is an error, or a value that works") {
  const ServerProcess server;
  Client client = server.client();
  Dice dice(1);
  const rdb::Items items{"a", "1", "b", "20000"};
  const std::pair<int, std::string> values[] = {{9, rdb::string(rdb::zipmap(items))},
                                                {12, rdb::string(rdb::ziplist(items))},
                                                {16, rdb::string(rdb::listpack(items))},
                                                {11, rdb::string(rdb::intset({1, 2}, 2))},
                                                {19, stream_value(2)},
                                                {4, rdb::strings(items, 2)}};
  CHECK_THAT(client("RESTORE", "k", 0, "junk"), IsError("ERR DUMP payload"));
  for (int round = 0; round < 3000; ++round) {
    auto [type, value] = values[round % std::size(values)];
    value[dice.below(value.size())] = static_cast<char>(dice.below(256));
    const Value reply = client("RESTORE", "k", 0, rdb::payload(type, value), "REPLACE");
    if (reply.is_error()) REQUIRE_THAT(reply, IsError("ERR Bad data format"));
    if (reply == "OK")
      REQUIRE(client("RESTORE", "k", 0, client("DUMP", "k").text, "REPLACE") == "OK");
  }
}

TEST_CASE("a snapshot is one point in time, whatever is written meanwhile") {
  DataDir data;
  Client client = data.start("--threads", 2);
  const int seed = GENERATE(1, 2, 3);
  fill_randomly(client, seed, 1500, equip(client, Dialect::cairn));
  std::vector<Command> ballast;
  for (int i = 0; ballast.size() < 3000; ++i) ballast.push_back(command("SETRANGE", i, 4000, i));
  client.pipeline(ballast);
  const Contents before = contents(client);

  std::vector<Command> requests{{"BGSAVE"}};
  Workload workload(seed + 10, {}, Dialect::cairn);
  for (int i = 0; i < 1000; ++i) {
    requests.insert(requests.end(), {workload.next().words, command("APPEND", 3 * i, "!"),
                                     command("RENAME", 3 * i + 1, -i)});
  }
  CHECK(client.pipeline(requests)[0] == "Background saving started");
  await_info(client, "rdb_bgsave_in_progress", "0");
  client = data.start();
  CHECK_THAT(difference(before, contents(client)), Equals(""));
}

TEST_CASE("save points and shutdown save as in Redis") {
  DataDir data;
  Client client = data.start("--save", "1 2");
  client("SET", "a", 1);
  CHECK(info_field(client, "rdb_changes_since_last_save") == "1");
  const std::int64_t started = client("LASTSAVE").integer();
  client("SET", "b", 1);
  await_info(client, "rdb_saves", "1");
  CHECK(client("LASTSAVE").integer() > started);
  data.crash();

  client = data.start("--save", "3600 1");
  CHECK(client("INCR", "b") == 2);
  client = data.start("--save", "3600 1");
  CHECK(client("INCR", "b") == 3);
  client.send("SHUTDOWN", "NOSAVE");
  CHECK(client.closed_by_server());
  client = data.start();
  CHECK(client("INCRBY", "b", 10) == 12);
  client.send("SHUTDOWN", "SAVE");
  CHECK(client.closed_by_server());

  client = data.start("--save", "3600 1");
  CHECK(client("GET", "b") == "12");
  client.pipeline({{"FLUSHALL"}, {"PING"}});
  data.crash();
  CHECK(data.start()("DBSIZE") == 0);
}

TEST_CASE("while saving fails, writes are refused and the server stays up") {
  DataDir data;
  Client client = data.start("--save", "3600 1");
  client("SET", "k", 1);
  write_file(data / "dump.rdb/in the way", "");
  CHECK_THAT(client("SAVE"), IsError("ERR", "dump.rdb"));
  CHECK_THAT(client("SET", "k", 2), IsError("MISCONF"));
  CHECK(client("GET", "k") == "1");
  CHECK_THAT(client("SHUTDOWN"), IsError("ERR Errors trying to SHUTDOWN"));
  client("CONFIG", "SET", "stop-writes-on-bgsave-error", "no");
  CHECK(client("SET", "k", 2) == "OK");
  std::filesystem::remove_all(data / "dump.rdb");
  CHECK(data.start()("GET", "k") == "2");
}

TEST_CASE("each peer's append-only files are loaded and left as they are") {
  const Dialect dialect = GENERATE(from_range(peers_to_compare()));
  CAPTURE(dialect);
  if (!has_peer(dialect)) return;
  DataDir data;
  Client redis = data.start_peer(dialect, "--appendonly", "yes", "--hz", 500,
                                 "--aof-use-rdb-preamble", GENERATE("yes", "no"));
  fill_randomly(redis, 1, 1500, dialect);
  redis("BGREWRITEAOF");
  await_info(redis, "aof_rewrite_in_progress", "0");
  fill_randomly(redis, 2, 1500, dialect);
  redis = data.start_peer(dialect, "--appendonly", "yes");
  const Contents expected = contents(redis);
  data.stop();
  const auto their_files = [&] {
    std::map<std::string, std::string> files;
    for (const auto& entry : std::filesystem::directory_iterator(data / "appendonlydir")) {
      files[entry.path()] = read_file(entry.path());
    }
    return files;
  };
  const auto before = their_files();

  Client cairn = data.start();
  CHECK_THAT(difference(expected, contents(cairn), Times::approximate), Equals(""));
  cairn = data.start("--appendonly", "yes");
  cairn("SET", "later", 1);
  data.crash();
  cairn = data.start("--appendonly", "yes");
  CHECK(cairn("DEL", "later") == 1);
  CHECK_THAT(difference(expected, contents(cairn), Times::approximate), Equals(""));
  CHECK((their_files() == before));
}

TEST_CASE("an old Redis's single append-only file loads, without its unfinished transaction") {
  DataDir data;
  write_file(data / "appendonly.aof", encode({"SET", "k", "1"}) + encode({"MULTI"}) +
                                          encode({"INCR", "k"}) + "*2\r\n$4\r\nIN");
  CHECK(data.start("--appendonly", "yes")("GET", "k") == "1");
  CHECK_THAT(data.log(), Contains("torn"));
}

TEST_CASE("a snapshot keeps how much each key was used, for Cairn and for Redis") {
  const bool by_frequency = GENERATE(false, true);
  const Command flags{"--maxmemory-policy", by_frequency ? "allkeys-lfu" : "allkeys-lru",
                      "--lfu-decay-time", "0"};
  const char* measure = by_frequency ? "FREQ" : "IDLETIME";
  DataDir data;
  Client client = data.start(flags);
  client("SET", "small", "v");
  client("SETRANGE", "large", 2'000'000, "v");
  for (const char* key : {"small", "large"})
    client("RESTORE", key, 0, client("DUMP", key).string(), "REPLACE", measure, 200);
  client("SAVE");
  for (const bool is_redis : {false, true}) {
    client = is_redis ? data.start_redis(flags) : data.start(flags);
    for (const char* key : {"small", "large"})
      CHECK(client("OBJECT", measure, key).integer() >= 199);
  }
}

}  // namespace cairn::test
