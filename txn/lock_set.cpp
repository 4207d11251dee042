#include "txn/lock_set.hpp"

#include <algorithm>

#include "protocol/error.hpp"

namespace cairn::txn {
namespace {

using Clock = storage::ShardLock::Clock;

// How long an event loop may sleep on a lock.
constexpr auto kBriefWait = storage::ShardLock::kBriefWait;
// So that one slow key with many clients does not use up the threads.
constexpr std::size_t kShortLine = 4;
// A parked request gives up its locks and its place in line, so a request that needs many locks
// could starve. After this many parks it takes a thread and waits in line.
constexpr std::uint32_t kParksBeforeWaiting = 8;

}  // namespace

void LockSet::want_all(LockMode mode) {
  for (std::size_t shard = 0; shard < storage::kShardCount; ++shard) want(shard, mode);
}

void LockSet::acquire() {
  // For a pair, a branch on their order would be guessed wrong half the time.
  if (count_ == 2) {
    const int gap = shards_[1] - shards_[0];
    const int shift = gap & (gap >> 31);  // the gap if it is negative, and else 0
    shards_[0] += shift;
    shards_[1] -= shift;
  }
  if (count_ > 2 && !std::ranges::is_sorted(wanted())) std::ranges::sort(wanted());
  has_given_up_ = false;
  for (const std::size_t shard : wanted()) {
    const LockMode mode = slots_[shard].wanted;
    try_lock(shard, mode) ? note_held(shard, mode) : wait_in_order(shard, mode);
  }
}

inline bool LockSet::try_lock(std::size_t shard, LockMode mode) {
  storage::ShardLock& lock = store_.shard(shard).lock;
  return mode == LockMode::shared ? reader_->try_lock(lock) : lock.try_lock(LockMode::exclusive);
}

bool LockSet::try_require(std::size_t shard, LockMode mode) {
  if (holds(shard, mode)) return true;
  want(shard, mode);
  storage::ShardLock& lock = store_.shard(shard).lock;
  const bool has_it = holds(shard, LockMode::shared) ? reader_->spin_to_upgrade(lock)
                                                     : try_lock(shard, mode) || lock.spin(mode);
  if (has_it) note_held(shard, mode);
  return has_it;
}

void LockSet::release() noexcept {
  for (const std::size_t shard : wanted()) let_go(shard, slots_[shard].wanted);
  first_above_held_ = claim_count_ = 0;
}

void LockSet::clear() noexcept {
  for (const std::size_t shard : wanted()) let_go(shard, LockMode::none);
  first_above_held_ = count_ = claim_count_ = 0;
  timed_.clear();
}

void LockSet::let_go(std::size_t shard, LockMode still_wanted) noexcept {
  const LockMode held = std::exchange(slots_[shard], {.wanted = still_wanted}).held;
  if (held == LockMode::none) return;
  storage::ShardLock& lock = store_.shard(shard).lock;
  if (held == LockMode::exclusive) return lock.unlock(held);
  // A writer is parked behind readers. Quick ones go on meanwhile, which does it no harm. But once
  // a slow one that it waited for is done, the writer comes back, and gets in line before the next.
  const bool is_awaited = lock.held_for_long();
  reader_->unlock(lock);
  if (is_awaited && scheduler_.time_in_request() > kBriefWait / 2) lock.wake_parked();
}

void LockSet::take_on_the_way(std::size_t shard, LockMode mode, const Claim* claim) {
  ++taken_on_the_way_;
  if (try_require(shard, mode)) return;
  const bool is_upgrade = holds(shard, LockMode::shared);
  LockWaitPolicy how = wait_policy;
  const TimedWant* timed = find_timed(shard);
  if (how.deadline && timed != nullptr) how.deadline = std::min(*how.deadline, timed->deadline);
  // A wait that is over already cannot be part of a cycle.
  const bool is_overdue = how.deadline && Clock::now() >= *how.deadline;
  if (!is_upgrade && (shard >= first_above_held_ || is_overdue)) {
    if (!wait(shard, mode, claim, how)) time_out();
    return;
  }
  if (claim != nullptr)
    store_.contention().note(storage::Contention::Event::lock_wait, claim->db, claim->key);
  if (!is_upgrade && how.deadline && timed == nullptr) timed_.push_back({shard, *how.deadline});
  throw Restart{};
}

void LockSet::wait_in_order(std::size_t shard, LockMode mode) {
  const auto claims = std::span(claims_).first(claim_count_);
  const auto claim =
      std::ranges::find(claims, shard, [](const Claim& each) { return each.key.shard(); });
  LockWaitPolicy how = wait_policy;
  if (const TimedWant* timed = find_timed(shard); timed != nullptr && !how.deadline)
    how.deadline = timed->deadline;
  const bool has_it = wait(shard, mode, claim != claims.end() ? &*claim : nullptr, how);
  if (!has_it && wait_policy.deadline) time_out();
}

// Returns false at the deadline.
bool LockSet::wait(std::size_t shard, LockMode mode, const Claim* claim, LockWaitPolicy how) {
  storage::ShardLock& lock = store_.shard(shard).lock;
  const auto taken = [&] {
    note_held(shard, mode);
    return true;
  };
  if (!lock.held_for_long() && lock.spin(mode)) return taken();
  ++stats_.lock_waits;
  if (claim != nullptr)
    store_.contention().note(storage::Contention::Event::lock_wait, claim->db, claim->key);
  if (!lock.held_for_long() && lock.sleep_until(mode, Clock::now() + kBriefWait)) return taken();

  if (how.parks > 0 && lock.line_length() < kShortLine) scheduler_.leave_event_loop();
  if (!how.deadline && how.may_park && how.parks < kParksBeforeWaiting &&
      scheduler_.on_event_loop()) {
    has_given_up_ = true;
    scheduler_.check_may_wait();
    throw Park{{}, Park::For::lock, &lock, mode};
  }
  const auto deadline = how.deadline.value_or(Clock::time_point::max());
  // With no thread to hand the loop to, stalling it beats failing halfway. The holder needs no
  // loop.
  if (Clock::now() < deadline) scheduler_.leave_event_loop();
  return lock.sleep_until(mode, deadline) && taken();
}

const LockSet::TimedWant* LockSet::find_timed(std::size_t shard) const {
  const auto found = std::ranges::find(timed_, shard, &TimedWant::shard);
  return found != timed_.end() ? &*found : nullptr;
}

void LockSet::time_out() {
  has_given_up_ = true;
  throw protocol::CommandError("LOCKTIMEOUT another transaction holds a lock that this one needs");
}

void LockSet::note_held(std::size_t shard, LockMode mode) {
  store_.shard(shard).flush_writes_but(&own_writes_);
  slots_[shard].held = mode;
  first_above_held_ = std::max(first_above_held_, shard + 1);
}

}  // namespace cairn::txn
