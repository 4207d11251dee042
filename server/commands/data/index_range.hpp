#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>

// Ranges as commands give them: both ends included, and -1 for the last element.
namespace cairn::server {

// Always within the value, so `text.substr(range.first, range.count)` is safe.
struct IndexRange {
  std::size_t first = 0;
  std::size_t count = 0;
};

// Resolves `start` and `stop` as LRANGE, LTRIM and ZRANGE do.
constexpr IndexRange clamp_range(std::int64_t start, std::int64_t stop, std::size_t size) {
  const auto length = static_cast<std::int64_t>(size);
  start = start < 0 ? std::max<std::int64_t>(start + length, 0) : start;
  stop = stop < 0 ? stop + length : std::min(stop, length - 1);
  if (start > stop) return {};
  return {static_cast<std::size_t>(start), static_cast<std::size_t>(stop - start + 1)};
}

// Resolves them as BITPOS does: a `stop` before the beginning means the first element.
constexpr IndexRange clamp_both_ends(std::int64_t start, std::int64_t stop, std::size_t size) {
  return clamp_range(start, stop < -static_cast<std::int64_t>(size) ? 0 : stop, size);
}

// Resolves them as GETRANGE and BITCOUNT do: the same, unless they are negative and out of order.
constexpr IndexRange clamp_string_range(std::int64_t start, std::int64_t stop, std::size_t size) {
  return start < 0 && start > stop ? IndexRange{} : clamp_both_ends(start, stop, size);
}

}  // namespace cairn::server
