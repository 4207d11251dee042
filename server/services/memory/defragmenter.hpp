#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <cstddef>
#include <cstdint>
#include <mutex>
#include <thread>

#include "server/config/settings.hpp"
#include "server/process/process.hpp"
#include "txn/published.hpp"

namespace cairn::storage {
class Store;
}

namespace cairn::server {

class Report;

// Active defragmentation: a thread that moves data out of sparse pages while resident memory is
// much larger than allocated memory. Runs when `activedefrag` is on, and also when fragmentation
// takes the process past `maxmemory`.
//
// Any thread may call it.
class Defragmenter {
 public:
  Defragmenter(storage::Store& store, const txn::Published<Settings>& settings)
      : store_(store), settings_(settings) {}
  Defragmenter(const Defragmenter&) = delete;
  Defragmenter& operator=(const Defragmenter&) = delete;
  ~Defragmenter() { stop(); }

  // Call before the data is loaded: it measures the resident memory that is outside the heap.
  void start();
  void stop();

  // The percentage of a core that the thread may use now, or 0 while it is not defragmenting.
  int effort() const { return effort_; }
  void report(Report& out) const;
  void reset_counts();

 private:
  using Clock = std::chrono::steady_clock;

  void work();
  // Resident bytes that hold no allocation.
  std::size_t waste() const;
  int effort_for(std::size_t waste, const Settings& settings) const;
  std::size_t run_cycle();
  bool run_pass(std::size_t waste);
  // Returns false if stop() has been called.
  bool sleep_for(Clock::duration time);

  storage::Store& store_;
  const txn::Published<Settings>& settings_;
  MemoryGauge gauge_;
  std::size_t fixed_bytes_ = 0;  // resident at start(), and not in the heap

  std::atomic<int> effort_ = 0;
  std::atomic<std::uint64_t> hits_ = 0;
  std::atomic<std::uint64_t> misses_ = 0;
  std::atomic<std::uint64_t> key_hits_ = 0;
  std::atomic<std::uint64_t> key_misses_ = 0;
  std::atomic<std::int64_t> total_ms_ = 0;
  std::atomic<std::int64_t> current_ms_ = 0;

  std::mutex mutex_;
  std::condition_variable stopped_;
  bool is_stopping_ = false;
  std::thread thread_;
};

}  // namespace cairn::server
