#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>

// Redis Cluster's hash slots, which decide the server that a key belongs to.
namespace cairn::storage {

using Slot = std::uint16_t;
inline constexpr std::size_t kSlotCount = 16'384;

// What stands between a name's first '{' and the next '}', if that is not empty. Else the name.
std::string_view hash_tag(std::string_view name);
Slot slot_of(std::string_view name);

// A number that lies in the slot, for making a name that is routed there.
std::uint32_t number_in_slot(Slot slot);

}  // namespace cairn::storage
