#include "plugins/host/manifest.hpp"

#include <tuple>

#include <fmt/core.h>

namespace cairn::plugins {
namespace {

std::optional<std::string_view> how_they_differ(const Ledger::Entry& ours,
                                                const Ledger::Entry& theirs) {
  if (!ours.origin || !theirs.origin) return "is not described";
  const auto binding = [](const Ledger::Origin& from) {
    return std::tie(from.class_name, from.kind, from.params, from.expiry);
  };
  const Ledger::Source& source = ours.origin->source;
  if (digest_in(source) != digest_in(theirs.origin->source))
    return "comes from another build of its plugin";
  if (source.args != theirs.origin->source.args) return "has a plugin with other arguments";
  if (binding(*ours.origin) != binding(*theirs.origin))
    return "has another class, kind, count or expiry";
  if (ours.id != theirs.id) return "has another id";
  return std::nullopt;
}

}  // namespace

std::string to_manifest_path(std::string_view digest, std::string_view path) {
  return fmt::format("{}:{}", digest, path);
}

std::string_view digest_in(const Ledger::Source& source) {
  return std::string_view(source.path).substr(0, source.path.find(':'));
}

std::string_view path_in(const Ledger::Source& source) {
  return std::string_view(source.path).substr(source.path.find(':') + 1);
}

std::optional<std::string> first_difference(const Ledger& replica, const Ledger& primary) {
  for (const auto& [name, theirs] : primary.entries) {
    const auto ours = replica.entries.find(name);
    if (ours == replica.entries.end()) return fmt::format("{} is only on the primary", theirs.name);
    if (const auto how = how_they_differ(ours->second, theirs))
      return fmt::format("{} {}", theirs.name, *how);
  }
  for (const auto& [name, ours] : replica.entries) {
    if (!primary.entries.contains(name)) return fmt::format("{} is only on the replica", ours.name);
  }
  return std::nullopt;
}

}  // namespace cairn::plugins
