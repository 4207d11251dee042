#pragma once

#include <cstddef>
#include <cstring>
#include <string_view>

namespace cairn::protocol {

// As memcpy, but with no call for the short texts that most are. Returns the end of the copy.
inline char* copy_bytes(std::string_view from, char* to) {
  const std::size_t size = from.size();
  const char* const bytes = from.data();
  // The two halves overlap, unless the size is just twice theirs.
  const auto copy_ends = [&](std::size_t half) {
    std::memcpy(to, bytes, half);
    std::memcpy(to + size - half, bytes + size - half, half);
  };
  if (size > 32) {
    std::memcpy(to, bytes, size);
  } else if (size >= 16) {
    copy_ends(16);
  } else if (size >= 8) {
    copy_ends(8);
  } else if (size >= 4) {
    copy_ends(4);
  } else if (size >= 2) {
    copy_ends(2);
  } else if (size == 1) {
    *to = *bytes;
  }
  return to + size;
}

}  // namespace cairn::protocol
