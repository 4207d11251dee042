#include "support/command.hpp"

#include <fmt/core.h>

namespace cairn::test {

void append(Command& to, std::string_view word) {
  to.emplace_back(word);
}

void append(Command& to, double number) {
  to.push_back(fmt::format("{}", number));
}

void append(Command& to, const Command& words) {
  to.insert(to.end(), words.begin(), words.end());
}

std::string encode(const Command& words) {
  std::string bytes = fmt::format("*{}\r\n", words.size());
  for (const std::string& word : words) {
    bytes.append(fmt::format("${}\r\n", word.size())).append(word).append("\r\n");
  }
  return bytes;
}

}  // namespace cairn::test
