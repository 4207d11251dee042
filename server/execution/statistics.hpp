#pragma once

#include <cstdint>
#include <deque>
#include <mutex>

#include "txn/stats.hpp"

namespace cairn::server {

// What one thread has done. Only that thread writes it, so counting costs a plain addition.
struct alignas(64) ThreadStats : txn::Stats {
  txn::Counter commands;
  txn::Counter error_replies;
  txn::Counter bytes_read;
  txn::Counter bytes_written;
};

// Every thread's counts.
//
//   ++statistics.add_thread().commands;
//   statistics.total(&ThreadStats::commands);
//
// Any thread may call it.
class Statistics {
 public:
  ThreadStats& add_thread() {
    const std::lock_guard lock(mutex_);
    return threads_.emplace_back();
  }

  std::uint64_t total(txn::Counter ThreadStats::* counter) const {
    const std::lock_guard lock(mutex_);
    std::uint64_t sum = 0;
    for (const ThreadStats& thread : threads_) sum += thread.*counter;
    return sum;
  }

 private:
  mutable std::mutex mutex_;
  std::deque<ThreadStats> threads_;
};

}  // namespace cairn::server
