#include "storage/persist/rdb_file.hpp"

#include <charconv>

#include <fmt/core.h>

#include "storage/persist/crc64.hpp"
#include "storage/persist/rdb_plugin_value.hpp"
#include "storage/persist/rdb_value.hpp"

namespace cairn::storage::rdb {
namespace {

constexpr int kFirstVersionWithChecksum = 5;

// Opcodes, which stand in place of a value's type byte.
constexpr std::uint8_t kKeyMetadata = 243;  // in Valkey's dialect, a slot that is being imported
constexpr std::uint8_t kSlotSizes = 244;
constexpr std::uint8_t kLibrary = 245;
constexpr std::uint8_t kEarlyFunction = 246;
constexpr std::uint8_t kModuleData = 247;
constexpr std::uint8_t kIdleTime = 248;
constexpr std::uint8_t kFrequency = 249;
constexpr std::uint8_t kField = 250;
constexpr std::uint8_t kSizes = 251;
constexpr std::uint8_t kDeadline = 252;
constexpr std::uint8_t kDeadlineInSeconds = 253;
constexpr std::uint8_t kSelect = 254;
constexpr std::uint8_t kEnd = 255;
static_assert(kKeyMetadata == kFirstOpcode);

// A file starts with a name and a version, in nine bytes.
constexpr std::size_t kSignatureBytes = 9;

std::string_view magic_of(Dialect dialect) {
  return dialect == Dialect::redis ? "REDIS" : "VALKEY";
}

int read_version(Input& in) {
  const std::string_view signature = in.take(std::min(in.left(), kSignatureBytes));
  const Dialect dialect = signature.starts_with('V') ? Dialect::valkey : Dialect::redis;
  const std::string_view magic = magic_of(dialect);
  int version = 0;
  if (signature.size() == kSignatureBytes && signature.starts_with(magic)) {
    const std::string_view digits = signature.substr(magic.size());
    if (std::from_chars(digits.begin(), digits.end(), version).ptr != digits.end()) version = 0;
  }
  if (version < 1) throw FormatError("it is not an RDB file", 0);
  if (is_known_version(version) && dialect_of(version) == dialect) return version;
  throw Unsupported(fmt::format("RDB version {} is not supported: the newest is {}", version,
                                dialect == Dialect::redis ? kNewestRedisVersion : kValkeyVersion),
                    magic.size());
}

void read_field(Input& in, Header& header) {
  std::string name = in.string();
  header.fields[std::move(name)] = in.string();
}

void write_usage(Output& out, Usage usage) {
  if (usage.idle_seconds) {
    out.byte(kIdleTime);
    out.length(*usage.idle_seconds);
  }
  if (usage.frequency) {
    out.byte(kFrequency);
    out.byte(*usage.frequency);
  }
}

class FileReader {
 public:
  FileReader(std::string_view bytes, const ReadOptions& options)
      : bytes_(bytes), in_(bytes), options_(options), data_(options.databases) {}

  Dataset read() {
    constexpr std::size_t kBytesBetweenReports = 1 << 20;
    const int version = data_.header.version = read_version(in_);
    std::size_t next_report = kBytesBetweenReports;
    for (std::uint8_t byte = in_.byte(); byte != kEnd; byte = in_.byte()) {
      byte < kFirstOpcode ? read_key(byte) : read_opcode(byte);
      if (in_.offset() < next_report || !options_.progress) continue;
      options_.progress(in_.offset());
      next_report = in_.offset() + kBytesBetweenReports;
    }
    if (version >= kFirstVersionWithChecksum) {
      const std::string_view covered = bytes_.substr(0, in_.offset());
      const std::uint64_t checksum = in_.little_endian(8);
      if (checksum != 0 && checksum != crc64(covered)) {
        throw FormatError("the file's checksum is wrong", covered.size());
      }
    }
    data_.bytes = in_.offset();
    return std::move(data_);
  }

 private:
  Dialect dialect() const { return dialect_of(data_.header.version); }

  void read_opcode(std::uint8_t opcode) {
    switch (opcode) {
      case kSelect:
        return select(in_.length());
      case kSizes:
        return reserve();
      case kDeadline:
        deadline_ = Instant(std::chrono::milliseconds(in_.signed_little_endian(8)));
        return;
      case kDeadlineInSeconds:
        deadline_ = Instant(std::chrono::seconds(in_.signed_little_endian(4)));
        return;
      case kIdleTime:
        usage_.idle_seconds = in_.length();
        return;
      case kFrequency:
        usage_.frequency = in_.byte();
        return;
      case kField:
        return read_field(in_, data_.header);
      case kLibrary:
        return data_.header.libraries.push_back(in_.string());
      case kModuleData:
        throw unknown_module(TypeId::read_module_id(in_), in_);
      case kKeyMetadata:
        throw Unsupported(dialect() == Dialect::redis
                              ? "a Redis module's metadata on a key is not supported"
                              : "a snapshot from the middle of a slot migration is not supported",
                          in_.offset());
      case kEarlyFunction:
        throw Unsupported("functions of a Redis 7.0 release candidate are not supported",
                          in_.offset());
      default:  // a cluster slot, and its two sizes
        for (int i = 0; i < 3; ++i) in_.length();
    }
  }

  void select(std::uint64_t db) {
    if (db >= options_.databases) {
      throw Unsupported(
          fmt::format("it has keys in database {}, but `databases` is {}", db, options_.databases),
          in_.offset());
    }
    first_partition_ = db * kShardCount;
  }

  void reserve() {
    // The sum is bounded, so that false sizes get little memory and time.
    const std::uint64_t keys = std::min<std::uint64_t>(in_.length(), most_keys_left_);
    most_keys_left_ -= keys;
    in_.length();
    if (keys < kShardCount) return;
    for (std::size_t shard = 0; shard < kShardCount; ++shard) {
      data_.partitions[first_partition_ + shard].reserve(keys / kShardCount);
    }
  }

  void read_key(std::uint8_t type_byte) {
    const Key key(in_.string(key_scratch_), options_.sharding);
    Partition& partition = data_.partitions[first_partition_ + key.shard()];
    partition.records().prefetch_bucket(key);
    const Deadline deadline = std::exchange(deadline_, std::nullopt);
    const Usage usage = std::exchange(usage_, {});
    if (options_.skips_plugin_values && skip_plugin_value(type_byte, in_))
      return void(++data_.keys);
    Record::Ptr record = read_record(type_byte, key.name, deadline);
    if (!record) return;
    if (deadline && options_.now && *deadline < *options_.now) {
      ++data_.expired_keys;
      return;
    }
    if (options_.uses != nullptr) options_.uses->restore(*record, usage);
    if (partition.exchange(key, std::move(record))) {
      throw in_.error(shown_key(key.name) + " is there twice");
    }
    ++data_.keys;
  }

  Record::Ptr read_record(std::uint8_t type_byte, std::string_view key, Deadline deadline) {
    try {
      return read_value(in_, type_byte, key, deadline, options_.limits, dialect(), options_.types);
    } catch (const Unsupported& error) {
      throw Unsupported(shown_key(key) + ": " + error.what(), error.offset);
    }
  }

  std::string_view bytes_;
  Input in_;
  const ReadOptions& options_;
  Dataset data_;
  std::size_t most_keys_left_ = bytes_.size() / 4;
  std::size_t first_partition_ = 0;
  std::string key_scratch_;
  // What opcodes have said about the next key.
  Deadline deadline_;
  Usage usage_;
};

}  // namespace

bool is_rdb(std::string_view bytes) {
  return bytes.starts_with(magic_of(Dialect::redis)) ||
         bytes.starts_with(magic_of(Dialect::valkey));
}

Dataset read_file(std::string_view bytes, const ReadOptions& options) {
  return FileReader(bytes, options).read();
}

Header read_header(std::string_view bytes) {
  Input in(bytes);
  Header header{.version = read_version(in)};
  while (in.byte() == kField) read_field(in, header);
  return header;
}

void write_libraries(Output& out, const std::vector<std::string>& libraries) {
  for (const std::string& source : libraries) {
    out.byte(kLibrary);
    out.string(source);
  }
}

std::vector<std::string> read_libraries(std::string_view bytes) {
  std::vector<std::string> libraries;
  for (Input in(bytes); in.left() > 0;) {
    if (in.byte() != kLibrary) throw in.error("given type is not a function");
    libraries.push_back(in.string());
  }
  return libraries;
}

void Keys::add(Db db, const Record& record) {
  write_value(start(db, record, form_of(record, dialect()).id), record);
}

Output& Keys::start(Db db, const Record& record, TypeId id) {
  select(db);
  if (const Deadline deadline = record.deadline()) {
    out_.byte(kDeadline);
    out_.eight_bytes(deadline->time_since_epoch().count());
  }
  if (usage_) write_usage(out_, usage_(record));
  out_.byte(id.type_byte());
  out_.string(record.key());
  id.write_module_id(out_);
  return out_;
}

void Keys::expect(Db db, std::size_t keys, std::size_t expiring) {
  select(db);
  out_.byte(kSizes);
  out_.length(keys);
  out_.length(expiring);
}

std::string Keys::take() {
  db_.reset();
  return std::exchange(out_.bytes, {});
}

void Keys::select(Db db) {
  if (std::exchange(db_, db) == db) return;
  out_.byte(kSelect);
  out_.length(db);
}

std::string start_of_file(const Header& header) {
  Output out(Compression::none);
  const std::string_view magic = magic_of(dialect_of(header.version));
  out.bytes = fmt::format("{}{:0{}}", magic, header.version, kSignatureBytes - magic.size());
  for (const auto& [name, value] : header.fields) {
    out.byte(kField);
    out.string(name);
    out.string(value);
  }
  write_libraries(out, header.libraries);
  return std::move(out.bytes);
}

std::string end_of_file(std::optional<std::uint64_t> checksum) {
  Output out(Compression::none);
  out.byte(kEnd);
  out.eight_bytes(checksum ? crc64(out.bytes, *checksum) : 0);
  return std::move(out.bytes);
}

}  // namespace cairn::storage::rdb
