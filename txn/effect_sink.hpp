#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <mutex>
#include <span>

#include "storage/per_thread.hpp"
#include "storage/store.hpp"
#include "txn/effects.hpp"

namespace cairn::txn {

class EffectSink;
class LockSet;

// One thread's latest commits, which the sink has yet to get. The log and the backlog each have one
// mutex for the whole server, and with this a pipeline takes those once, not once for each write.
//
//   if (!queue.try_add(effects, locks)) ...  // at commit
//   position = queue.flush();                // before any reply goes out
//
// Until the flush, each shard that the commits wrote to points here. Any other thread that locks
// such a shard flushes the queue first. So nobody sees a write, or makes one that depends on it,
// before the write has its place in the log.
//
// Only its thread adds to it, but any thread may flush it.
class EffectQueue final : public storage::UnloggedWrites {
 public:
  explicit EffectQueue(EffectSink& sink) : sink_(sink) {}

  // Returns false for a commit that is large, or holds a shared lock, under which it could not mark
  // the shard.
  bool try_add(const CommittedEffects& effects, const LockSet& locks);
  // Returns the position of the last commit that went through the queue.
  std::uint64_t flush() noexcept override;

 private:
  static constexpr std::size_t kMaxCommits = 64;
  static constexpr std::size_t kMaxShardsEach = 4;
  static constexpr std::size_t kMaxBytesEach = 2048;

  void hand_over();

  EffectSink& sink_;
  std::atomic<bool> is_empty_ = true;
  std::atomic<std::uint64_t> position_ = 0;

  std::mutex mutex_;  // for what follows, and for changing the two above
  std::size_t commit_count_ = 0;
  std::size_t shard_count_ = 0;
  std::size_t size_ = 0;
  std::array<CommittedEffects, kMaxCommits> commits_;
  std::array<storage::Shard*, kMaxCommits * kMaxShardsEach> marked_{};
  std::array<char, 4 * kMaxBytesEach> bytes_{};
};

// Takes the effects of committed transactions. Of two that used the same shard, it gets the earlier
// one first. Called from every thread; must not throw.
class EffectSink {
 public:
  virtual ~EffectSink() = default;
  // Returns the last one's position in the log, or 0.
  virtual std::uint64_t append(std::span<const CommittedEffects> commits) = 0;

  // For whoever learns of commits without locking their shards.
  void flush_queues() const {
    queues.for_each([](EffectQueue& queue) { queue.flush(); });
  }

  // A bit for each. While there is none, no effects are built, so one may be added only in a
  // storage::AllShardsLock.
  using Consumers = unsigned;
  std::atomic<Consumers> consumers = 0;
  storage::PerThread<EffectQueue> queues;
};

}  // namespace cairn::txn
