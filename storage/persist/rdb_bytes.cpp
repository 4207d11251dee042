#include "storage/persist/rdb_bytes.hpp"

#include <limits>
#include <utility>

#include "protocol/numbers.hpp"

extern "C" {
#include <lzf.h>
}

namespace cairn::storage::rdb {
namespace {

// A length's first byte: 00 and 6 bits, 01 and 14 bits, or one of these.
constexpr std::uint8_t kFourteenBits = 0x40;
constexpr std::uint8_t kFourBytes = 0x80;
constexpr std::uint8_t kEightBytes = 0x81;
// In place of a string's length.
constexpr std::uint8_t kInteger = 0xc0;  // plus 0, 1 or 2 for 1, 2 or 4 bytes
constexpr std::uint8_t kLzf = 0xc3;

constexpr std::uint64_t kLargestForLzf = std::numeric_limits<unsigned>::max();

std::uint64_t length_after(std::uint8_t first, Input& in) {
  if (first < kFourteenBits) return first;
  if (first < kFourBytes) return (first - kFourteenBits) << 8 | in.byte();
  if (first > kEightBytes) throw in.error("a length has an unknown encoding");
  return in.big_endian(first == kFourBytes ? 4 : 8);
}

void decompress(Input& in, std::string& out) {
  // Three bytes stand for 264 at most, so a false size gets no memory.
  constexpr std::uint64_t kBestRatio = 88;
  const std::uint64_t packed_size = in.length();
  const std::uint64_t size = in.length();
  const std::string_view packed = in.take(packed_size);
  if (size > 0 && size <= kBestRatio * packed_size &&
      std::max(size, packed_size) <= kLargestForLzf) {
    out.resize(size);
    if (lzf_decompress(packed.data(), packed.size(), out.data(), out.size()) == size) return;
  }
  throw in.error("a compressed string is corrupt");
}

}  // namespace

std::uint64_t Input::length() {
  return length_after(byte(), *this);
}

std::string_view Input::string(std::string& scratch) {
  const std::uint8_t first = byte();
  if (first < kInteger || first > kLzf) return take(length_after(first, *this));
  if (first == kLzf) {
    decompress(*this, scratch);
  } else {
    scratch = protocol::NumberText(signed_little_endian(1U << (first - kInteger))).view();
  }
  return scratch;
}

std::string Input::string() {
  std::string scratch;
  return std::string(string(scratch));
}

void Output::length(std::uint64_t value) {
  if (value < kFourteenBits) return byte(value);
  if (value < 1 << 14) return append_big_endian(bytes, kFourteenBits << 8 | value, 2);
  const bool is_long = value >> 32 != 0;
  byte(is_long ? kEightBytes : kFourBytes);
  append_big_endian(bytes, value, is_long ? 8 : 4);
}

void Output::string(std::string_view text) {
  if (as_integer(text) || compressed(text)) return;
  length(text.size());
  bytes.append(text);
}

bool Output::as_integer(std::string_view text) {
  const auto number = protocol::parse_integer(text);
  if (!number || !std::in_range<std::int32_t>(*number)) return false;
  const int doublings = (std::in_range<std::int8_t>(*number) ? 0 : 1) +
                        (std::in_range<std::int16_t>(*number) ? 0 : 1);
  byte(kInteger + doublings);
  append_little_endian(bytes, *number, 1U << doublings);
  return true;
}

bool Output::compressed(std::string_view text) {
  constexpr std::size_t kTooShortToGain = 20;
  constexpr std::size_t kLeastGain = 4;
  if (compression_ == Compression::none) return false;
  if (text.size() <= kTooShortToGain || text.size() > kLargestForLzf) return false;
  scratch_.resize(text.size() - kLeastGain);
  const unsigned size = lzf_compress(text.data(), text.size(), scratch_.data(), scratch_.size());
  if (size == 0) return false;
  byte(kLzf);
  length(size);
  length(text.size());
  bytes.append(scratch_, 0, size);
  return true;
}

}  // namespace cairn::storage::rdb
