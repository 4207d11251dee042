// What is read from a disk or a primary: RDB files, the payloads of RESTORE, and both kinds of log.

#include <map>
#include <set>

#include "fuzz/sandbox.hpp"
#include "fuzz/targets.hpp"
#include "storage/persist/format_error.hpp"
#include "storage/persist/log_format.hpp"
#include "storage/persist/rdb_file.hpp"
#include "storage/persist/rdb_value.hpp"
#include "storage/persist/redis_aof.hpp"
#include "support/rdb.hpp"
#include "support/server_process.hpp"
#include "txn/effects.hpp"
#include "workload/workload.hpp"

namespace cairn::fuzz {
namespace {

namespace log = storage::log;
namespace rdb = test::rdb;

// A value that was wrongly accepted does its harm only when it is used.
const std::map<std::string, std::string_view> kUses{
    {"string", "PFCOUNT k\nPFADD k a\nPFMERGE copy k\nAPPEND k a\n"},
    {"list", "LRANGE k 0 -1\nLINDEX k -2\nLREM k 0 a\nLINSERT k AFTER 1 a\nRPOP k 2\n"},
    {"set", "SRANDMEMBER k -3\nSADD k 1 a\nSINTER k k\nSPOP k 2\n"},
    {"hash", "HGETALL k\nHINCRBY k a 1\nHDEL k b\nHRANDFIELD k 2\n"},
    {"zset", "ZRANGE k 0 -1 WITHSCORES\nZINCRBY k 1 a\nZRANK k b\nZPOPMAX k 2\nZUNION 1 k\n"},
    {"stream",
     "XINFO STREAM k FULL\nXREVRANGE k + -\nXPENDING k group\nXREADGROUP GROUP group alice STREAMS "
     "k 0\nXAUTOCLAIM k group bob 0 0\nXREADGROUP GROUP group bob STREAMS k >\nXACK k group 1-1\n"
     "XGROUP DELCONSUMER k group alice\nXADD k * f v\nXDEL k 1-1\nXTRIM k MAXLEN 1\n"},
};

// A whole file, or else a payload without its checksum, which no fuzzer would get right.
void run_rdb(std::string_view input) {
  if (storage::rdb::is_rdb(input)) {
    try {
      storage::rdb::read_file(input, {.databases = 1});
    } catch (const storage::FormatError& error) {
      require(error.offset <= input.size(), "an error's offset is in the file");
    }
    return;
  }
  Sandbox& sandbox = Sandbox::instance();
  sandbox.send(test::encode({"RESTORE", "k", "0", storage::rdb::seal_payload(std::string(input))}));
  const auto uses = kUses.find(sandbox.client()({"TYPE", "k"}).at(0));
  if (uses == kUses.end()) return;
  sandbox.send(uses->second);
  sandbox.check_and_clear();
}

Seeds rdb_seeds() {
  const rdb::Items items{"a", "1", "b", "20000", "c", "-5000000000"};
  const std::string ziplist = rdb::string(rdb::ziplist(items));
  std::set<std::string> values{
      '\x09' + rdb::string(rdb::zipmap(items)),
      '\x0a' + ziplist,
      '\x0c' + ziplist,
      '\x0d' + ziplist,
      '\x0e' + rdb::length(1) + ziplist,
      '\x14' + rdb::string(rdb::listpack(items)),
      '\x03' + rdb::length(1) + rdb::string("a") + rdb::string("1.5"),
  };

  constexpr std::size_t kSeedBytes = 1000;
  constexpr std::size_t kTrailerBytes = 10;
  const test::ServerProcess redis({.program = test::kRedisServer});
  test::Client client = redis.client();
  client.send_raw("XADD s 1-1 f v\nXADD s 1-2 g 7\nXGROUP CREATE s group 0\n");
  client.send_raw("XREADGROUP GROUP group alice STREAMS s >\n");
  for (int i = 0; i < 4; ++i) client.read();
  for (std::uint64_t seed = 0; seed < 20; ++seed) {
    for (const std::string& key : client("KEYS", "*").strings()) {
      const std::string payload = client("DUMP", key).text;
      if (payload.size() > kTrailerBytes && payload.size() < kSeedBytes)
        values.insert(payload.substr(0, payload.size() - kTrailerBytes));
    }
    client(test::set_encoding_limits(seed));
    test::fill_randomly(client, seed, 150);
  }

  Seeds seeds(values.begin(), values.end());
  // Fields, a library, a database and its size, an expiry, an idle time and a frequency.
  const std::string opcodes = '\xfa' + rdb::string("ctime") + rdb::string("1") + '\xf5' +
                              rdb::string("code") + '\xfe' + rdb::length(0) + "\xfb\1\1\xfc" +
                              rdb::little_endian(1ULL << 42, 8) + "\xf8\1\xf9\1";
  for (std::size_t i = 0; i < values.size(); i += 16) {
    std::string file = rdb::file(10, opcodes + rdb::key(seeds[i][0], "k", seeds[i].substr(1)));
    seeds.push_back(file.replace(file.size() - 8, 8, 8, '\0'));  // which turns the checksum off
  }
  return seeds;
}

void read_effects(std::string_view payload, std::uint64_t /*offset*/) {
  try {
    txn::Effects::for_each(payload, [](storage::Db, protocol::Words effect) {
      require(!effect.empty(), "an effect has a name");
    });
  } catch (const protocol::ProtocolError& error) {
    require(*error.what() != '\0', "an error names its cause");
  }
}

std::string segment_of(const Seeds& payloads) {
  std::string records;
  for (const std::string& payload : payloads) log::frame(records, payload);
  log::stamp(records, log::kSegmentHeaderBytes);
  return log::encode({.number = 1}) + records;
}

// The input is taken as a segment, as the payload of a sound record, and as Redis's file.
void run_log(std::string_view input) {
  const auto unless_refused = [&](const auto& read) {
    try {
      require(read() <= input.size(), "what is whole is in the file");
    } catch (const storage::FormatError& error) {
      require(error.offset <= input.size(), "an error's offset is in the file");
    }
  };
  unless_refused([&]() -> std::uint64_t {
    if (log::has_torn_header(input)) return 0;
    log::read_header(input);
    return log::read_records(input, read_effects).whole_bytes;
  });
  unless_refused([&] { return storage::aof::read_commands(input, 0, [](auto, auto) {}); });

  const std::string segment = segment_of({std::string(input)});
  require(log::read_records(segment, read_effects).whole_bytes == segment.size(),
          "a record that was written can be read");
}

Seeds log_seeds() {
  const std::string effects = test::encode({"SELECT", "1"}) + test::encode({"SET", "k", "v"});
  return {segment_of({effects, effects, ""}), segment_of({effects}),
          test::read_file(test::source_path("tests/fixtures/log-1/cairn-000002.log")),
          "#TS:1\r\n" + test::encode({"MULTI"}) + effects + test::encode({"EXEC"})};
}

}  // namespace

const Target kRdb{"rdb", run_rdb, rdb_seeds};
const Target kLog{"log", run_log, log_seeds};

}  // namespace cairn::fuzz
