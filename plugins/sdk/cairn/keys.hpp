#pragma once

#include <string>

#include <cairn/word.hpp>

namespace cairn {

// Joins texts and numbers with colons: make_key("cart", user, 7) is "cart:ann:7".
std::string make_key(const Word& first, const auto&... rest) {
  std::string key{Slice(first)};
  (key.append(1, ':').append(Slice(Word(rest))), ...);
  return key;
}

// Which of a command's arguments are keys, counted as Args does. COMMAND tells this to clients and
// proxies, which route by it. It locks nothing: `prepare` does that.
//
//   {.first = 0, .last = 1}              from to amount
//   {.first = 1, .last = -1, .step = 2}  ms key value [key value ...]
struct KeyPositions {
  int first = 0;
  int last = first;  // -1 is the last argument
  int step = 1;
};

}  // namespace cairn
