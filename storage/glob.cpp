#include "storage/glob.hpp"

#include <algorithm>
#include <cstddef>

#include "protocol/error.hpp"

namespace cairn::storage {
namespace {

// `at` is just past the opening bracket, and ends past the closing one or at the pattern's end.
bool match_class(std::string_view pattern, std::size_t& at, char c) {
  const bool negated = at < pattern.size() && pattern[at] == '^';
  if (negated) ++at;
  bool found = false;
  while (at < pattern.size()) {
    const char first = pattern[at++];
    if (first == ']') break;
    if (first == '\\' && at < pattern.size()) {
      found |= pattern[at++] == c;
    } else if (at + 1 < pattern.size() && pattern[at] == '-') {
      const auto [low, high] = std::minmax(first, pattern[at + 1]);
      found |= low <= c && c <= high;
      at += 2;
    } else {
      found |= first == c;
    }
  }
  return found != negated;
}

// Matches `c` against the element at `at`, which is no star, and moves past it.
bool match_one(std::string_view pattern, std::size_t& at, char c) {
  const char first = pattern[at++];
  if (first == '?') return true;
  if (first == '[') return match_class(pattern, at, c);
  if (first == '\\' && at < pattern.size()) return pattern[at++] == c;
  return first == c;
}

}  // namespace

bool glob_matches(std::string_view pattern, std::string_view text) {
  if (text.empty()) return pattern.empty() || pattern == "*";

  // Only the latest star ever needs to take more: whatever an earlier one could, it can too.
  constexpr auto kNoStar = std::string_view::npos;
  std::size_t after_star = kNoStar;
  std::size_t star_took_until = 0;
  std::size_t at = 0;
  for (std::size_t next = 0; next < text.size();) {
    if (at < pattern.size() && pattern[at] == '*') {
      after_star = ++at;
      star_took_until = next;
      if (at == pattern.size()) return true;
    } else if (at < pattern.size() && match_one(pattern, at, text[next])) {
      ++next;
    } else if (after_star != kNoStar) {
      at = after_star;
      next = ++star_took_until;
    } else {
      return false;
    }
  }
  return pattern.find_first_not_of('*', at) == std::string_view::npos;
}

void check_glob(std::string_view pattern) {
  constexpr std::size_t kMaxAfterStar = 1024;
  if (pattern.size() <= kMaxAfterStar) return;
  std::size_t after_star = std::string_view::npos;
  for (std::size_t at = 0; at < pattern.size();) {
    if (pattern[at] == '*') {
      after_star = ++at;
      continue;
    }
    match_one(pattern, at, '\0');
    if (at > after_star && at - after_star > kMaxAfterStar) {
      throw protocol::CommandError("ERR pattern has more than the limit of 1024 bytes after a '*'");
    }
  }
}

}  // namespace cairn::storage
