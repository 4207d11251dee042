#include "protocol/reply_reader.hpp"

namespace cairn::protocol {

ReplyReader::Element ReplyReader::next() {
  const char type = rest_[0];
  if (type == '+' || type == '-') {
    const std::string_view line = rest_.substr(1, rest_.find('\r') - 1);
    rest_.remove_prefix(line.size() + 3);
    return {.type = type == '+' ? Type::status : Type::error, .text = line};
  }

  const bool negative = rest_[1] == '-';
  std::uint64_t size = 0;
  std::size_t at = negative ? 2 : 1;
  for (; rest_[at] != '\r'; ++at) size = (10 * size) + (rest_[at] - '0');
  rest_.remove_prefix(at + 2);
  const auto number = static_cast<std::int64_t>(negative ? -size : size);
  if (type == ':') return {.type = Type::integer, .number = number};
  if (number < 0) return {};
  if (type == '*') return {.type = Type::array, .number = number};

  const std::string_view text = rest_.substr(0, number);
  rest_.remove_prefix(text.size() + 2);
  return {.type = Type::bulk, .text = text};
}

}  // namespace cairn::protocol
