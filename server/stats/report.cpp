#include "server/stats/report.hpp"

#include <fmt/core.h>

namespace cairn::server {

void Report::add(std::string_view name, std::string_view value) {
  const std::size_t start = text.size();
  text.append(name).append(1, ':').append(value);
  for (const char line_end : {'\r', '\n'}) {
    for (std::size_t at = start; (at = text.find(line_end, at)) != std::string::npos;)
      text[at] = ' ';
  }
  text += "\r\n";
}

void Report::add_bytes(std::string_view name, std::size_t bytes) {
  add(name, bytes);
  auto amount = static_cast<double>(bytes);
  const char* unit = "BKMGTPE";
  for (std::size_t whole = bytes; whole >= 1024; whole /= 1024, ++unit) amount /= 1024;
  add(std::string(name) + "_human", fmt::format("{:.{}f}{}", amount, *unit == 'B' ? 0 : 2, *unit));
}

}  // namespace cairn::server
