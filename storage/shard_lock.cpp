#include "storage/shard_lock.hpp"

#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <ctime>
#include <utility>

#include <climits>

#include "storage/spin.hpp"

namespace cairn::storage {
namespace {

// std::atomic::wait has no timeout.
void futex_wait(std::atomic<std::uint32_t>& word, std::uint32_t expected,
                std::chrono::nanoseconds at_most) {
  const auto seconds = std::chrono::floor<std::chrono::seconds>(at_most);
  const timespec timeout{seconds.count(), (at_most - seconds).count()};
  syscall(SYS_futex, &word, FUTEX_WAIT_PRIVATE, expected, &timeout);
}

void futex_wake(std::atomic<std::uint32_t>& word) {
  syscall(SYS_futex, &word, FUTEX_WAKE_PRIVATE, INT_MAX);
}

}  // namespace

bool ShardLock::spin(LockMode mode) {
  return keep_trying([&] { return try_lock(mode); });
}

bool ShardLock::Reader::spin_to_upgrade(ShardLock& lock) {
  if (held_ == &lock) {
    // From here on it is counted, and so knows when it is the only reader.
    lock.state_.fetch_add(1);
    unlock(lock);
  }
  return keep_trying([&] {
    lock.expect_writer();
    std::uint32_t state = lock.state_.load(std::memory_order_relaxed);
    return (state & kReaders) == 1 &&
           lock.state_.compare_exchange_weak(state, state - 1 + kWriter, std::memory_order_acquire);
  });
}

// The caller holds the lock shared. Any flag means that someone waits, or that it is biased.
void ShardLock::begin_bias(const PerThread<Reader>& readers) {
  reads_in_a_row_ = 0;
  std::uint32_t state = state_.load();
  if ((state & ~kReaders) != 0) return;
  others_->readers = &readers;
  state_.compare_exchange_strong(state, state + 1 + kBiased);
}

// A reader announces itself and then looks at the flag, and this does the reverse. So either the
// reader finds the bias gone, or it is found here.
void ShardLock::end_bias() {
  if ((state_.fetch_and(~kBiased) & kBiased) == 0) return;
  others_->readers.load()->for_each([&](Reader& reader) {
    ShardLock* announced = this;
    if (reader.announced_ != announced) return;
    state_.fetch_add(1);
    if (!reader.announced_.compare_exchange_strong(announced, nullptr)) state_.fetch_sub(1);
  });
  unlock(LockMode::shared);
}

bool ShardLock::sleep_until(LockMode mode, Clock::time_point deadline) {
  const Clock::time_point soon = Clock::now() + kBriefWait;
  if (sleep(mode, bars(mode), std::min(deadline, soon))) return true;
  return deadline > soon && wait_in_line(mode, deadline);
}

bool ShardLock::wait_in_line(LockMode mode, Clock::time_point deadline) {
  std::condition_variable called;
  std::unique_lock guard(others_->mutex);
  others_->line.push_back(&called);
  state_.fetch_or(kLine);
  const bool is_first =
      called.wait_until(guard, deadline, [&] { return others_->line[0] == &called; });
  guard.unlock();
  const bool has_it = is_first && sleep(mode, bars(mode) & (kWriter | kReaders), deadline);

  guard.lock();
  std::erase(others_->line, &called);
  if (!others_->line.empty()) {
    others_->line[0]->notify_one();
    return has_it;
  }
  state_.fetch_and(~kLine);
  guard.unlock();
  if (!has_it || mode == LockMode::shared) wake_all();
  return has_it;
}

std::size_t ShardLock::line_length() const {
  const std::lock_guard guard(others_->mutex);
  return others_->line.size();
}

bool ShardLock::sleep(LockMode mode, std::uint32_t barred_by, Clock::time_point deadline) {
  const std::uint32_t flags = kSleepers | (mode == LockMode::exclusive ? kSleepingWriter : 0);
  while (!try_lock(mode, barred_by)) {
    const auto left = deadline - Clock::now();
    if (left <= Clock::duration::zero()) {
      if (mode == LockMode::exclusive) readmit_readers();
      return false;
    }
    std::uint32_t state = state_.load();
    if (will_wake(state, barred_by) && state_.compare_exchange_strong(state, state | flags)) {
      futex_wait(state_, state | flags, left);
    }
  }
  return true;
}

void ShardLock::park(LockMode mode, std::function<void()> wake) {
  {
    const std::lock_guard guard(others_->mutex);
    std::uint32_t state = state_.load();
    while (will_wake(state, bars(mode))) {
      if (state_.compare_exchange_weak(state, state | kParked)) {
        others_->parked.push_back({mode, std::move(wake)});
        return;
      }
    }
  }
  wake();
}

// Waiters that lose the race for the lock raise their flags again.
void ShardLock::wake_all() {
  const std::uint32_t state = state_.fetch_and(~(kSleepingWriter | kSleepers | kParked));
  if ((state & kSleepers) != 0) futex_wake(state_);
  if ((state & kParked) != 0) wake_parked(LockMode::exclusive);
}

// A writer that gives up must not leave readers waiting behind it.
void ShardLock::readmit_readers() {
  const std::uint32_t state = state_.fetch_and(~kSleepingWriter);
  if ((state & kSleepingWriter) == 0) return;
  futex_wake(state_);
  if ((state & kWriter) == 0) wake_parked(LockMode::shared);
}

void ShardLock::wake_parked(LockMode up_to) {
  std::vector<Parked> woken;
  {
    const std::lock_guard guard(others_->mutex);
    for (Parked& waiter : std::exchange(others_->parked, {})) {
      (waiter.mode <= up_to ? woken : others_->parked).push_back(std::move(waiter));
    }
  }
  for (const Parked& waiter : woken) waiter.wake();
}

}  // namespace cairn::storage
