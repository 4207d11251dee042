#include "storage/json/scalar.hpp"

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <limits>

#include <fmt/core.h>

namespace cairn::storage::json {
namespace {

// A large string is a sequence of pieces, so that appending copies only the last.
constexpr std::size_t kPieceBytes = 2000;

constexpr std::string_view kShortEscapes = "\"\\\b\f\n\r\t";
constexpr std::string_view kTheirLetters = "\"\\bfnrt";
constexpr std::size_t kLongEscape = sizeof "\\u001f" - 1;

using DigitBuffer = std::array<char, 32>;

template <class Number, class... Format>
std::string_view print_number(DigitBuffer& buffer, Number number, Format... format) {
  return {buffer.data(), std::to_chars(buffer.begin(), buffer.end(), number, format...).ptr};
}

template <class Number>
Number read_number(std::string_view text) {
  Number number = 0;
  std::from_chars(text.begin(), text.end(), number);
  return number;
}

std::size_t unescaped_length(std::string_view escaped) {
  std::size_t length = escaped.size();
  for (std::size_t at = 0; (at = escaped.find('\\', at)) != std::string_view::npos; at += 2)
    length -= escaped[at + 1] == 'u' ? kLongEscape - 1 : 1;
  return length;
}

// The string whose pieces are those of `tree` before `position`, and then `rest`.
OwnedItem make_large_string(const Node* tree, std::size_t position, std::string_view rest,
                            std::size_t length) {
  std::string pieces;
  for (std::size_t at = 0; at < rest.size(); at += kPieceBytes)
    Item::append(pieces, Kind::string, {rest.substr(at, kPieceBytes)});
  const NodePtr longer = spliced(tree, position, count_of(tree) - position, pieces, 1);
  return {Kind::string, Trees{.entries = longer.get(), .length = length}};
}

}  // namespace

OwnedItem make_boolean(bool value) {
  return {Kind::boolean, {value ? "true" : "false"}};
}

std::optional<OwnedItem> make_integer(Integer value) {
  if (value < std::numeric_limits<std::int64_t>::min() ||
      value > std::numeric_limits<std::uint64_t>::max()) {
    return std::nullopt;
  }
  DigitBuffer buffer;
  return OwnedItem(Kind::integer,
                   {value < 0 ? print_number(buffer, static_cast<std::int64_t>(value))
                              : print_number(buffer, static_cast<std::uint64_t>(value))});
}

// With the fewest digits that read back the same: 1.0, 0.00001, 1e-7, 1.5e16.
std::optional<OwnedItem> make_real(double value) {
  if (!std::isfinite(value)) return std::nullopt;
  DigitBuffer buffer;
  const double size = std::abs(value);
  if (size == 0 || (size >= 1e-5 && size < 1e16)) {
    const std::string_view text = print_number(buffer, value, std::chars_format::fixed);
    return OwnedItem(Kind::real, {text, text.find('.') == std::string_view::npos ? ".0" : ""});
  }
  const std::string_view text = print_number(buffer, value, std::chars_format::scientific);
  const std::size_t sign = text.find('e') + 1;
  return OwnedItem(Kind::real, {text.substr(0, text[sign] == '-' ? sign + 1 : sign),
                                text.substr(text.find_first_not_of('0', sign + 1))});
}

bool boolean_of(Item boolean) {
  return boolean.payload() == "true";
}

Integer integer_of(Item integer) {
  const std::string_view text = integer.payload();
  if (text.starts_with('-')) return read_number<std::int64_t>(text);
  return read_number<std::uint64_t>(text);
}

double real_of(Item number) {
  return read_number<double>(number.payload());
}

std::string_view escape(std::string_view text, std::string& scratch) {
  const auto needs_escape = [](unsigned char byte) {
    return byte < ' ' || byte == '"' || byte == '\\';
  };
  if (std::ranges::none_of(text, needs_escape)) return text;
  scratch.clear();
  for (const char byte : text) {
    if (!needs_escape(byte)) {
      scratch += byte;
    } else if (const std::size_t at = kShortEscapes.find(byte); at != std::string_view::npos) {
      scratch += {'\\', kTheirLetters[at]};
    } else {
      scratch += fmt::format("\\u{:04x}", static_cast<unsigned>(byte));
    }
  }
  return scratch;
}

std::string unescape(std::string_view escaped) {
  std::string text;
  for (std::size_t at = 0; (at = escaped.find('\\')) != std::string_view::npos;) {
    text += escaped.substr(0, at);
    escaped.remove_prefix(at);
    const bool is_long = escaped[1] == 'u';
    unsigned code = 0;
    if (is_long) std::from_chars(escaped.begin() + 2, escaped.begin() + kLongEscape, code, 16);
    text += is_long ? static_cast<char>(code) : kShortEscapes[kTheirLetters.find(escaped[1])];
    escaped.remove_prefix(is_long ? kLongEscape : 2);
  }
  return text += escaped;
}

OwnedItem make_string(std::string_view escaped) {
  if (escaped.size() <= kMostPacked) return {Kind::string, {escaped}};
  return make_large_string(nullptr, 0, escaped, unescaped_length(escaped));
}

OwnedItem with_suffix(Item string, Item suffix) {
  const Node* tree = string.is_large() ? string.trees().entries : nullptr;
  std::string end((tree != nullptr ? entry_in(tree, count_of(tree) - 1) : string).payload());
  for_each_piece(suffix, [&](std::string_view piece) { end += piece; });
  if (tree == nullptr) return make_string(end);
  return make_large_string(tree, count_of(tree) - 1, end, length_of(string) + length_of(suffix));
}

std::size_t length_of(Item string) {
  return string.is_large() ? string.trees().length : unescaped_length(string.payload());
}

std::string_view escaped_text_of(Item string, std::string& scratch) {
  if (!string.is_large()) return string.payload();
  scratch.clear();
  for_each_piece(string, [&](std::string_view piece) { scratch += piece; });
  return scratch;
}

std::optional<double> rounded_to(FloatFormat format, double value) {
  struct Limits {
    int bits;  // of precision
    int least_exponent;
    int most_exponent;
  };
  constexpr Limits kFormats[] = {{11, -13, 16}, {8, -125, 128}, {24, -125, 128}};
  if (format == FloatFormat::fp64) return value;
  const Limits limits = kFormats[static_cast<std::size_t>(format)];
  const auto nearest = [&](double number) {
    int exponent = 0;
    std::frexp(number, &exponent);
    const int unit = std::max(exponent, limits.least_exponent) - limits.bits;
    return std::ldexp(std::nearbyint(std::ldexp(number, -unit)), unit);
  };
  const double exact = nearest(value);
  if (std::abs(exact) >= std::ldexp(1, limits.most_exponent)) return std::nullopt;
  for (int decimals = 0;; ++decimals) {
    DigitBuffer buffer;
    const auto brief =
        read_number<double>(print_number(buffer, exact, std::chars_format::scientific, decimals));
    if (nearest(brief) == exact) return brief;
  }
}

}  // namespace cairn::storage::json
