#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <string_view>

namespace cairn::protocol {

inline constexpr std::size_t kShortCopy = 2048;

// On AMD's Zen 3, glibc copies a long text six times more slowly if its two places in their pages
// are nearly the same, as those of a large value and of its reply are. Shorter pieces avoid that.
[[gnu::noinline]] inline void copy_long_bytes(std::string_view from, char* to) {
  constexpr std::uintptr_t kPage = 4096;
  constexpr std::uintptr_t kNear = 64;
  const std::uintptr_t distance =
      reinterpret_cast<std::uintptr_t>(to) - reinterpret_cast<std::uintptr_t>(from.data());
  const std::size_t piece = distance % kPage < kNear ? kShortCopy : from.size();
  for (std::size_t at = 0; at < from.size(); at += piece) from.copy(to + at, piece, at);
}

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
    size > kShortCopy ? copy_long_bytes(from, to) : void(std::memcpy(to, bytes, size));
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
