#include "protocol/reply_reader.hpp"

#include "protocol/numbers.hpp"

namespace cairn::protocol {

ReplyReader::Element ReplyReader::next_in_text() {
  using enum Type;
  const auto type = static_cast<Type>(rest_[0]);
  std::size_t end = 1;
  while (rest_[end] != '\r') ++end;
  const std::string_view line = rest_.substr(1, end - 1);
  rest_.remove_prefix(end + 2);
  if (type == status || type == error || type == real || type == big_number || type == null) {
    return {type, 0, line};
  }
  if (type == boolean) return {type, line == "t" ? 1 : 0};
  const std::int64_t number = parse_integer(line).value_or(0);
  return number < 0 && type != integer ? Element{} : after_header(type, number);
}

}  // namespace cairn::protocol
