#include "protocol/request_parser.hpp"

#include <limits>
#include <optional>

#include "protocol/numbers.hpp"
#include "protocol/words.hpp"

namespace cairn::protocol {
namespace {

constexpr std::size_t kMaxLine = 64 * 1024;
constexpr std::int64_t kMaxWords = std::numeric_limits<std::int32_t>::max();
constexpr std::int64_t kMaxUnauthenticatedWords = 10;
constexpr std::int64_t kMaxUnauthenticatedBulk = 16 * 1024;
constexpr std::size_t kCrlf = 2;

// A line such as "$5\r\n".
struct Header {
  std::size_t end = 0;  // 0 while the line is unfinished
  std::optional<std::int64_t> number;
};

Header read_unusual_header(std::string_view input, std::size_t start, const char* too_big) {
  const std::size_t cr = input.find('\r', start);
  if (cr == std::string_view::npos && input.size() - start > kMaxLine) throw ProtocolError(too_big);
  if (cr == std::string_view::npos || cr + 1 == input.size()) return {};
  if (cr == start) return {.end = cr + kCrlf};
  return {cr + kCrlf, parse_integer(input.substr(start + 1, cr - start - 1))};
}

inline Header read_header(std::string_view input, std::size_t start, const char* too_big) {
  // Nearly every header is a few digits, which need neither a search nor an overflow check.
  constexpr std::size_t kSafeDigits = 9;
  const std::size_t first = start + 1;
  const std::size_t stop = std::min(first + kSafeDigits, input.size());
  std::size_t at = first;
  std::int64_t number = 0;
  for (; at < stop && input[at] >= '0' && input[at] <= '9'; ++at) {
    number = number * 10 + (input[at] - '0');
  }
  if (at > first && at + 1 < input.size() && input[at] == '\r' && input[first] != '0' &&
      input[start] != '\r') {
    return {at + kCrlf, number};
  }
  return read_unusual_header(input, start, too_big);
}

// Reads the bulk string at `offset` and moves past it, unless it is unfinished.
inline std::optional<std::string_view> read_bulk(std::string_view input, std::size_t& offset,
                                                 const RequestLimits& limits) {
  const auto [start, length] = read_header(input, offset, "too big bulk count string");
  if (start == 0) return std::nullopt;
  if (input[offset] != '$') {
    throw ProtocolError(std::string("expected '$', got '") + input[offset] + "'");
  }
  if (!length || *length < 0 || *length > limits.max_bulk_length) {
    throw ProtocolError("invalid bulk length");
  }
  if (!limits.authenticated && *length > kMaxUnauthenticatedBulk) {
    throw ProtocolError("unauthenticated bulk length");
  }
  const auto size = static_cast<std::size_t>(*length);
  if (input.size() - start < size + kCrlf) return std::nullopt;
  offset = start + size + kCrlf;
  return std::string_view(input.data() + start, size);
}

std::size_t parse_inline(std::string_view input, ParsedWords& words) {
  const std::size_t newline = input.find('\n');
  if (std::min(newline, input.size()) > kMaxLine) throw ProtocolError("too big inline request");
  if (newline == std::string_view::npos) return 0;
  auto split = split_words(input.substr(0, newline));
  if (!split) throw ProtocolError("unbalanced quotes in request");
  for (std::string& word : *split) {
    words.views.emplace_back(words.unescaped.emplace_front(std::move(word)));
  }
  return newline + 1;
}

}  // namespace

std::size_t RequestParser::parse(std::string_view input, const RequestLimits& limits,
                                 ParsedWords& words) {
  if (input.empty()) return 0;
  if (input[0] != '*') return parse_inline(input, words);

  // Words are collected only in one pass over a whole request: until then the input may move.
  for (; progress_.words_left > 0; --progress_.words_left) {
    if (!read_bulk(input, progress_.offset, limits)) return 0;
  }
  return parse_array(input, limits, words);
}

std::size_t RequestParser::parse_array(std::string_view input, const RequestLimits& limits,
                                       ParsedWords& words) {
  auto [offset, count] = read_header(input, 0, "too big mbulk count string");
  if (offset == 0) return 0;
  if (!count || *count > kMaxWords) throw ProtocolError("invalid multibulk length");
  if (!limits.authenticated && *count > kMaxUnauthenticatedWords) {
    throw ProtocolError("unauthenticated multibulk length");
  }

  const std::size_t first = words.views.size();
  for (std::int64_t left = *count; left > 0; --left) {
    const auto word = read_bulk(input, offset, limits);
    if (!word) {
      words.views.resize(first);
      progress_ = {offset, left};
      return 0;
    }
    words.views.emplace_back(word->data(), word->size());
  }
  return offset;
}

}  // namespace cairn::protocol
