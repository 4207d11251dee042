#include "server/services/net/worker.hpp"

#include <pthread.h>

#include <algorithm>
#include <new>
#include <system_error>
#include <utility>

#include "server/services/net/event_loop.hpp"
#include "storage/pages.hpp"
#include "txn/nesting.hpp"

namespace cairn::server {

Worker::Worker(const Engine& engine, WorkerPool& pool, std::size_t index)
    : executor(engine, *this, index),
      batch(engine.commands),
      watched(pool.watchdog, [this] { leave_event_loop(); }),
      pool_(pool) {}

void Worker::drive(EventLoop& loop) {
  loop_ = &loop;
  try {
    loop.run(*this);
  } catch (const LeftLoop&) {
    executor.router.release();
  }
}

bool Worker::leave_event_loop() {
  if (loop_ == nullptr) return true;
  const std::lock_guard lock(hand_over_mutex_);
  if (loop_ != nullptr && pool_.assign(*loop_)) loop_ = nullptr;
  return loop_ == nullptr;
}

void Worker::give_loop_back() {
  if (pool_.assign_to_owner(*loop_)) loop_ = nullptr;
}

void Worker::check_may_wait() const {
  executor.gate.enforce(executor.gate.conditions() & Gate::kScriptBusy);
}

bool WorkerPool::assign(EventLoop& loop) {
  const std::lock_guard lock(mutex_);
  if (stopping_ || !has_capacity()) return false;
  const bool is_owned = std::ranges::count(slots_, &loop, &Slot::own_loop) != 0;
  if (idle_.empty() && !add_idle_worker(is_owned)) return false;
  Slot& slot = *idle_.back();
  if (!is_owned && slot.own_loop == nullptr) slot.own_loop = &loop;
  call(slot, loop);
  return true;
}

// Returns false if the system has no thread or no memory for one.
bool WorkerPool::add_idle_worker(bool is_spare) try {
  const heap::Tally tally;
  if (slots_.empty() || slots_.back().thread.joinable())
    slots_.emplace_back(engine_, *this, slots_.size());
  if (is_spare) spare_memory_.add(tally.bytes());
  idle_.reserve(slots_.size());  // so that nothing fails once the thread runs
  Slot& added = slots_.back();
  txn::widen_stacks();
  added.thread = std::thread([this, &added] { work(added); });
  idle_.push_back(&added);
  return true;
} catch (const std::system_error&) {
  return false;
} catch (const std::bad_alloc&) {
  return false;
}

bool WorkerPool::assign_to_owner(EventLoop& loop) {
  const std::lock_guard lock(mutex_);
  const auto owner = std::ranges::find(idle_, &loop, &Slot::own_loop);
  if (stopping_ || owner == idle_.end()) return false;
  call(**owner, loop);
  return true;
}

void WorkerPool::call(Slot& slot, EventLoop& loop) {
  std::erase(idle_, &slot);
  slot.next_loop = &loop;
  slot.called.notify_one();
}

void WorkerPool::park(std::function<void()> wake) {
  {
    const std::lock_guard lock(mutex_);
    if (!has_capacity()) return parked_.push_back(std::move(wake));
  }
  wake();
}

void WorkerPool::join() {
  watchdog.stop();
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  for (Slot& slot : slots_) slot.called.notify_one();
  for (Slot& slot : slots_) {
    if (slot.thread.joinable()) slot.thread.join();
  }
}

bool WorkerPool::has_capacity() const {
  const bool lacks_thread = !slots_.empty() && !slots_.back().thread.joinable();
  const std::size_t busy = slots_.size() - idle_.size() - (lacks_thread ? 1 : 0);
  return busy < loops_ + engine_.settings.get()->worker_threads_max;
}

void WorkerPool::work(Slot& slot) {
  pthread_setname_np(pthread_self(), "cairn-worker");
  std::unique_lock lock(mutex_);
  while (!stopping_) {
    EventLoop* const loop = std::exchange(slot.next_loop, nullptr);
    const bool is_owner = slot.own_loop != nullptr;
    lock.unlock();
    if (loop != nullptr) slot.worker.drive(*loop);
    // An owner waits out a mass free, whose blocks mostly came from its heap, before it takes its
    // loop back.
    if (is_owner && engine_.store.reclaimer().await_mass_free()) heap::release();
    heap::release_if_shrunk();

    lock.lock();
    idle_.push_back(&slot);
    if (slot.own_loop != nullptr) slot.own_loop->request_return_to_owner();
    // Wake every parked connection, since any may have hung up. Those that find no worker park
    // again.
    const auto woken = std::exchange(parked_, {});
    lock.unlock();
    for (const auto& wake : woken) wake();

    lock.lock();
    // Wake once a second: other threads may free what this one allocated, and only this one can
    // return those pages to the system.
    while (!stopping_ && slot.next_loop == nullptr && !heap::has_shrunk()) {
      if (slot.called.wait_for(lock, std::chrono::seconds(1)) != std::cv_status::timeout) continue;
      lock.unlock();
      slot.worker.executor.tend_scripts();
      lock.lock();
    }
    std::erase(idle_, &slot);
  }
}

}  // namespace cairn::server
