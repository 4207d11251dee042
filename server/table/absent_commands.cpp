#include "server/table/absent_commands.hpp"

#include <algorithm>
#include <array>
#include <string>

#include "protocol/words.hpp"

namespace cairn::server {
namespace {

// clang-format off
constexpr auto kAbsentCommands = std::to_array<std::string_view>({
    "arcount", "ardel", "ardelrange", "arget", "argetrange", "argrep", "arinfo", "arinsert",
    "arlastitems", "arlen", "armget", "armset", "arnext", "arop", "arring", "arscan", "arseek",
    "arset", "client|import-source", "clusterscan", "cluster|cancelslotmigrations",
    "cluster|flushslot", "cluster|getslotmigrations", "cluster|migrateslots", "cluster|migration",
    "cluster|slot-stats", "cluster|syncslots", "pfdebug", "pfselftest",
    "trimslots", "vadd", "vcard", "vdim", "vemb", "vgetattr", "vinfo", "vismember", "vlinks",
    "vrandmember", "vrange", "vrem", "vsetattr", "vsim",
});
// clang-format on

// The commands of the modules that are shipped with those servers start with these.
constexpr auto kModulePrefixes =
    std::to_array<std::string_view>({"_ft.", "bf.", "cf.", "cms.", "ft.", "json.", "search.",
                                     "tdigest.", "timeseries.", "topk.", "ts."});

constexpr auto kAbsentCategories = std::to_array<std::string_view>(
    {"array", "cms", "cuckoo", "search", "tdigest", "timeseries", "topk"});

}  // namespace

bool is_absent_command(std::string_view name) {
  const std::string lower = protocol::to_lower(name);
  return std::ranges::count(kAbsentCommands, lower) != 0 ||
         std::ranges::any_of(kModulePrefixes,
                             [&](std::string_view prefix) { return lower.starts_with(prefix); });
}

bool is_absent_category(std::string_view name) {
  return std::ranges::count(kAbsentCategories, protocol::to_lower(name)) != 0;
}

}  // namespace cairn::server
