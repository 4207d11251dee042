#pragma once

#include <cstdint>
#include <cstring>
#include <string>
#include <string_view>

#include "storage/persist/format_error.hpp"

namespace cairn::storage {

// Reads bytes that nobody has vouched for. Going past their end throws FormatError.
class ByteReader {
 public:
  explicit ByteReader(std::string_view bytes) : bytes_(bytes) {}

  std::size_t offset() const { return offset_; }
  std::size_t left() const { return bytes_.size() - offset_; }
  FormatError error(const std::string& cause) const { return {cause, offset_}; }

  std::string_view take(std::uint64_t size) {
    if (size > left()) throw error("the data ends too soon");
    offset_ += size;
    return {bytes_.data() + offset_ - size, size};
  }
  std::uint8_t byte() { return take(1)[0]; }

  // Numbers of 1 to 8 bytes.
  std::uint64_t little_endian(std::size_t size) {
    std::uint64_t number = 0;
    std::memcpy(&number, take(size).begin(), size);
    return number;
  }
  std::uint64_t big_endian(std::size_t size) {
    return __builtin_bswap64(little_endian(size)) >> (64 - 8 * size);
  }
  std::int64_t signed_little_endian(std::size_t size) {
    return static_cast<std::int64_t>(little_endian(size) << (64 - 8 * size)) >> (64 - 8 * size);
  }

 private:
  std::string_view bytes_;
  std::size_t offset_ = 0;
};

inline void append_little_endian(std::string& out, std::uint64_t number, std::size_t size) {
  out.append(reinterpret_cast<const char*>(&number), size);
}

inline void append_big_endian(std::string& out, std::uint64_t number, std::size_t size) {
  append_little_endian(out, __builtin_bswap64(number << (64 - 8 * size)), size);
}

}  // namespace cairn::storage
