// Large values go into a snapshot in pieces, while they change.

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "data_dir.hpp"
#include "large_values.hpp"
#include "replicas.hpp"
#include "workload/contents.hpp"

namespace cairn::test {
namespace {

// A BGSAVE into a pipe, which goes only as fast as the test reads.
class PacedSave {
 public:
  PacedSave(DataDir& data, Client& client) {
    const std::string path = data / "dump.rdb.cairn-tmp";
    REQUIRE(mkfifo(path.c_str(), S_IRWXU) == 0);
    client.send("BGSAVE");
    pipe_ = Descriptor(open(path.c_str(), O_RDONLY | O_CLOEXEC));
    REQUIRE_FALSE(client.read().is_error());
  }

  // Returns false at the end.
  bool advance() {
    std::string piece(64 * 1024, '\0');
    const ssize_t size = read(pipe_.get(), piece.data(), piece.size());
    REQUIRE(size >= 0);
    bytes.append(piece, 0, size);
    return size > 0;
  }

  std::string bytes;

 private:
  Descriptor pipe_;
};

struct Saving {
  Saving() { values.fill(client); }

  static void check_holds(const std::string& snapshot, const Contents& expected) {
    DataDir other;
    write_file(other / "dump.rdb", snapshot);
    Client cairn = other.start();
    CHECK_THAT(difference(expected, contents(cairn)), Equals(""));
    Client redis = other.start_redis();
    CHECK_THAT(difference(expected, contents(redis)), Equals(""));
  }

  DataDir data;
  Client client =
      data.start("--threads", 2, "--rdbcompression", "no", "--stop-writes-on-bgsave-error", "no");
  LargeValues values;
};

// Plain, or rolled back, or on a borrowed value.
std::vector<Command> random_writes(const LargeValues& values, Dice& dice) {
  std::vector<Command> writes;
  while (writes.size() < 40) writes.push_back(values.random_write(dice));
  writes.insert(writes.end(), {{"TXN", "AUTOROLLBACK", "ON"}, {"MULTI"}});
  while (writes.size() < 50) writes.push_back(values.random_write(dice));
  writes.insert(writes.end(), {{"INCRBY", "string", "fails"}, {"EXEC"}});
  writes.insert(writes.end(), {{"TXN", "BEGIN"},
                               values.random_write(dice),
                               values.random_write(dice),
                               {"TXN", dice.chance(50) ? "COMMIT" : "ROLLBACK"},
                               {"TXN", "ROLLBACK"}});
  return writes;
}

}  // namespace

TEST_CASE("a large stream's released entries and idempotency records are saved as they were") {
  const LargeValues values{.size = 16'000};
  DataDir data;
  Client client = data.start("--stream-idmp-duration", 5000);
  values.fill(client);
  client("DEL", "hash", "set", "zset", "list", "string");
  Dice dice(1);
  const auto write = [&](int count) {
    std::vector<Command> writes;
    for (int i = 0; i < count; ++i) {
      const std::int64_t id = dice.between(1, 4100);
      const std::string producer = LargeValues::member(dice.between(1, 3000));
      writes.push_back(dice.one_of({{"XNACK", "stream", "a", "FAIL", "IDS", 1, id, "FORCE"},
                                    {"XCLAIM", "stream", "a", "y", 0, id, "JUSTID"},
                                    {"XACK", "stream", "a", id},
                                    {"XADD", "stream", "IDMP", producer, id, "*", "f", "v"}})
                           .words);
    }
    client.pipeline(writes);
  };
  write(8000);
  const std::string expected = client("DUMP", "stream").string();
  PacedSave save(data, client);
  while (save.advance()) write(200);
  REQUIRE(client("DUMP", "stream").string() != expected);

  DataDir other;
  write_file(other / "dump.rdb", save.bytes);
  const bool is_same = other.start()("DUMP", "stream").string() == expected;
  CHECK(is_same);
}

TEST_CASE_METHOD(Saving, "a snapshot holds large values as they were, whatever is done to them") {
  const Contents before = contents(client);
  PacedSave save(data, client);
  Dice dice(1);
  for (int round = 0; save.advance(); ++round) {
    client.pipeline(random_writes(values, dice));
    // To another shard, for a few writes.
    const std::string key = LargeValues::kKeys[round % 6];
    Command write = values.random_write(dice);
    std::ranges::replace(write, key, std::string("moved"));
    client.pipeline({{"RENAME", key, "moved"}, write, {"EXPIRE", "moved", "1000"}});
    if (!save.advance()) break;
    client("RENAME", "moved", key);
    if (round == 10) client("XGROUP", "DELCONSUMER", "stream", "a", "x");
    if (round == 20) client("XGROUP", "DESTROY", "stream", "b");
    if (round == 21) client("XGROUP", "CREATE", "stream", "b", 0);
  }
  check_holds(save.bytes, before);
}

TEST_CASE_METHOD(Saving, "a snapshot holds large values that are emptied or deleted meanwhile") {
  const Contents before = contents(client);
  PacedSave save(data, client);
  client.pipeline(GENERATE(Catch::Generators::values<std::vector<Command>>({
      {{"SPOP", "set", "19990"},
       {"ZREMRANGEBYRANK", "zset", "5", "-1"},
       {"LTRIM", "list", "5", "9"},
       {"XTRIM", "stream", "MAXLEN", "0"},
       {"EVAL", "redis.call('SET', 'string', string.rep('x', 1200000))", "0"},  // as long as it was
       {"DEL", "hash"}},
      {{"SWAPDB", "0", "1"}, {"SELECT", "1"}, {"LPOP", "list"}, {"FLUSHALL", "ASYNC"}},
  })));
  while (save.advance()) continue;
  check_holds(save.bytes, before);
}

TEST_CASE_METHOD(Saving, "a stalled save neither copies large values nor holds up their writers") {
  const auto used = [&] { return std::stoll(info_field(client, "used_memory")); };
  const std::int64_t before = used();
  Dice dice(2);
  {
    const PacedSave save(data, client);
    for (int round = 0; round < 10; ++round) client.pipeline(random_writes(values, dice));
    CHECK(used() < before + (before / 10));
  }
  // The pipe is closed, so the save fails with values still frozen.
  await_info(client, "rdb_last_bgsave_status", "err");
  client.pipeline(random_writes(values, dice));
  REQUIRE(client("SAVE") == "OK");
  check_holds(read_file(data / "dump.rdb"), contents(client));
}

TEST_CASE("a full sync and a compaction get large values right while they are written to") {
  DataDir data;
  Client client = data.start("--threads", 2, "--appendonly", "yes");
  const LargeValues values;
  values.fill(client);
  const ServerProcess second(node(server_program()));
  Client replica = second.client();
  replica("REPLICAOF", "127.0.0.1", data.server->port());
  client("BGREWRITEAOF");
  Dice dice(3);
  REQUIRE(eventually([&] {
    client.pipeline(random_writes(values, dice));
    return info_field(replica, "master_link_status") == "up" &&
           info_field(client, "aof_rewrite_scheduled") == "0" &&
           info_field(client, "aof_rewrite_in_progress") == "0";
  }));
  await_level(client, replica);
  const Contents expected = contents(client);
  CHECK_THAT(difference(expected, contents(replica), Times::approximate), Equals(""));
  replica("REPLICAOF", "NO", "ONE");
  Client restarted = data.start("--appendonly", "yes");
  CHECK_THAT(difference(expected, contents(restarted), Times::approximate), Equals(""));
}

TEST_CASE("a large document, filter or plugin's value is saved as it was, while it changes") {
  DataDir data;
  const Command flags = command("--loadmodule", "histogram.so", "--rdbcompression", "no");
  Client client = data.start(flags, "--stop-writes-on-bgsave-error", "no");
  client("JSON.SET", "json", "$", "{}");
  client("BF.RESERVE", "bloom", "1e-9", 200'000);
  client("EVAL", R"(for i = 1, 25000 do
                      redis.call('JSON.SET', 'json', '$.m' .. i, '"' .. ('x'):rep(40) .. '"')
                      redis.call('BF.ADD', 'bloom', i)
                      redis.call('HIST.ADD', 'histogram', i * 1000003)
                    end)",
         0);
  const Contents before = contents(client);
  PacedSave save(data, client);
  for (Dice dice(1); save.advance();) {
    const std::int64_t number = dice.between(1, 30'000);
    const std::vector<Command> writes{
        command("JSON.SET", "json", fmt::format("$.m{}", number), number),
        command("BF.ADD", "bloom", -number), command("HIST.ADD", "histogram", number)};
    client("TXN", "BEGIN");
    client.pipeline(writes);
    client("TXN", "ROLLBACK");
    REQUIRE(std::ranges::none_of(client.pipeline(writes), &Value::is_error));
  }
  DataDir other;
  write_file(other / "dump.rdb", save.bytes);
  Client restored = other.start(flags);
  CHECK_THAT(difference(before, contents(restored)), Equals(""));
}

}  // namespace cairn::test
