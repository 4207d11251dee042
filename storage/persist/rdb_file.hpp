#pragma once

#include <functional>
#include <map>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "storage/partition.hpp"
#include "storage/persist/rdb_bytes.hpp"
#include "storage/types/builtin_types.hpp"
#include "storage/use_tracker.hpp"

// Whole RDB files. Not thread-safe.
namespace cairn::storage::rdb {

// What a file holds besides keys.
struct Header {
  std::map<std::string, std::string, std::less<>> fields;
  std::vector<std::string> libraries;  // the source of each library of functions
  int version = kOldestVersionWritten;
};

// A file's contents, apart from the store until they are known to be whole.
struct Dataset {
  explicit Dataset(std::size_t databases) : partitions(databases * kShardCount) {}

  Header header;
  std::vector<Partition> partitions;  // in the store's order
  std::size_t keys = 0;
  std::size_t expired_keys = 0;  // that were left out
  std::size_t bytes = 0;         // of the input; an append-only file goes on after them
};

struct ReadOptions {
  std::size_t databases = 0;
  const EncodingLimits& limits = kDefaultEncodingLimits;
  const UseTracker* uses = nullptr;
  // Keys that expire before this are left out. Give none if commands follow, as they may use them.
  Deadline now;
  // Is called with the offset every megabyte or so, and may throw to stop the read.
  std::function<void(std::size_t)> progress;
  // A file that has a value of any other type is refused.
  const TypeRegistry& types = builtin_types();
  // For checking a file: values of plugins' types are counted, and left out.
  bool skips_plugin_values = false;
  Sharding sharding = Sharding::by_hash;
};

// Whether the bytes start as an RDB file does, of any version.
bool is_rdb(std::string_view bytes);

// These throw FormatError or Unsupported.
Dataset read_file(std::string_view bytes, const ReadOptions& options);
Header read_header(std::string_view bytes);

// The contents of a payload of FUNCTION DUMP.
void write_libraries(Output& out, const std::vector<std::string>& libraries);
std::vector<std::string> read_libraries(std::string_view bytes);

// What to save of how much a key has been used. Empty to save nothing.
using UsageOf = std::function<Usage(const Record&)>;

// A run of keys, which may stand anywhere between a file's start and its end.
class Keys {
 public:
  Keys(Compression compression, Dialect dialect, UsageOf usage)
      : out_(compression, dialect), usage_(std::move(usage)) {}

  Dialect dialect() const { return out_.dialect(); }

  void add(Db db, const Record& record);
  // Writes all that comes before the record's value, and returns the output for the value.
  Output& start(Db db, const Record& record, TypeId id);
  void expect(Db db, std::size_t keys, std::size_t expiring);
  std::size_t bytes() const { return out_.bytes.size(); }
  std::string take();

 private:
  void select(Db db);

  Output out_;
  UsageOf usage_;
  std::optional<Db> db_;
};

std::string start_of_file(const Header& header);
// `checksum` covers all of the file's earlier bytes. Give none to turn the check off.
std::string end_of_file(std::optional<std::uint64_t> checksum);

}  // namespace cairn::storage::rdb
