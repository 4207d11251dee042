#pragma once

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <string_view>

namespace cairn::storage {

// MurmurHash64A, which is part of the formats of HyperLogLogs and Bloom filters.
inline constexpr std::uint64_t kMurmurMultiplier = 0xc6a4a7935bd1e995;
inline std::uint64_t murmur(std::string_view bytes, std::uint64_t seed) {
  const auto fold = [](std::uint64_t word) { return word ^ word >> 47; };
  const auto first_word = [&] {
    std::uint64_t word = 0;
    std::memcpy(&word, bytes.begin(), std::min(bytes.size(), sizeof word));
    return word;
  };
  std::uint64_t hash = seed ^ bytes.size() * kMurmurMultiplier;
  for (; bytes.size() >= sizeof hash; bytes.remove_prefix(sizeof hash))
    hash = (hash ^ fold(first_word() * kMurmurMultiplier) * kMurmurMultiplier) * kMurmurMultiplier;
  if (!bytes.empty()) hash = (hash ^ first_word()) * kMurmurMultiplier;
  return fold(fold(hash) * kMurmurMultiplier);
}

}  // namespace cairn::storage
