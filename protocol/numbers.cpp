#include "protocol/numbers.hpp"

#include <algorithm>
#include <cctype>
#include <cerrno>
#include <cmath>
#include <cstdlib>

#include <fast_float/fast_float.h>

namespace cairn::protocol {
namespace {

// The largest long double has 4,933 digits in fixed notation.
constexpr std::size_t kMaxLongDoubleText = 5 * 1024;

template <class Float>
std::optional<Float> parse_with(Float (*convert)(const char*, char**), std::string_view text) {
  if (text.empty() || std::isspace(static_cast<unsigned char>(text.front())) != 0) {
    return std::nullopt;
  }
  const std::string terminated(text);
  char* end = nullptr;
  errno = 0;
  const Float value = convert(terminated.c_str(), &end);
  const bool out_of_range = errno == ERANGE && (std::isinf(value) || value == 0);
  if (end != terminated.c_str() + terminated.size() || out_of_range || std::isnan(value)) {
    return std::nullopt;
  }
  return value;
}

// The choice between plain and scientific notation is that of Redis 8 and Valkey.
char* write_fewest_digits(char* out, char* end, double value) {
  if (std::isnan(value)) return std::ranges::copy(std::string_view("nan"), out).out;
  if (value == 0 || std::isinf(value)) return std::to_chars(out, end, value).ptr;
  if (std::abs(value) <= 0x1p62 && value == std::trunc(value))
    return write_integer(out, static_cast<std::int64_t>(value));

  if (value < 0) *out++ = '-';
  char* const last = std::to_chars(out, end, std::abs(value), std::chars_format::scientific).ptr;
  char* const letter = std::find(out, last, 'e');
  int exponent = 0;
  std::from_chars(letter + (letter[1] == '+' ? 2 : 1), last, exponent);
  const auto decimals = std::max<std::ptrdiff_t>(letter - out - 2, 0);  // in "d.ddd"
  const std::ptrdiff_t zeros = exponent - decimals;  // after the digits; negative for a fraction
  if (zeros >= 0 && zeros < 8) return std::fill_n(std::remove(out, letter, '.'), zeros, '0');
  if (zeros < 0 && (zeros > -7 || std::abs(exponent) < 4))
    return std::to_chars(out, end, std::abs(value), std::chars_format::fixed).ptr;
  return std::to_chars(letter + 2, end, std::abs(exponent)).ptr;
}

}  // namespace

std::optional<double> parse_double(std::string_view text) {
  double value = 0;
  const auto [end, error] = fast_float::from_chars(text.begin(), text.end(), value);
  if (error == std::errc() && end == text.end() && std::isnormal(value)) return value;
  // Hexadecimal, a plus sign, and telling a true zero or infinity from one out of range.
  return parse_with(std::strtod, text);
}

std::optional<long double> parse_long_double(std::string_view text) {
  if (text.size() >= kMaxLongDoubleText) return std::nullopt;
  return parse_with(std::strtold, text);
}

std::optional<double> parse_loose_double(std::string_view text) {
  if (const auto value = parse_double(text)) return value;
  const std::string terminated(text);
  char* end = nullptr;
  const double value = std::strtod(terminated.c_str(), &end);
  if (*end != '\0' || std::isnan(value)) return std::nullopt;
  return value;
}

std::string format_long_double(long double value) {
  std::array<char, kMaxLongDoubleText> digits;
  constexpr int kDecimals = 17;
  const auto write = [&](auto number) {
    return std::to_chars(digits.begin(), digits.end(), number, std::chars_format::fixed, kDecimals)
        .ptr;
  };
  // The same digits come several times faster from a double.
  const bool fits =
      std::abs(value) <= std::numeric_limits<double>::max() && static_cast<double>(value) == value;
  std::string_view text(digits.data(), fits ? write(static_cast<double>(value)) : write(value));
  if (text.find('.') != std::string_view::npos) {
    text = text.substr(0, text.find_last_not_of('0') + 1);
    if (text.ends_with('.')) text.remove_suffix(1);
  }
  return std::string(text == "-0" ? "0" : text);
}

NumberText::NumberText(double value, Digits digits) {
  if (digits == Digits::fewest) {
    size_ = write_fewest_digits(digits_.begin(), digits_.end(), value) - digits_.data();
    return;
  }
  constexpr double kExactIntegers = 1e15;
  constexpr int kRoundTripDigits = 17;
  const bool whole = value != 0 && std::abs(value) < kExactIntegers && value == std::trunc(value);
  const auto result =
      whole ? std::to_chars(digits_.begin(), digits_.end(), static_cast<std::int64_t>(value))
            : std::to_chars(digits_.begin(), digits_.end(), value, std::chars_format::general,
                            kRoundTripDigits);
  size_ = result.ptr - digits_.data();
}

}  // namespace cairn::protocol
