#include "server/config/suggestion.hpp"

#include <algorithm>
#include <cstddef>
#include <numeric>
#include <utility>
#include <vector>

#include "protocol/words.hpp"
#include "server/config/directives.hpp"

namespace cairn::server {
namespace {

constexpr std::size_t kLongestName = 64;

std::string_view name_part(std::string_view text) {
  constexpr std::string_view kNameCharacters =
      "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_";
  return text.substr(0, std::min(text.find_first_not_of(kNameCharacters), kLongestName));
}

// The fewest insertions, deletions and replacements that turn one into the other.
std::size_t edit_distance(std::string_view a, std::string_view b) {
  std::vector<std::size_t> row(b.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char c : a) {
    std::size_t diagonal = row[0]++;
    for (std::size_t j = 1; j < row.size(); ++j) {
      const auto replaced = diagonal + (c == b[j - 1] ? 0 : 1);
      diagonal = std::exchange(row[j], std::min({replaced, row[j] + 1, row[j - 1] + 1}));
    }
  }
  return row.back();
}

}  // namespace

std::optional<std::string_view> nearest_directive(std::string_view name) {
  const auto wanted = protocol::to_lower(name_part(name));
  std::optional<std::string_view> nearest;
  // Two swapped letters cost 2, and a longer name may have more faults.
  std::size_t to_beat = std::max<std::size_t>(2, wanted.size() / 3) + 1;
  for (const Directive* directive : all_directives()) {
    if (const auto distance = edit_distance(wanted, directive->name); distance < to_beat) {
      nearest = directive->name;
      to_beat = distance;
    }
  }
  return nearest;
}

std::string printable_name(std::string_view name) {
  const auto length = name_part(name).size();
  const auto quoted = protocol::quote(name.substr(0, length + 1));
  return quoted.substr(1, quoted.size() - 2) + (name.size() > length + 1 ? "..." : "");
}

}  // namespace cairn::server
