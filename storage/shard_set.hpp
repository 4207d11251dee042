#pragma once

#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>

#include "storage/key.hpp"

namespace cairn::storage {

// A bit for each shard.
struct ShardSet {
  static constexpr std::size_t kWordBits = 64;
  static constexpr std::size_t kWords = kShardCount / kWordBits;

  // The first member from `shard` on, or kShardCount.
  std::size_t next(std::size_t shard) const {
    for (; shard < kShardCount; shard += kWordBits - (shard % kWordBits)) {
      const std::uint64_t rest = words[shard / kWordBits] >> (shard % kWordBits);
      if (rest != 0) return shard + std::countr_zero(rest);
    }
    return kShardCount;
  }

  bool includes(const ShardSet& other) const {
    std::uint64_t missing = 0;
    for (std::size_t i = 0; i < kWords; ++i) missing |= other.words[i] & ~words[i];
    return missing == 0;
  }

  std::array<std::uint64_t, kWords> words{};
};

}  // namespace cairn::storage
