#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "plugins/host/ledger.hpp"

// A *manifest* says which commands a server has, and from which code, for a replica to compare or
// to follow. It is a Ledger in which every command has an origin, and each path starts with the
// digest of the file and a colon. It holds no code. Any thread may call these.
namespace cairn::plugins {

std::string to_manifest_path(std::string_view digest, std::string_view path);
std::string_view digest_in(const Ledger::Source& source);
std::string_view path_in(const Ledger::Source& source);

// The first way in which the commands of a replica differ from its primary's, if they do.
std::optional<std::string> first_difference(const Ledger& replica, const Ledger& primary);

}  // namespace cairn::plugins
