#include "storage/persist/crc64.hpp"

#include <array>
#include <cstring>

namespace cairn::storage {
namespace {

// Table n gives what a byte contributes once n more have followed it.
constexpr auto kTables = [] {
  constexpr std::uint64_t kPolynomial = 0x95ac9329ac4bc9b5;
  std::array<std::array<std::uint64_t, 256>, 8> tables{};
  for (std::uint64_t byte = 0; byte < 256; ++byte) {
    std::uint64_t crc = byte;
    for (auto& table : tables) {
      for (int bit = 0; bit < 8; ++bit) crc = crc >> 1 ^ (crc & 1) * kPolynomial;
      table[byte] = crc;
    }
  }
  return tables;
}();

}  // namespace

std::uint64_t crc64(std::string_view bytes, std::uint64_t crc) {
  for (; bytes.size() >= sizeof crc; bytes.remove_prefix(sizeof crc)) {
    std::uint64_t word = 0;
    std::memcpy(&word, bytes.data(), sizeof word);
    word ^= crc;
    crc = 0;
    for (std::size_t i = 0; i < sizeof word; ++i) crc ^= kTables[7 - i][word >> 8 * i & 0xff];
  }
  for (const unsigned char byte : bytes) crc = crc >> 8 ^ kTables[0][(crc ^ byte) & 0xff];
  return crc;
}

}  // namespace cairn::storage
