#pragma once

#include <array>
#include <charconv>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

// Numbers as Redis reads and writes them.
namespace cairn::protocol {

// Accepts only the canonical form: no spaces, plus sign, leading zeros or "-0".
std::optional<std::int64_t> parse_integer(std::string_view text);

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
