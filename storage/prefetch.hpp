#pragma once

#include <algorithm>
#include <cstddef>
#include <string_view>

namespace cairn::storage {

// Starts loading a record or the like, which often straddles two cache lines.
inline void prefetch_small(const void* address) {
  constexpr std::size_t kTypicalSize = 48;
  __builtin_prefetch(address);
  __builtin_prefetch(static_cast<const char*>(address) + kTypicalSize - 1);
}

// Starts loading the first few cache lines. The processor fetches what follows by itself.
inline void prefetch_start(std::string_view bytes) {
  constexpr std::size_t kLine = 64;
  const std::size_t size = std::min(bytes.size(), 4 * kLine);
  for (std::size_t at = 0; at < size; at += kLine) __builtin_prefetch(bytes.data() + at);
  if (size > 0) __builtin_prefetch(bytes.data() + size - 1);
}

}  // namespace cairn::storage
