#include "protocol/reply_reader.hpp"

#include <charconv>

namespace cairn::protocol {

ReplyReader::Element ReplyReader::next() {
  const char type = rest_[0];
  const std::string_view line = rest_.substr(1, rest_.find('\r') - 1);
  rest_.remove_prefix(line.size() + 3);
  if (type == '+') return {.type = Type::status, .text = line};
  if (type == '-') return {.type = Type::error, .text = line};

  std::int64_t number = 0;
  std::from_chars(line.begin(), line.end(), number);
  if (type == ':') return {.type = Type::integer, .number = number};
  if (number < 0) return {};
  if (type == '*') return {.type = Type::array, .number = number};

  const std::string_view text = rest_.substr(0, number);
  rest_.remove_prefix(text.size() + 2);
  return {.type = Type::bulk, .text = text};
}

}  // namespace cairn::protocol
