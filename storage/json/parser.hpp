#pragma once

#include <cstddef>
#include <optional>
#include <string_view>

#include "protocol/error.hpp"
#include "storage/json/item.hpp"
#include "storage/json/scalar.hpp"

namespace cairn::storage::json {

struct Parsed {
  OwnedItem value;
  std::size_t depth = 0;  // 0 for a scalar
};

// Reads one JSON value. Of members with one name, the first gives the place and the last the value.
// If `floats` is given, each array that has only numbers, and not only integers, is rounded to it.
//
// Throws CommandError if the text is not JSON, or is nested deeper than kMaxDepth. Any thread may
// call it.
Parsed parse(std::string_view text, std::optional<FloatFormat> floats = std::nullopt);

bool is_utf8(std::string_view text);
protocol::CommandError too_deep();

}  // namespace cairn::storage::json
