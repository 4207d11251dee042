#pragma once

#include <cstddef>
#include <string>

#include "protocol/error.hpp"

namespace cairn::txn {

// For procedures, levels and scopes alike. `depth` counts the one that is about to open.
inline void check_nesting(std::size_t depth, std::size_t limit) {
  if (depth <= limit) return;
  throw protocol::CommandError("ERR nesting is deeper than txn-max-depth (" +
                               std::to_string(limit) + ")");
}

}  // namespace cairn::txn
