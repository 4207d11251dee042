#pragma once

#include <array>
#include <bit>
#include <charconv>
#include <cstdint>
#include <cstring>
#include <limits>
#include <optional>
#include <string>
#include <string_view>

// Numbers as Redis reads and writes them.
namespace cairn::protocol {

// The value of the eight digits at `text`, all in one go, or -1 if one is no digit.
inline std::int64_t parse_eight_digits(const char* text) {
  std::uint64_t bytes = 0;
  std::memcpy(&bytes, text, sizeof bytes);
  const std::uint64_t ones = bytes ^ 0x3030303030303030;
  // Adding 0x76 carries a byte above 9 into its top bit.
  if (((ones | (ones + 0x7676767676767676)) & 0x8080808080808080) != 0) return -1;
  // Each step joins neighbouring groups.
  const std::uint64_t twos = (ones * (10 << 8 | 1) >> 8) & 0x00ff00ff00ff00ff;
  const std::uint64_t fours = (twos * (100 << 16 | 1) >> 16) & 0x0000ffff0000ffff;
  return static_cast<std::int64_t>(fours * (10'000ULL << 32 | 1) >> 32);
}

// Accepts only the canonical form: no spaces, plus sign, leading zeros or "-0". A call would return
// the optional through memory, and stall on reading it back.
[[gnu::always_inline]] inline std::optional<std::int64_t> parse_integer(std::string_view text) {
  constexpr std::size_t kMostDigits = 19;  // which cannot overflow an unsigned number
  constexpr std::uint64_t kGreatest = std::numeric_limits<std::int64_t>::max();
  const bool negative = text.starts_with('-');
  std::string_view digits = text.substr(negative ? 1 : 0);
  if (digits.empty() || digits.size() > kMostDigits) return std::nullopt;
  if (digits[0] == '0' && text.size() > 1) return std::nullopt;
  std::uint64_t size = 0;
  if (digits.size() >= 8) {
    const std::int64_t first = parse_eight_digits(&digits.front());
    if (first < 0) return std::nullopt;
    size = first;
    digits.remove_prefix(8);
  }
  for (const char digit : digits) {
    if (digit < '0' || digit > '9') return std::nullopt;
    size = (10 * size) + (digit - '0');
  }
  if (size > kGreatest + (negative ? 1 : 0)) return std::nullopt;
  return static_cast<std::int64_t>(negative ? -size : size);
}

// Accepts what strtod does, but for NaN, leading space and values out of range.
std::optional<double> parse_double(std::string_view text);
std::optional<long double> parse_long_double(std::string_view text);
// Accepts all that strtod does but NaN, even an empty text, as ranges of scores and SORT do.
std::optional<double> parse_loose_double(std::string_view text);

// Fixed notation without trailing zeros, as INCRBYFLOAT stores it.
std::string format_long_double(long double value);

// As std::to_chars, but with no branch on each digit. It may write to all of 24 bytes.
inline char* write_integer(char* out, std::int64_t value) {
  constexpr std::uint64_t kEightDigits = 100'000'000;
  // One a byte, the first in the lowest: each step halves the groups.
  const auto digits_of = [](std::uint64_t number) {
    const std::uint64_t fours = number / 10'000 | number % 10'000 << 32;
    const std::uint64_t hundreds = fours * 10'486 >> 20 & 0x7f0000007f;
    const std::uint64_t twos = hundreds | (fours - 100 * hundreds) << 16;
    const std::uint64_t tens = twos * 103 >> 10 & 0x000f000f000f000f;
    return tens | (twos - 10 * tens) << 8;
  };
  const auto write = [&](std::uint64_t digits, int skipped) {
    digits = (digits | 0x3030303030303030) >> 8 * skipped;
    std::memcpy(out, &digits, sizeof digits);
    out += sizeof digits - skipped;
  };
  const auto size = static_cast<std::uint64_t>(value);
  if (size >= kEightDigits * kEightDigits) return std::to_chars(out, out + 24, value).ptr;
  const std::uint64_t first = size < kEightDigits ? size : size / kEightDigits;
  if (first < 100) {  // as most lengths and counts are
    const auto tens = static_cast<unsigned>(first) / 10;
    *out = static_cast<char>('0' + tens);
    out += tens != 0 ? 1 : 0;
    *out++ = static_cast<char>('0' + (first - (10 * tens)));
  } else {
    const std::uint64_t digits = digits_of(first);
    write(digits, std::countr_zero(digits) / 8);
  }
  if (size >= kEightDigits) write(digits_of(size % kEightDigits), 0);
  return out;
}

// How many significant digits a double is written with: 0.10000000000000001 as in Redis 7.0, or the
// fewest that read back as the same number, 0.1, as in later servers.
enum class Digits : std::uint8_t { seventeen, fewest };

// A number's text, without allocating. An infinity is "inf" or "-inf".
class NumberText {
 public:
  explicit NumberText(std::int64_t value)
      : size_(write_integer(digits_.data(), value) - digits_.data()) {}
  explicit NumberText(double value, Digits digits = Digits::seventeen);

  std::string_view view() const { return {digits_.data(), size_}; }

 private:
  std::array<char, 32> digits_;
  std::size_t size_;
};

}  // namespace cairn::protocol
