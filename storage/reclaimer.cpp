#include "storage/reclaimer.hpp"

#include <pthread.h>

#include <chrono>
#include <utility>

namespace cairn::storage {

Reclaimer::Reclaimer() : thread_([this] { run(); }) {}

Reclaimer::~Reclaimer() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  changed_.notify_one();
  thread_.join();
}

void Reclaimer::dispose(std::shared_ptr<void> garbage, std::size_t allocations, std::size_t bytes,
                        std::size_t objects) {
  pending_ += objects;
  {
    const std::lock_guard lock(mutex_);
    queue_.push_back({heap::Charge(&memory_), std::move(garbage), objects});
    queue_.back().charge.set(bytes);
    ++given_;
    const bool was_calm = allocations_ < kFlood;
    allocations_ += allocations;
    if (was_calm && allocations_ >= kFlood && warn_) warn_();
  }
  changed_.notify_one();
}

void Reclaimer::await(absl::FunctionRef<bool()> is_enough) {
  std::unique_lock lock(mutex_);
  const std::uint64_t last = given_;
  lock.unlock();
  while (done_ < last && !is_enough()) std::this_thread::sleep_for(std::chrono::microseconds(100));
}

void Reclaimer::on_mass_free(std::function<void()> warn) {
  const std::lock_guard lock(mutex_);
  warn_ = std::move(warn);
}

bool Reclaimer::await_mass_free() {
  std::unique_lock lock(mutex_);
  if (allocations_ < kFlood) return false;
  calmed_.wait(lock, [&] { return allocations_ < kFlood; });
  return true;
}

void Reclaimer::run() {
  pthread_setname_np(pthread_self(), "cairn-reclaim");
  std::unique_lock lock(mutex_);
  while (true) {
    changed_.wait(lock, [&] { return stopping_ || !queue_.empty(); });
    if (queue_.empty()) return;
    // Those who were warned need a moment to get out of the way.
    constexpr auto kHeadStart = std::chrono::milliseconds(25);
    if (allocations_ >= kFlood) changed_.wait_for(lock, kHeadStart, [&] { return stopping_; });
    auto batch = std::exchange(queue_, {});
    lock.unlock();
    for (auto& garbage : batch) {
      garbage.contents.reset();
      garbage.charge.set(0);
      freed_ += garbage.objects;
      pending_ -= garbage.objects;
      ++done_;
    }
    lock.lock();
    if (queue_.empty() && std::exchange(allocations_, 0) >= kFlood) calmed_.notify_all();
  }
}

}  // namespace cairn::storage
