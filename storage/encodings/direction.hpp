#pragma once

#include <cstdint>

namespace cairn::storage {

// Which way to walk an ordered collection.
enum class Direction : std::uint8_t { forward, backward };

}  // namespace cairn::storage
