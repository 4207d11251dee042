#include "txn/lock_set.hpp"

#include <algorithm>

#include "protocol/error.hpp"

namespace cairn::txn {
namespace {

using Clock = storage::ShardLock::Clock;

// How long an event loop may sleep on a lock. Commands hold theirs for far less.
constexpr auto kBriefWait = std::chrono::milliseconds(2);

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
  for (const std::size_t shard : wanted()) take(shard, slots_[shard].wanted);
}

bool LockSet::try_require(std::size_t shard, LockMode mode) {
  if (holds(shard, mode)) return true;
  want(shard, mode);
  storage::ShardLock& lock = store_.shard(shard).lock;
  if (!(holds(shard, LockMode::shared) ? lock.spin_to_upgrade() : lock.spin(mode))) return false;
  note_held(shard, mode);
  return true;
}

void LockSet::release() noexcept {
  for (const std::size_t shard : wanted()) let_go(shard, slots_[shard].wanted);
  first_above_held_ = 0;
}

void LockSet::clear() noexcept {
  for (const std::size_t shard : wanted()) let_go(shard, LockMode::none);
  first_above_held_ = count_ = 0;
}

void LockSet::let_go(std::size_t shard, LockMode still_wanted) noexcept {
  const LockMode held = std::exchange(slots_[shard], {.wanted = still_wanted}).held;
  if (held != LockMode::none) store_.shard(shard).lock.unlock(held);
}

void LockSet::take_on_the_way(std::size_t shard, LockMode mode) {
  if (try_require(shard, mode)) return;
  // Out of order, a wait is safe only if it has an end.
  const bool may_wait = shard >= first_above_held_ || patience.deadline;
  if (!may_wait || holds(shard, LockMode::shared)) throw Restart{};
  take(shard, mode);
}

void LockSet::take(std::size_t shard, LockMode mode) {
  storage::ShardLock& lock = store_.shard(shard).lock;
  if (!lock.try_lock(mode)) wait(lock, mode);
  note_held(shard, mode);
}

void LockSet::wait(storage::ShardLock& lock, LockMode mode) {
  if (!lock.held_for_long() && lock.spin(mode)) return;
  ++stats_.lock_waits;
  if (!lock.held_for_long() && lock.sleep_until(mode, Clock::now() + kBriefWait)) return;

  if (!patience.deadline && patience.may_park && scheduler_.on_event_loop()) {
    scheduler_.check_may_wait();
    throw Park{{}, Park::For::lock, &lock, mode};
  }
  const auto deadline = patience.deadline.value_or(Clock::time_point::max());
  // With no thread to hand the loop to, stalling it beats failing halfway. The holder needs no
  // loop.
  if (Clock::now() < deadline) scheduler_.leave_event_loop();
  if (!lock.sleep_until(mode, deadline)) {
    throw protocol::CommandError(
        "LOCKTIMEOUT another transaction holds a lock that this one needs");
  }
}

void LockSet::note_held(std::size_t shard, LockMode mode) {
  slots_[shard].held = mode;
  first_above_held_ = std::max(first_above_held_, shard + 1);
}

}  // namespace cairn::txn
