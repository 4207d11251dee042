#include "server/stats/report.hpp"

#include <algorithm>
#include <limits>

#include "protocol/bytes.hpp"

namespace cairn::server {

std::string with_decimals(double value, int decimals) {
  std::array<char, std::numeric_limits<double>::max_exponent10 + 32> text;
  return {text.begin(),
          std::to_chars(text.begin(), text.end(), value, std::chars_format::fixed, decimals).ptr};
}

void Report::add_line(std::string_view name, std::string_view value) {
  const std::size_t start = text.size();
  text.resize(start + name.size() + value.size() + 3);
  char* out = protocol::copy_bytes(name, &text[start]);
  *out++ = ':';
  protocol::copy_bytes("\r\n", protocol::copy_bytes(value, out));
}

void Report::add(std::string_view name, std::string_view value) {
  const auto start = std::ssize(text);
  add_line(name, value);
  const auto breaks_line = [](char c) { return c == '\r' || c == '\n'; };
  std::replace_if(text.begin() + start, text.end() - 2, breaks_line, ' ');
}

void Report::add_bytes(std::string_view name, std::size_t bytes) {
  add(name, bytes);
  auto amount = static_cast<double>(bytes);
  const char* unit = "BKMGTPE";
  for (std::size_t whole = bytes; whole >= 1024; whole /= 1024, ++unit) amount /= 1024;
  text += name;
  add_line("_human", with_decimals(amount, *unit == 'B' ? 0 : 2) + *unit);
}

}  // namespace cairn::server
