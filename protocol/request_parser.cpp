#include "protocol/request_parser.hpp"

#include <algorithm>
#include <limits>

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
  static constexpr std::int64_t kNegative = -1;
  static constexpr std::int64_t kNoNumber = -2;

  std::size_t end = 0;  // 0 while the line is unfinished
  std::int64_t number = kNoNumber;
};

[[gnu::noinline]] Header read_any_header(std::string_view input, std::size_t start, char type) {
  const std::size_t cr = input.find('\r', start);
  if (cr == std::string_view::npos && input.size() - start > kMaxLine) {
    throw ProtocolError(type == '*' ? "too big mbulk count string" : "too big bulk count string");
  }
  if (cr == std::string_view::npos || cr + 1 == input.size()) return {};
  if (input[start] != type) {
    throw ProtocolError(std::string("expected '") + type + "', got '" + input[start] + "'");
  }
  const auto number = parse_integer(input.substr(start + 1, cr - start - 1));
  return {cr + kCrlf, number ? std::max(*number, Header::kNegative) : Header::kNoNumber};
}

inline Header read_header(std::string_view input, std::size_t start, char type) {
  // Nearly every header has one or two digits, which need no search and no overflow check.
  constexpr std::size_t kShortSize = std::string_view("$99\r\n").size();
  const char* const line = input.data() + start;
  if (input.size() - start >= kShortSize && line[0] == type && line[1] >= '1' && line[1] <= '9') {
    const int first = line[1] - '0';
    if (line[2] == '\r') return {start + kShortSize - 1, first};
    if (line[3] == '\r' && line[2] >= '0' && line[2] <= '9') {
      return {start + kShortSize, (10 * first) + (line[2] - '0')};
    }
  }
  return read_any_header(input, start, type);
}

void check_length(std::int64_t length, const RequestLimits& limits) {
  if (length < 0 || length > limits.max_bulk_length) throw ProtocolError("invalid bulk length");
  if (length > kMaxUnauthenticatedBulk && !limits.authenticated) {
    throw ProtocolError("unauthenticated bulk length");
  }
}

// Reads the bulk string at `offset` and moves past it. Its data is null if it is unfinished.
inline std::string_view read_bulk(std::string_view input, std::size_t& offset,
                                  const RequestLimits& limits) {
  const auto [start, length] = read_header(input, offset, '$');
  if (start == 0) return {};
  check_length(length, limits);
  const auto size = static_cast<std::size_t>(length);
  if (input.size() - start < size + kCrlf) return {};
  offset = start + size + kCrlf;
  return {input.data() + start, size};
}

// Where the unfinished bulk string at `offset` will end, or 0 if it has yet to say.
std::size_t end_of_bulk(std::string_view input, std::size_t offset) {
  const auto [start, length] = read_any_header(input, offset, '$');
  return start != 0 ? start + static_cast<std::size_t>(length) + kCrlf : 0;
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
    if (read_bulk(input, progress_.offset, limits).data() != nullptr) continue;
    progress_.word_end = end_of_bulk(input, progress_.offset);
    return 0;
  }
  return parse_array(input, limits, words);
}

std::size_t RequestParser::parse_array(std::string_view input, const RequestLimits& limits,
                                       ParsedWords& words) {
  auto [offset, count] = read_header(input, 0, '*');
  if (offset == 0) return 0;
  if (count == Header::kNoNumber || count > kMaxWords) {
    throw ProtocolError("invalid multibulk length");
  }
  if (count > kMaxUnauthenticatedWords && !limits.authenticated) {
    throw ProtocolError("unauthenticated multibulk length");
  }

  const std::size_t first = words.views.size();
  for (std::int64_t left = count; left > 0; --left) {
    const auto word = read_bulk(input, offset, limits);
    if (word.data() == nullptr) {
      words.views.resize(first);
      progress_ = {offset, left, end_of_bulk(input, offset)};
      return 0;
    }
    words.views.emplace_back(word.data(), word.size());
  }
  return offset;
}

}  // namespace cairn::protocol
