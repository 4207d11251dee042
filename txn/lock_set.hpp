#pragma once

#include <algorithm>
#include <array>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "storage/store.hpp"
#include "txn/scheduler.hpp"
#include "txn/stats.hpp"

namespace cairn::txn {

using storage::LockMode;

// What to do about a lock that is still held after a couple of milliseconds.
struct LockWaitPolicy {
  // Give up with LOCKTIMEOUT at this time.
  std::optional<std::chrono::steady_clock::time_point> deadline;
  // Whether the request can be run again from its start. If not, it waits off the event loop.
  bool may_park = true;
  // How often it has been parked already. After once, it would rather get in line, which takes a
  // thread.
  std::uint32_t parks = 0;
};

// The shard locks of one transaction.
//
//   locks.want(7, LockMode::exclusive);
//   locks.acquire();                     // in shard order
//   locks.require(3, LockMode::shared);  // found on the way: may throw Restart
//   locks.release();
//
// It waits only for a shard above all that it holds, so no cycle of waits can form.
// Belongs to one thread.
class LockSet {
 public:
  // `own_writes` are the only unlogged ones that this thread may see.
  LockSet(storage::Store& store, Scheduler& scheduler, Stats& stats,
          const storage::UnloggedWrites& own_writes)
      : store_(store),
        scheduler_(scheduler),
        stats_(stats),
        own_writes_(own_writes),
        reader_(store.take_reader()) {}

  storage::Store& store() const { return store_; }
  // Between transactions: see Store::prefetch.
  void prefetch(storage::Db db, std::span<const storage::Key> keys, storage::Store::Reach reach) {
    store_.prefetch(db, keys, reach, *reader_);
  }

  void want(std::size_t shard, LockMode mode) {
    Slot& slot = slots_[shard];
    if (slot.wanted == LockMode::none) shards_[count_++] = static_cast<std::uint16_t>(shard);
    slot.wanted = std::max(slot.wanted, mode);
  }
  // The same for a key, to which a wait is then put down. Its name must last until acquire() ends.
  void want(storage::Db db, const storage::Key& key, LockMode mode) {
    if (slots_[key.shard()].wanted == LockMode::none) claims_[claim_count_++] = {db, key};
    want(key.shard(), mode);
  }
  void want_all(LockMode mode);

  // These throw Restart, Park, or CommandError for a timeout.
  void acquire();
  void require(std::size_t shard, LockMode mode) {
    if (!holds(shard, mode)) take_on_the_way(shard, mode, nullptr);
  }
  void require(storage::Db db, const storage::Key& key, LockMode mode) {
    if (holds(key.shard(), mode)) return;
    const Claim claim{db, key};
    take_on_the_way(key.shard(), mode, &claim);
  }

  // Gives up at once if the shard is busy.
  bool try_require(std::size_t shard, LockMode mode);

  bool holds(std::size_t shard, LockMode mode) const { return slots_[shard].held >= mode; }
  // The shards that are held or wanted.
  std::span<const std::uint16_t> shards() const { return {shards_.data(), count_}; }
  // Grows with each lock that require() takes.
  std::uint64_t taken_on_the_way() const { return taken_on_the_way_; }
  // Whether a wait has ended in an error since acquire().
  bool has_given_up() const { return has_given_up_; }

  // Unlocks, but remembers what was wanted, for another attempt.
  void release() noexcept;
  // Forgets that too.
  void clear() noexcept;

  LockWaitPolicy wait_policy;

 private:
  struct Slot {
    LockMode wanted = LockMode::none;
    LockMode held = LockMode::none;
  };

  struct Claim {
    storage::Db db = 0;
    storage::Key key{{}, 0};
  };
  // A shard that a nested procedure with a lock timeout could not wait for, out of order. The next
  // attempt waits for it in order, and at the deadline goes on without it, for that procedure to
  // fail alone.
  struct TimedWant {
    std::size_t shard;
    std::chrono::steady_clock::time_point deadline;
  };

  std::span<std::uint16_t> wanted() { return {shards_.data(), count_}; }
  void let_go(std::size_t shard, LockMode still_wanted) noexcept;
  bool try_lock(std::size_t shard, LockMode mode);
  void take_on_the_way(std::size_t shard, LockMode mode, const Claim* claim);
  void wait_in_order(std::size_t shard, LockMode mode);
  bool wait(std::size_t shard, LockMode mode, const Claim* claim, LockWaitPolicy how);
  const TimedWant* find_timed(std::size_t shard) const;
  [[noreturn]] void time_out();
  void note_held(std::size_t shard, LockMode mode);

  storage::Store& store_;
  Scheduler& scheduler_;
  Stats& stats_;
  const storage::UnloggedWrites& own_writes_;
  storage::PerThread<storage::ShardLock::Reader>::Lease reader_;
  std::size_t first_above_held_ = 0;
  std::size_t count_ = 0;
  std::array<std::uint16_t, storage::kShardCount> shards_{};
  std::array<Slot, storage::kShardCount> slots_;
  std::uint64_t taken_on_the_way_ = 0;
  bool has_given_up_ = false;
  std::vector<TimedWant> timed_;
  std::size_t claim_count_ = 0;
  std::array<Claim, storage::kShardCount> claims_;  // the first key that was wanted in each shard
};

}  // namespace cairn::txn
