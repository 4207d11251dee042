#pragma once

#include <cstdint>

namespace cairn::storage::log {

// The values of `appendfsync`.
enum class SyncPolicy : std::uint8_t { everysec, always, no };

}  // namespace cairn::storage::log
