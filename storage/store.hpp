#pragma once

#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "storage/contention.hpp"
#include "storage/key.hpp"
#include "storage/key_counts.hpp"
#include "storage/partition.hpp"
#include "storage/reclaimer.hpp"
#include "storage/shard_lock.hpp"
#include "storage/use_tracker.hpp"
#include "storage/watch_registry.hpp"

namespace cairn::storage {

// Commits that have released their locks, and have yet to be given to the log and the replicas.
class UnloggedWrites {
 public:
  virtual ~UnloggedWrites() = default;
  virtual std::uint64_t flush() noexcept = 0;
};

// What every command touches is in its first cache line, which ends with the filter of the watches.
struct alignas(64) Shard {
  // Call it on taking the lock, before anything is told or written that depends on the data.
  void flush_writes_but(const UnloggedWrites* own) const {
    UnloggedWrites* const writes = unlogged.load(std::memory_order_acquire);
    if (writes != nullptr && writes != own) writes->flush();
  }

  ShardLock lock;
  std::atomic<UnloggedWrites*> unlogged = nullptr;  // set under the exclusive lock
  std::atomic<std::uint32_t> waiters = 0;           // clients blocked on its keys
  WatchRegistry watches;
};

inline constexpr Key kWholeDatabase({}, 0);

// All the data. A key's hash picks its shard, whose lock guards one partition of each database.
// Commands never come here directly, but through a txn::Keyspace, which takes the locks.
// Any thread may call it.
class Store {
 public:
  struct Census {
    std::size_t keys = 0;
    std::size_t expiring = 0;
    std::size_t table_bytes = 0;
    std::chrono::milliseconds average_ttl{0};
    std::size_t with_expiring_parts = 0;
  };

  explicit Store(std::size_t databases, Sharding sharding = Sharding::by_hash)
      : sharding_(sharding),
        shards_(kShardCount),
        partitions_(databases * kShardCount),
        key_counts_(databases) {}

  std::size_t databases() const { return partitions_.size() / kShardCount; }
  Sharding sharding() const { return sharding_; }
  Key key(std::string_view name) const { return {name, sharding_}; }
  Shard& shard(std::size_t index) { return shards_[index]; }
  Partition& partition(Db db, std::size_t shard) { return partitions_[db * kShardCount + shard]; }
  std::span<Partition> database(Db db) { return {&partition(db, 0), kShardCount}; }
  // Of which keys each database has, under the name kWholeDatabase.
  WatchRegistry& database_watches() { return database_watches_; }
  KeyCounts& key_counts() { return key_counts_; }
  PerThread<ShardLock::Reader>::Lease take_reader() { return readers_.take(readers_); }
  Reclaimer& reclaimer() { return reclaimer_; }
  UseTracker& uses() { return uses_; }
  Contention& contention() { return contention_; }

  // While it follows a primary, only that removes expired keys. Change it in a AllShardsLock.
  bool is_following() const { return is_following_; }
  void set_following(bool follows) {
    is_following_ = follows;
    if (follows) ++demotions_;
  }
  std::uint64_t demotions() const { return demotions_; }

  static constexpr std::size_t kMaxPrefetched = 128;
  enum class Reach : std::uint8_t { records, collections };
  // Starts loading what lookups of these keys will need, so that their cache misses overlap.
  void prefetch(Db db, std::span<const Key> keys, Reach reach, ShardLock::Reader& reader);

  // Counts without locking, so it never waits, and may include changes that are not yet final.
  Census census(Db db);

 private:
  Sharding sharding_;
  std::vector<Shard> shards_;
  std::vector<Partition> partitions_;
  KeyCounts key_counts_;
  PerThread<ShardLock::Reader> readers_;
  WatchRegistry database_watches_;
  Relaxed<bool> is_following_;
  Relaxed<std::uint64_t> demotions_;
  UseTracker uses_;
  Contention contention_;
  Reclaimer reclaimer_;
};

// Holds every shard's lock, so that no transaction is under way, and the log and the replicas have
// every commit. For a thread that holds none, and may block.
class AllShardsLock {
 public:
  explicit AllShardsLock(Store& store);
  AllShardsLock(const AllShardsLock&) = delete;
  AllShardsLock& operator=(const AllShardsLock&) = delete;
  ~AllShardsLock() { release(); }

 private:
  void release();

  Store& store_;
  std::size_t held_ = 0;
};

Instant clock_now();
// The steady clock to within a few milliseconds, at a fraction of the cost.
std::chrono::steady_clock::time_point coarse_now();

}  // namespace cairn::storage
