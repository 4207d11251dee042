#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>
#include <string>

// Numbers in as few bytes as they need: seven bits a byte, the lowest first, and the top bit set in
// all but the last. With a `step` of -1 they are laid out, and read, from right to left.
namespace cairn::storage {

inline constexpr std::size_t kMaxVarintBytes = 10;

constexpr std::size_t varint_size(std::uint64_t number) {
  if (number < 0x80) [[likely]]
    return 1;
  return (std::bit_width(number) + 6) / 7;
}

inline char* write_varint(char* out, std::uint64_t number, int step = 1) {
  for (; number >= 0x80; number >>= 7, out += step) *out = static_cast<char>(number | 0x80);
  *out = static_cast<char>(number);
  return out + step;
}

inline void append_varint(std::string& out, std::uint64_t number) {
  char bytes[kMaxVarintBytes];
  out.append(bytes, write_varint(bytes, number) - bytes);
}

// Moves `in` past the number.
inline std::uint64_t read_varint(const char*& in, int step = 1) {
  std::uint64_t number = 0;
  for (unsigned shift = 0;; shift += 7) {
    const auto byte = static_cast<std::uint8_t>(*in);
    in += step;
    number |= std::uint64_t{byte & 0x7fU} << shift;
    if (byte < 0x80) [[likely]]
      return number;
  }
}

}  // namespace cairn::storage
