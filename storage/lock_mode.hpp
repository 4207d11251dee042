#pragma once

#include <cstdint>

namespace cairn::storage {

// In order of strength.
enum class LockMode : std::uint8_t { none, shared, exclusive };

}  // namespace cairn::storage
