#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <vector>

#include <absl/container/inlined_vector.h>

#include "txn/eviction_policy.hpp"
#include "txn/transaction.hpp"

namespace cairn::txn {

storage::Ranking ranking_for(EvictionPolicy policy);

// Chooses keys to go, and removes them, in transactions of its own. It never waits for a lock, and
// so never takes a key that a transaction holds.
//
//   while (is_over_limit() && evictor.evict(policy, 5) == Evictor::Result::evicted) {}
//
// Each thread has one.
class Evictor {
 public:
  enum class Result : std::uint8_t { evicted, busy, nothing_left };

  Evictor(Transaction& txn, storage::Store& store) : txn_(txn), store_(store) {}

  // A key, or a few.
  Result evict(EvictionPolicy policy, std::size_t samples);

 private:
  static constexpr std::size_t kPoolSize = 16;

  struct Candidate {
    std::int64_t score;  // the highest goes first
    storage::KeyHandle key;
    std::uint32_t use;  // which is no longer so if the key has been used since
  };

  bool only_expiring() const {
    return policy_ <= EvictionPolicy::volatile_ttl || policy_ == EvictionPolicy::volatile_lrm;
  }
  std::size_t population(const storage::Partition& partition) const;
  void take_census();
  std::optional<std::pair<storage::Db, std::size_t>> pick_partition();
  const storage::Record& pick_record(storage::Partition& partition,
                                     const storage::Record& first) const;
  std::int64_t score(const storage::Record& record) const;
  void sample(std::size_t count);
  void consider(storage::Db db, const storage::Record& record);

  bool evict_best(std::size_t samples);
  bool evict_by_queues();
  bool turn_hand();
  bool evict_if(storage::KeyHandle key, absl::FunctionRef<bool(const storage::Record&)> is_due);

  Transaction& txn_;
  storage::Store& store_;
  EvictionPolicy policy_ = EvictionPolicy::noeviction;

  // How many keys may go, in the databases up to each.
  std::vector<std::size_t> census_;
  std::chrono::steady_clock::time_point next_census_;
  absl::InlinedVector<Candidate, kPoolSize> pool_;  // the best of recent samples, the best last

  storage::Db hand_db_ = 0;
  std::uint64_t hand_ = 0;  // a cursor, as of SCAN
};

}  // namespace cairn::txn
