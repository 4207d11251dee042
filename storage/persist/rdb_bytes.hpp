#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "storage/persist/bytes.hpp"

// The lengths and strings that all of the RDB format is made from. Not thread-safe.
namespace cairn::storage::rdb {

// Up to version 11 there is one format. After that, Redis and Valkey each went their own way, and
// Valkey's versions count from 80.
enum class Dialect : std::uint8_t { redis, valkey };

inline constexpr int kOldestVersionWritten = 10;  // Redis 7.0
inline constexpr int kNewestRedisVersion = 14;    // Redis 8.8
inline constexpr int kValkeyVersion = 80;         // Valkey 9

constexpr bool is_known_version(int version) {
  return version <= kNewestRedisVersion || version == kValkeyVersion;
}
constexpr Dialect dialect_of(int version) {
  return version >= kValkeyVersion ? Dialect::valkey : Dialect::redis;
}

class Input : public ByteReader {
 public:
  using ByteReader::ByteReader;

  std::uint64_t length();
  // Points into the input, or if the string was encoded, into `scratch`.
  std::string_view string(std::string& scratch);
  std::string string();
};

enum class Compression : bool { none, lzf };

class Output {
 public:
  explicit Output(Compression compression, Dialect dialect = Dialect::redis)
      : compression_(compression), dialect_(dialect) {}

  // In which to write a value that needs more than version 10.
  Dialect dialect() const { return dialect_; }

  void byte(std::uint8_t value) { bytes.push_back(static_cast<char>(value)); }
  void length(std::uint64_t value);
  void string(std::string_view text);
  void eight_bytes(std::uint64_t value) { append_little_endian(bytes, value, 8); }

  std::string bytes;

 private:
  bool as_integer(std::string_view text);
  bool compressed(std::string_view text);

  Compression compression_;
  Dialect dialect_;
  std::string scratch_;
};

}  // namespace cairn::storage::rdb
