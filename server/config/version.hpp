#pragma once

#include <string_view>

namespace cairn::server {

// Cairn's own version, from the build.
std::string_view cairn_version();

// The Redis version that Cairn is compatible with, and reports. Clients choose features by it.
inline constexpr std::string_view kRedisVersion = "8.8.0";
inline constexpr int kRedisVersionNumber = 0x080800;

}  // namespace cairn::server
