#pragma once

#include <array>
#include <charconv>
#include <cstdint>
#include <limits>
#include <optional>
#include <string>
#include <string_view>

// Numbers as Redis reads and writes them.
namespace cairn::protocol {

// Accepts only the canonical form: no spaces, plus sign, leading zeros or "-0".
inline std::optional<std::int64_t> parse_integer(std::string_view text) {
  constexpr std::size_t kMostDigits = 19;  // which cannot overflow an unsigned number
  constexpr std::uint64_t kGreatest = std::numeric_limits<std::int64_t>::max();
  const bool negative = text.starts_with('-');
  const std::string_view digits = text.substr(negative ? 1 : 0);
  if (digits.empty() || digits.size() > kMostDigits) return std::nullopt;
  if (digits[0] == '0' && text.size() > 1) return std::nullopt;
  std::uint64_t size = 0;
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

// A number's text, without allocating. A double gets 17 significant digits, or "inf" or "-inf".
class NumberText {
 public:
  explicit NumberText(std::int64_t value)
      : size_(std::to_chars(digits_.begin(), digits_.end(), value).ptr - digits_.data()) {}
  explicit NumberText(double value);

  std::string_view view() const { return {digits_.data(), size_}; }

 private:
  std::array<char, 32> digits_;
  std::size_t size_;
};

}  // namespace cairn::protocol
