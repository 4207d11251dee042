#pragma once

#include <concepts>
#include <string>
#include <string_view>
#include <vector>

namespace cairn::test {

// The words of a request, or of a program's command line.
using Command = std::vector<std::string>;

void append(Command& to, std::string_view word);
void append(Command& to, double number);
void append(Command& to, const Command& words);
void append(Command& to, std::integral auto number) {
  to.push_back(std::to_string(number));
}

// Makes words of text and numbers, and splices in lists: command("DEL", keys, 42).
Command command(const auto&... words) {
  Command result;
  (append(result, words), ...);
  return result;
}

// As a RESP array of bulk strings.
std::string encode(const Command& words);

}  // namespace cairn::test
