#include "txn/eviction.hpp"

#include <algorithm>
#include <array>
#include <functional>

#include <absl/container/inlined_vector.h>

#include "storage/random.hpp"
#include "txn/keyspace.hpp"

namespace cairn::txn {
namespace {

using storage::KeyHandle;
using storage::kShardCount;
using storage::Partition;
using storage::random_below;
using storage::Record;
using storage::UseTracker;
using enum EvictionPolicy;

constexpr std::size_t kSamplesAtOnce = 8;

// Runs `body` under the shard's exclusive lock, unless somebody holds that.
void if_free(Transaction& txn, std::size_t shard, absl::FunctionRef<void()> body) {
  txn.run(
      Rollback::not_needed, [] {},
      [&] {
        if (txn.locks().try_require(shard, LockMode::exclusive)) body();
      });
}

}  // namespace

storage::Ranking ranking_for(EvictionPolicy policy) {
  if (policy == volatile_lfu || policy == allkeys_lfu) return storage::Ranking::frequency;
  if (policy == volatile_lrm || policy == allkeys_lrm) return storage::Ranking::modification;
  return policy == allkeys_s3fifo ? storage::Ranking::s3fifo : storage::Ranking::recency;
}

Evictor::Result Evictor::evict(EvictionPolicy policy, std::size_t samples) {
  constexpr int kTries = 32;
  if (policy == noeviction) return Result::nothing_left;
  if (std::exchange(policy_, policy) != policy) {
    pool_.clear();
    take_census();
  }
  if (storage::coarse_now() >= next_census_ || census_.back() == 0) take_census();
  const bool is_random = policy == volatile_random || policy == allkeys_random;
  for (int tries = 0; tries < kTries && census_.back() > 0; ++tries) {
    if (policy == allkeys_s3fifo ? evict_by_queues() : evict_best(is_random ? 1 : samples)) {
      return Result::evicted;
    }
  }
  take_census();
  return census_.back() > 0 ? Result::busy : Result::nothing_left;
}

std::size_t Evictor::population(const Partition& partition) const {
  return only_expiring() ? partition.expiring() : partition.size();
}

void Evictor::take_census() {
  next_census_ = storage::coarse_now() + std::chrono::milliseconds(50);
  census_.clear();
  std::size_t total = 0;
  for (storage::Db db = 0; db < store_.databases(); ++db) {
    for (const Partition& partition : store_.database(db)) total += population(partition);
    census_.push_back(total);
  }
  if (policy_ == allkeys_s3fifo) store_.uses().queues.set_population(total);
}

std::optional<std::pair<storage::Db, std::size_t>> Evictor::pick_partition() {
  const auto db = static_cast<storage::Db>(
      std::ranges::upper_bound(census_, random_below(census_.back())) - census_.begin());
  const auto size = [&](std::size_t shard) { return population(store_.partition(db, shard)); };
  const auto any_in_use = [&] {
    std::size_t shard = random_below(kShardCount);
    for (std::size_t left = kShardCount; left > 0 && size(shard) == 0; --left)
      shard = (shard + 1) % kShardCount;
    return shard;
  };
  // The larger is the likelier, or the sizes would drift apart without end.
  const std::size_t first = any_in_use();
  const std::size_t second = any_in_use();
  const std::size_t both = size(first) + size(second);
  if (both == 0) return std::nullopt;
  return std::pair(db, random_below(both) < size(first) ? first : second);
}

// `first` is a random record of the partition.
const Record& Evictor::pick_record(Partition& partition, const Record& first) const {
  constexpr int kPicks = 8;
  for (int pick = 0; pick < kPicks && policy_ != volatile_ttl; ++pick) {
    const Record& record = pick == 0 ? first : partition.records().random();
    if (!only_expiring() || record.deadline()) return record;
  }
  return *partition.soonest();
}

std::int64_t Evictor::score(const Record& record) const {
  if (policy_ == volatile_ttl) return -record.deadline()->time_since_epoch().count();
  if (ranking_for(policy_) == storage::Ranking::frequency) return -store_.uses().frequency(record);
  return record.idle_time().count();
}

// Each sample misses the cache at its lock, its bucket and its record. They take these steps
// together, so that the misses overlap.
void Evictor::sample(std::size_t count) {
  struct Sample {
    storage::Db db;
    storage::ShardLock* lock;
    Partition* partition;
    std::array<Record* const*, 2> slots{};  // since a third are vacant
    const Record* record = nullptr;
  };
  absl::InlinedVector<Sample, kSamplesAtOnce> samples;
  for (std::size_t i = 0; i < count; ++i) {
    const auto place = pick_partition();
    if (!place) continue;
    const auto [db, shard] = *place;
    samples.push_back({db, &store_.shard(shard).lock, &store_.partition(db, shard)});
    __builtin_prefetch(samples.back().lock, 1);
  }
  // Looking for the soonest deadline changes a partition's bounds.
  const LockMode mode = only_expiring() ? LockMode::exclusive : LockMode::shared;
  const auto is_locked = [&](const Sample& each) { return each.lock->try_lock(mode); };
  samples.erase(std::ranges::remove_if(samples, std::not_fn(is_locked)).begin(), samples.end());

  for (Sample& each : samples) {
    if (population(*each.partition) == 0) continue;
    for (auto& slot : each.slots) {
      slot = each.partition->records().random_slot();
      __builtin_prefetch(static_cast<const void*>(slot));
    }
  }
  for (Sample& each : samples) {
    if (each.slots[0] == nullptr) continue;
    each.record = *each.slots[*each.slots[0] != nullptr ? 0 : 1];
    if (each.record == nullptr) each.record = &each.partition->records().random();
    __builtin_prefetch(each.record);
  }
  for (const Sample& each : samples) {
    if (each.record != nullptr) consider(each.db, pick_record(*each.partition, *each.record));
    each.lock->unlock(mode);
  }
}

void Evictor::consider(storage::Db db, const Record& record) {
  const std::int64_t its_score = score(record);
  if (pool_.size() == kPoolSize && its_score <= pool_.front().score) return;
  const KeyHandle key(db, store_.key(record.key()));
  if (std::ranges::count(pool_, key, &Candidate::key) != 0) return;
  if (pool_.size() == kPoolSize) pool_.erase(pool_.begin());
  pool_.insert(std::ranges::lower_bound(pool_, its_score, {}, &Candidate::score),
               {its_score, key, record.use()});
}

bool Evictor::evict_best(std::size_t samples) {
  for (std::size_t done = 0; done < samples; done += kSamplesAtOnce)
    sample(std::min(samples - done, kSamplesAtOnce));
  if (pool_.empty()) return false;
  const Candidate best = pool_.back();
  pool_.pop_back();
  return evict_if(best.key, [&](const Record& record) {
    return record.use() == best.use && (!only_expiring() || record.deadline());
  });
}

bool Evictor::evict_if(KeyHandle key, absl::FunctionRef<bool(const Record&)> is_due) {
  bool evicted = false;
  if_free(txn_, key.key().shard(), [&] {
    const Record* record =
        store_.partition(key.db(), key.key().shard()).records().find_by_hash(key.key());
    evicted = record != nullptr && is_due(*record);
    if (evicted) Keyspace(txn_, key.db(), Intent::write).evict(*record);
  });
  return evicted;
}

bool Evictor::evict_by_queues() {
  constexpr int kSteps = 256;
  storage::S3Fifo& queues = store_.uses().queues;
  for (int step = 0; step < kSteps; ++step) {
    const auto oldest = queues.next_to_judge();
    if (!oldest && turn_hand()) return true;
    if (!oldest || !evict_if(*oldest, UseTracker::fails_probation)) continue;
    queues.add_ghost(*oldest);
    return true;
  }
  return false;
}

// By one bucket.
bool Evictor::turn_hand() {
  if (hand_ >= kShardCount * storage::kPositionsPerShard) {
    hand_ = 0;
    const std::size_t passed = census_[hand_db_] % census_.back();
    hand_db_ =
        static_cast<storage::Db>(std::ranges::upper_bound(census_, passed) - census_.begin());
  }
  const std::size_t shard = hand_ / storage::kPositionsPerShard;
  const auto position = static_cast<std::uint32_t>(hand_);
  std::uint64_t next = storage::kPositionsPerShard;
  absl::InlinedVector<const Record*, 8> victims;
  if (const Partition& partition = store_.partition(hand_db_, shard); partition.size() > 0) {
    if_free(txn_, shard, [&] {
      next = partition.records().scan(position, [&](const Record& record) {
        if (UseTracker::is_passed_over(record)) victims.push_back(&record);
      });
      for (const Record* record : victims) Keyspace(txn_, hand_db_, Intent::write).evict(*record);
    });
  }
  hand_ += next - position;
  return !victims.empty();
}

}  // namespace cairn::txn
