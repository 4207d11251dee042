#pragma once

#include <atomic>
#include <condition_variable>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <mutex>
#include <thread>
#include <vector>

#include <absl/functional/function_ref.h>

#include "protocol/heap.hpp"

namespace cairn::storage {

// Frees large things on a thread of its own, so that no event loop stalls over them.
//
//   reclaimer.dispose(std::move(million_element_list), 1'000'000);
//
// The thread that allocated a block has work to do for it later, in the midst of some allocation.
// After a *flood* of blocks that work takes long, so event loops are told of one.
//
// Any thread may call it.
class Reclaimer {
 public:
  // So many allocations cost the thread that made them a few milliseconds.
  static constexpr std::size_t kFlood = 30'000;

  Reclaimer();
  Reclaimer(const Reclaimer&) = delete;
  Reclaimer& operator=(const Reclaimer&) = delete;
  ~Reclaimer();

  // Its `bytes`, if they are known, count as overhead until they are free. `objects` is what it
  // adds to pending() and then to freed(): for a whole database, its keys.
  void dispose(std::shared_ptr<void> garbage, std::size_t allocations, std::size_t bytes = 0,
               std::size_t objects = 1);
  std::size_t pending() const { return pending_; }
  std::size_t freed() const { return freed_; }
  void reset_freed() { freed_ = 0; }
  // Waits until all that it has been given so far is free, or until `is_enough`. Hold no lock.
  void await(absl::FunctionRef<bool()> is_enough);

  // `warn` is called as each flood begins, and must not call back.
  void on_mass_free(std::function<void()> warn);
  // Returns whether there was one to wait for.
  bool await_mass_free();

 private:
  struct Garbage {
    heap::Charge charge;
    std::shared_ptr<void> contents;
    std::size_t objects;
  };

  void run();

  heap::Overhead memory_;
  std::mutex mutex_;
  std::condition_variable changed_;
  std::condition_variable calmed_;
  std::function<void()> warn_;
  std::vector<Garbage> queue_;
  std::size_t allocations_ = 0;  // that it has been given since it last rested
  std::uint64_t given_ = 0;
  std::atomic<std::uint64_t> done_ = 0;  // of given_, in the same order
  std::atomic<std::size_t> pending_ = 0;
  std::atomic<std::size_t> freed_ = 0;
  bool stopping_ = false;
  std::thread thread_;
};

}  // namespace cairn::storage
