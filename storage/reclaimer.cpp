#include "storage/reclaimer.hpp"

#include <pthread.h>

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

void Reclaimer::dispose(std::shared_ptr<void> garbage) {
  ++pending_;
  {
    const std::lock_guard lock(mutex_);
    queue_.push_back(std::move(garbage));
  }
  changed_.notify_one();
}

void Reclaimer::run() {
  pthread_setname_np(pthread_self(), "cairn-reclaim");
  std::unique_lock lock(mutex_);
  while (true) {
    changed_.wait(lock, [&] { return stopping_ || !queue_.empty(); });
    if (queue_.empty()) return;
    auto batch = std::exchange(queue_, {});
    lock.unlock();
    for (auto& garbage : batch) {
      garbage.reset();
      --pending_;
    }
    lock.lock();
  }
}

}  // namespace cairn::storage
