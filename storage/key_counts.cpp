#include "storage/key_counts.hpp"

namespace cairn::storage {

// Versions only grow, so if their sum is the same at a second look, no tally changed in between.
template <class Sum, class Add>
std::optional<Sum> KeyCounts::sum(Db db, const Add& add) const {
  constexpr int kTries = 8;
  for (int tries = 0; tries < kTries; ++tries) {
    Sum total{};
    std::int64_t versions = 0;
    tallies_.for_each([&](const Tally& tally) {
      versions += tally.version_.load(std::memory_order_acquire) / 2 * 2;  // odd never matches
      add(total, tally.changes_[db]);
    });
    tallies_.for_each(
        [&](const Tally& tally) { versions -= tally.version_.load(std::memory_order_acquire); });
    if (versions == 0) return total;
  }
  return std::nullopt;
}

std::optional<std::size_t> KeyCounts::of(Db db) const {
  return sum<std::int64_t>(db, [](std::int64_t& keys, const Tally::Changes& changes) {
    keys += changes.keys.load(std::memory_order_acquire);
  });
}

std::optional<ShardSet> KeyCounts::occupied(Db db) const {
  return sum<ShardSet>(db, [](ShardSet& shards, const Tally::Changes& changes) {
    for (std::size_t i = 0; i < ShardSet::kWords; ++i)
      shards.words[i] ^= changes.flips[i].load(std::memory_order_acquire);
  });
}

}  // namespace cairn::storage
