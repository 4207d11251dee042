#include "storage/slot.hpp"

#include <array>
#include <string>
#include <vector>

namespace cairn::storage {
namespace {

constexpr std::size_t kCrc16Stride = 4;

// Row n has each byte's CRC-16 (XMODEM) when n zero bytes follow it. So the look-ups for several
// bytes need not wait for each other.
constexpr auto kCrc16Rows = [] {
  constexpr unsigned kPolynomial = 0x1021;
  std::array<std::array<std::uint16_t, 256>, kCrc16Stride> rows{};
  for (unsigned byte = 0; byte < 256; ++byte) {
    unsigned crc = byte << 8;
    for (auto& row : rows) {
      for (int bit = 0; bit < 8; ++bit) crc = (crc << 1) ^ ((crc & 0x8000) != 0 ? kPolynomial : 0);
      row[byte] = static_cast<std::uint16_t>(crc);
    }
  }
  return rows;
}();

unsigned crc16(std::string_view bytes) {
  const auto at = [&](std::size_t index) { return static_cast<std::uint8_t>(bytes[index]); };
  unsigned crc = 0;
  for (; bytes.size() >= kCrc16Stride; bytes.remove_prefix(kCrc16Stride)) {
    crc = kCrc16Rows[3][at(0) ^ (crc >> 8)] ^ kCrc16Rows[2][at(1) ^ (crc & 0xff)] ^
          kCrc16Rows[1][at(2)] ^ kCrc16Rows[0][at(3)];
  }
  for (; !bytes.empty(); bytes.remove_prefix(1))
    crc = kCrc16Rows[0][at(0) ^ (crc >> 8)] ^ ((crc & 0xff) << 8);
  return crc;
}

}  // namespace

std::string_view hash_tag(std::string_view name) {
  const std::size_t open = name.find('{');
  if (open == std::string_view::npos) return name;
  const std::size_t close = name.find('}', open);
  const bool has_tag = close != std::string_view::npos && close > open + 1;
  return has_tag ? name.substr(open + 1, close - open - 1) : name;
}

Slot slot_of(std::string_view name) {
  return crc16(hash_tag(name)) % kSlotCount;
}

std::uint32_t number_in_slot(Slot slot) {
  static const auto numbers = [] {
    std::vector<std::uint32_t> found(kSlotCount);
    for (std::uint32_t number = 1, left = kSlotCount; left > 0; ++number) {
      std::uint32_t& first = found[slot_of(std::to_string(number))];
      if (first != 0) continue;
      first = number;
      --left;
    }
    return found;
  }();
  return numbers[slot];
}

}  // namespace cairn::storage
