#pragma once

#include <compare>
#include <cstdint>

#include "storage/json/item.hpp"

namespace cairn::storage::json {

// Whether 1 and 1.0 are the same. They are in a filter, and are not for JSON.ARRINDEX.
enum class NumberMatch : std::uint8_t { by_value, by_kind_and_value };

// The order of an object's members does not matter. Costs at most what the smaller value's size
// does.
bool are_equal(Item a, Item b, NumberMatch numbers);

// Numbers are ordered among themselves, and so are strings. Other values are equal or unordered.
std::partial_ordering compare(Item a, Item b);

}  // namespace cairn::storage::json
