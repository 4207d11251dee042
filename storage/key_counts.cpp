#include "storage/key_counts.hpp"

namespace cairn::storage {

// Versions only grow, so if their sum is the same at a second look, no tally changed in between.
std::optional<std::size_t> KeyCounts::of(Db db) const {
  constexpr int kTries = 8;
  for (int tries = 0; tries < kTries; ++tries) {
    std::int64_t keys = 0;
    std::int64_t versions = 0;
    tallies_.for_each([&](const Tally& tally) {
      versions += tally.version_.load(std::memory_order_acquire) / 2 * 2;  // odd never matches
      keys += tally.keys_[db].load(std::memory_order_acquire);
    });
    tallies_.for_each(
        [&](const Tally& tally) { versions -= tally.version_.load(std::memory_order_acquire); });
    if (versions == 0) return keys;
  }
  return std::nullopt;
}

}  // namespace cairn::storage
