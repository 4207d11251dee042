#include "storage/key_counts.hpp"

#include <utility>

namespace cairn::storage {

KeyCounts::~KeyCounts() {
  for (Tally* tally = newest_; tally != nullptr;) delete std::exchange(tally, tally->older_);
}

KeyCounts::Tally& KeyCounts::add_tally() {
  auto* const tally = new Tally(databases_);
  while (!newest_.compare_exchange_weak(tally->older_, tally)) {
  }
  return *tally;
}

// Versions only grow, so if their sum is the same at a second look, no tally changed in between.
std::optional<std::size_t> KeyCounts::of(Db db) const {
  constexpr int kTries = 8;
  for (int tries = 0; tries < kTries; ++tries) {
    std::int64_t keys = 0;
    std::int64_t versions = 0;
    for (const Tally* tally = newest_; tally != nullptr; tally = tally->older_) {
      versions += tally->version_.load(std::memory_order_acquire) / 2 * 2;  // odd never matches
      keys += tally->keys_[db].load(std::memory_order_acquire);
    }
    for (const Tally* tally = newest_; tally != nullptr; tally = tally->older_)
      versions -= tally->version_.load(std::memory_order_acquire);
    if (versions == 0) return keys;
  }
  return std::nullopt;
}

}  // namespace cairn::storage
