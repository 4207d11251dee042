#pragma once

#include <algorithm>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

// The words that make up a request or a configuration line.
namespace cairn::protocol {

using Words = std::span<const std::string_view>;

// A copy of some words, for a request that outlives its input.
class OwnedWords {
 public:
  explicit OwnedWords(Words words);

  Words words() const { return views_; }
  std::size_t bytes() const { return text_.size() + views_.size() * sizeof(std::string_view); }

  OwnedWords(OwnedWords&&) = default;
  OwnedWords& operator=(OwnedWords&&) = default;
  ~OwnedWords() = default;

 private:
  std::vector<char> text_;
  std::vector<std::string_view> views_;
};

// Splits at white space. "Double quotes" take \n, \r, \t, \b, \a and \xFF escapes, 'single quotes'
// only \'. Gives nothing if a quote is left open or is not followed by a space.
std::optional<std::vector<std::string>> split_words(std::string_view line);

// `text` in double quotes, escaped so that it stays on one line and split_words reads it back.
std::string quote(std::string_view text);

constexpr char to_lower(char c) {
  return static_cast<char>(c | (static_cast<unsigned char>(c - 'A') < 26 ? 0x20 : 0));
}
std::string to_lower(std::string_view text);
std::string to_upper(std::string_view text);

constexpr bool equals_ignoring_case(std::string_view a, std::string_view b) {
  return a.size() == b.size() && std::equal(a.begin(), a.end(), b.begin(), [](char x, char y) {
           return to_lower(x) == to_lower(y);
         });
}

}  // namespace cairn::protocol
