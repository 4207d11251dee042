#include "protocol/words.hpp"

#include <charconv>

#include <fmt/core.h>

namespace cairn::protocol {
namespace {

constexpr std::string_view kSpaces = " \t\n\r\v\f";
constexpr std::string_view kEscapeLetters = "nrtba";
constexpr std::string_view kEscapedBytes = "\n\r\t\b\a";

char take(std::string_view& rest) {
  const char c = rest.front();
  rest.remove_prefix(1);
  return c;
}

// Reads what follows a backslash between double quotes.
char take_escape(std::string_view& rest) {
  const char c = take(rest);
  unsigned char byte = 0;
  if (c == 'x' && rest.size() >= 2 &&
      std::from_chars(rest.begin(), rest.begin() + 2, byte, 16).ptr == rest.begin() + 2) {
    rest.remove_prefix(2);
    return static_cast<char>(byte);
  }
  const auto letter = kEscapeLetters.find(c);
  return letter == std::string_view::npos ? c : kEscapedBytes[letter];
}

bool take_quoted(std::string_view& rest, char delimiter, std::string& word) {
  while (!rest.empty()) {
    char c = take(rest);
    if (c == delimiter) return rest.empty() || kSpaces.find(rest[0]) != std::string_view::npos;
    if (c == '\\' && !rest.empty()) {
      if (delimiter == '"') {
        c = take_escape(rest);
      } else if (rest[0] == '\'') {
        c = take(rest);
      }
    }
    word += c;
  }
  return false;
}

bool take_word(std::string_view& rest, std::string& word) {
  while (!rest.empty()) {
    const char c = take(rest);
    if (c == '"' || c == '\'') return take_quoted(rest, c, word);
    if (c == ' ' || c == '\t' || c == '\n' || c == '\r') break;
    word += c;
  }
  return true;
}

}  // namespace

OwnedWords::OwnedWords(Words words) {
  std::size_t size = 0;
  for (const std::string_view word : words) size += word.size();
  text_.reserve(size);
  views_.reserve(words.size());
  for (const std::string_view word : words) {
    views_.emplace_back(text_.data() + text_.size(), word.size());
    text_.insert(text_.end(), word.begin(), word.end());
  }
}

std::optional<std::vector<std::string>> split_words(std::string_view line) {
  std::vector<std::string> words;
  while (true) {
    const auto start = line.find_first_not_of(kSpaces);
    if (start == std::string_view::npos) return words;
    line.remove_prefix(start);
    if (!take_word(line, words.emplace_back())) return std::nullopt;
  }
}

std::string quote(std::string_view text) {
  std::string quoted = "\"";
  for (const char c : text) {
    if (c == '"' || c == '\\') {
      quoted += {'\\', c};
    } else if (const auto letter = kEscapedBytes.find(c); letter != std::string_view::npos) {
      quoted += {'\\', kEscapeLetters[letter]};
    } else if (c < ' ' || c > '~') {
      quoted += fmt::format("\\x{:02x}", static_cast<unsigned char>(c));
    } else {
      quoted += c;
    }
  }
  return quoted + '"';
}

std::string to_lower(std::string_view text) {
  std::string lower(text);
  for (char& c : lower) c = to_lower(c);
  return lower;
}

std::string to_upper(std::string_view text) {
  std::string upper(text);
  for (char& c : upper) c = c >= 'a' && c <= 'z' ? static_cast<char>(c - 'a' + 'A') : c;
  return upper;
}

}  // namespace cairn::protocol
