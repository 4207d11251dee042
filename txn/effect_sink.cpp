#include "txn/effect_sink.hpp"

#include "storage/spin.hpp"
#include "txn/lock_set.hpp"

namespace cairn::txn {

bool EffectQueue::try_add(const CommittedEffects& effects, const LockSet& locks) {
  const std::span<const std::uint16_t> shards = locks.shards();
  const std::size_t size = effects.commands.size();
  if (size > kMaxBytesEach || shards.empty() || shards.size() > kMaxShardsEach) return false;
  for (const std::size_t shard : shards) {
    if (!locks.holds(shard, LockMode::exclusive)) return false;
  }

  const auto lock = storage::spin_then_lock(mutex_);
  if (commit_count_ == commits_.size() || size > bytes_.size() - size_) hand_over();
  char* const copy = &bytes_[size_];
  size_ += effects.commands.copy(copy, size);
  commits_[commit_count_++] = {{copy, size}, effects.count, effects.last_db};
  for (const std::size_t index : shards) {
    storage::Shard& shard = locks.store().shard(index);
    if (shard.unlogged.load(std::memory_order_relaxed) == this) continue;
    shard.unlogged.store(this, std::memory_order_relaxed);
    marked_[shard_count_++] = &shard;
  }
  is_empty_.store(false, std::memory_order_relaxed);
  return true;
}

std::uint64_t EffectQueue::flush() noexcept {
  if (!is_empty_.load(std::memory_order_acquire)) {
    const auto lock = storage::spin_then_lock(mutex_);
    if (commit_count_ > 0) hand_over();
  }
  return position_.load(std::memory_order_relaxed);
}

void EffectQueue::hand_over() {
  position_.store(sink_.append(std::span(commits_).first(commit_count_)),
                  std::memory_order_relaxed);
  // Another thread may put its own mark on a shard as soon as ours is gone, so each is cleared
  // once.
  for (storage::Shard* shard : std::span(marked_).first(shard_count_))
    shard->unlogged.store(nullptr, std::memory_order_release);
  commit_count_ = shard_count_ = size_ = 0;
  is_empty_.store(true, std::memory_order_release);
}

}  // namespace cairn::txn
