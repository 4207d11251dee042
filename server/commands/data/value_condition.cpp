#include "server/commands/data/value_condition.hpp"

#include <algorithm>
#include <array>
#include <utility>

#include <fmt/core.h>
#define XXH_INLINE_ALL
#include <xxhash.h>

namespace cairn::server {
namespace {

constexpr std::array<std::pair<std::string_view, ValueCondition>, 4> kValueConditions{{
    {"IFEQ", {.wants_equal = true}},
    {"IFNE", {.wants_equal = false}},
    {"IFDEQ", {.wants_equal = true, .by_digest = true}},
    {"IFDNE", {.wants_equal = false, .by_digest = true}},
}};

}  // namespace

std::string text_digest(std::string_view text) {
  return fmt::format("{:016x}", XXH3_64bits(text.data(), text.size()));
}

std::optional<ValueCondition> ValueCondition::take(Options& options) {
  for (const auto& [keyword, kind] : kValueConditions) {
    if (options.take(keyword, 1))
      return ValueCondition{kind.wants_equal, kind.by_digest, options.next()};
  }
  return std::nullopt;
}

bool ValueCondition::is_keyword(std::string_view word) {
  return std::ranges::any_of(kValueConditions, [&](const auto& each) {
    return protocol::equals_ignoring_case(word, each.first);
  });
}

bool ValueCondition::passes(std::optional<std::string_view> text) const {
  constexpr std::size_t kDigestSize = 16;
  if (!text) return !wants_equal;
  if (!by_digest) return (*text == operand) == wants_equal;
  if (operand.size() != kDigestSize)
    throw protocol::CommandError("ERR must be exactly 16 hexadecimal characters");
  return (protocol::to_lower(operand) == text_digest(*text)) == wants_equal;
}

}  // namespace cairn::server
