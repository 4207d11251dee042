#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <functional>
#include <memory>
#include <mutex>
#include <vector>

#include "storage/lock_mode.hpp"
#include "storage/per_thread.hpp"
#include "storage/relaxed.hpp"

namespace cairn::storage {

// A reader/writer lock with three ways to wait: spinning, sleeping, and parking, which leaves a
// callback and frees the thread for other work.
//
//   if (!lock.spin(mode) && !lock.sleep_until(mode, soon)) lock.park(mode, try_again);
//
// A sleeping writer holds new readers back; a parked one holds nobody back. Whoever has slept for
// kBriefWait joins a line, which is served in order and before anyone else. Until then newcomers
// may overtake, since handing the lock to a sleeper takes longer than most commands do.
//
// After many reads with no write, the lock becomes *biased*: readers no longer write to it, so that
// those of a hot key do not slow each other. See Reader.
//
// Any thread may call it.
class ShardLock {
 public:
  using Clock = std::chrono::steady_clock;

  // Takes shared locks for one thread. For a biased lock it only announces, in its own cache line,
  // which lock it holds. The bias itself counts as a reader, which keeps writers out. A writer ends
  // it by counting each announced reader as an ordinary one, so ending it never waits.
  class Reader {
   public:
    // `all` has every Reader that uses the same locks.
    explicit Reader(const PerThread<Reader>& all) : all_(all) {}

    bool try_lock(ShardLock& lock) {
      if (lock.is_biased() && held_ == nullptr) {
        announced_ = held_ = &lock;
        if (lock.is_biased()) return true;
        unlock(lock);
      }
      if (!lock.try_lock(LockMode::shared)) return false;
      ++lock.reads_in_a_row_;
      if (lock.reads_in_a_row_ > kReadsBeforeBias) lock.begin_bias(all_);
      return true;
    }
    // These two also serve a shared lock that was taken in any other way.
    void unlock(ShardLock& lock) {
      if (held_ == &lock) {
        held_ = nullptr;
        if (announced_.exchange(nullptr) != nullptr) return;
      }
      lock.unlock(LockMode::shared);
    }
    bool spin_to_upgrade(ShardLock& lock);

   private:
    friend class ShardLock;

    const PerThread<Reader>& all_;
    ShardLock* held_ = nullptr;
    std::atomic<ShardLock*> announced_ = nullptr;  // a writer clears it when it counts this reader
  };

  // Ending a bias costs a cache miss for each thread, which these reads must have paid for.
  static constexpr std::uint32_t kReadsBeforeBias = 256;
  // Commands hold a lock for far less.
  static constexpr auto kBriefWait = std::chrono::milliseconds(2);

  bool try_lock(LockMode mode) { return try_lock(mode, bars(mode)); }

  void unlock(LockMode mode) {
    const std::uint32_t mine = mode == LockMode::shared ? 1 : kWriter;
    const std::uint32_t left = state_.fetch_sub(mine, std::memory_order_release) - mine;
    if (left != 0 && (left & kReaders) == 0) wake_all();
  }

  // Each of these returns whether it got the lock.
  bool spin(LockMode mode);
  bool sleep_until(LockMode mode, Clock::time_point deadline);

  // Calls `wake` once, on any thread, when the lock may be free. That can be at once.
  void park(LockMode mode, std::function<void()> wake);
  // Calls them all now. The lock may never be free while slow readers overlap.
  void wake_parked() { wake_parked(LockMode::exclusive); }
  std::size_t line_length() const;

  // Someone has already waited for the present holder and given up, so others need not.
  bool held_for_long() const { return (state_.load(std::memory_order_relaxed) & kParked) != 0; }

 private:
  static constexpr std::uint32_t kWriter = 1U << 31;
  static constexpr std::uint32_t kSleepingWriter = 1U << 30;
  static constexpr std::uint32_t kSleepers = 1U << 29;
  static constexpr std::uint32_t kParked = 1U << 28;
  static constexpr std::uint32_t kLine = 1U << 27;
  static constexpr std::uint32_t kBiased = 1U << 26;
  static constexpr std::uint32_t kReaders = kBiased - 1;

  struct Parked {
    LockMode mode;
    std::function<void()> wake;
  };

  // What few requests need is kept apart, so that a Shard has the rest in one cache line.
  struct Others {
    std::atomic<const PerThread<Reader>*> readers = nullptr;
    std::mutex mutex;  // for the next two
    std::vector<Parked> parked;
    std::vector<std::condition_variable*> line;
  };

  // The bits of the state that keep a newcomer out.
  static std::uint32_t bars(LockMode mode) {
    return kWriter | kLine | (mode == LockMode::shared ? kSleepingWriter : kReaders);
  }

  bool try_lock(LockMode mode, std::uint32_t barred_by) {
    if (mode == LockMode::exclusive) expect_writer();
    std::uint32_t state = state_.load(std::memory_order_relaxed);
    while ((state & barred_by) == 0) {
      const std::uint32_t held = state + (mode == LockMode::shared ? 1 : kWriter);
      if (state_.compare_exchange_weak(state, held, std::memory_order_acquire)) return true;
    }
    return false;
  }

  bool is_biased() const { return (state_.load() & kBiased) != 0; }
  void expect_writer() {
    reads_in_a_row_ = 0;
    if (is_biased()) end_bias();
  }
  void begin_bias(const PerThread<Reader>& readers);
  void end_bias();
  // Whether a waiter may count on being woken. Nobody releases a bias, so a writer must try again.
  static bool will_wake(std::uint32_t state, std::uint32_t barred_by) {
    return (state & barred_by) != 0 && (state & kBiased) == 0;
  }
  bool sleep(LockMode mode, std::uint32_t barred_by, Clock::time_point deadline);
  bool wait_in_line(LockMode mode, Clock::time_point deadline);
  void wake_all();
  void readmit_readers();
  void wake_parked(LockMode up_to);

  std::atomic<std::uint32_t> state_ = 0;
  Relaxed<std::uint32_t> reads_in_a_row_;  // roughly, since readers race to count
  std::unique_ptr<Others> others_ = std::make_unique<Others>();
};

}  // namespace cairn::storage
