#include "server/net/worker.hpp"

#include <pthread.h>

#include <system_error>
#include <utility>

#include "server/net/event_loop.hpp"
#include "server/process/heap.hpp"

namespace cairn::server {

void Worker::drive(EventLoop& loop) {
  loop_ = &loop;
  try {
    loop.run(*this);
  } catch (const LeftLoop&) {
    executor.rest();
  }
}

bool Worker::leave_event_loop() {
  if (loop_ != nullptr && pool_.assign(*loop_)) loop_ = nullptr;
  return loop_ == nullptr;
}

void Worker::check_may_wait() const {
  executor.gate().enforce(executor.gate().conditions() & Gate::kScriptBusy);
}

bool WorkerPool::assign(EventLoop& loop) {
  const std::lock_guard lock(mutex_);
  if (stopping_ || !has_capacity()) return false;
  if (busy_ == threads_.size()) {
    if (workers_.size() == threads_.size()) workers_.emplace_back(engine_, *this, workers_.size());
    try {
      threads_.emplace_back([this, &worker = workers_.back()] { work(worker); });
    } catch (const std::system_error&) {
      return false;
    }
  }
  ++busy_;
  driverless_.push_back(&loop);
  changed_.notify_one();
  return true;
}

void WorkerPool::park(std::function<void()> wake) {
  {
    const std::lock_guard lock(mutex_);
    if (!has_capacity()) return parked_.push_back(std::move(wake));
  }
  wake();
}

void WorkerPool::join() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  changed_.notify_all();
  for (std::thread& thread : threads_) thread.join();
  threads_.clear();
}

bool WorkerPool::has_capacity() const {
  return busy_ < loops_ + engine_.settings.get()->worker_threads_max;
}

void WorkerPool::work(Worker& worker) {
  pthread_setname_np(pthread_self(), "cairn-worker");
  std::unique_lock lock(mutex_);
  while (true) {
    // What it allocated while it drove a loop may be freed meanwhile.
    while (!changed_.wait_for(lock, std::chrono::seconds(1),
                              [&] { return stopping_ || !driverless_.empty(); })) {
      lock.unlock();
      heap::release_if_shrunk();
      lock.lock();
    }
    if (stopping_) return;
    EventLoop& loop = *driverless_.back();
    driverless_.pop_back();
    lock.unlock();
    worker.drive(loop);

    lock.lock();
    --busy_;
    // All of them, since any one may have hung up meanwhile. Those that lose park again.
    const auto woken = std::exchange(parked_, {});
    lock.unlock();
    for (const auto& wake : woken) wake();
    lock.lock();
  }
}

}  // namespace cairn::server
