#pragma once

#include <atomic>
#include <condition_variable>
#include <cstddef>
#include <deque>
#include <functional>
#include <memory>
#include <mutex>
#include <thread>
#include <vector>

#include "protocol/heap.hpp"
#include "server/execution/batch.hpp"
#include "server/execution/executor.hpp"
#include "server/services/net/watchdog.hpp"
#include "txn/scheduler.hpp"

namespace cairn::server {

class EventLoop;
class WorkerPool;

// Thrown to unwind a thread out of the event loop that it has handed over, once its request is
// done.
struct LeftLoop {};

// A thread, and all that it needs to run requests.
//
// A request that has to block does not move to another thread: its locks, undo log and stack stay
// where they are. The event loop moves instead, to an idle worker. The watchdog makes the same
// handoff for a request that turns out to be slow. When the request ends, a worker that owns a loop
// takes it back, since only the allocating thread can reuse the free space in its heap.
class Worker final : public txn::Scheduler {
 public:
  Worker(const Engine& engine, WorkerPool& pool, std::size_t index);

  // Runs `loop` until the loop stops or is handed over.
  void drive(EventLoop& loop);

  // Hands the loop back to the worker that owns it, if that worker is idle.
  void give_loop_back();

  bool on_event_loop() const override { return loop_ != nullptr; }
  bool leave_event_loop() override;
  void keep_event_loop() override { watched.end_turn(); }
  std::chrono::nanoseconds time_in_request() const override {
    return executor.timer.time_in_request();
  }
  void check_may_wait() const override;
  WorkerPool& pool() { return pool_; }

  Executor executor;
  Batch batch;
  // Between begin_turn() and end_turn() the watchdog may hand the loop over at any moment, so the
  // loop's state must not be touched.
  Watchdog::WatchedThread watched;

 private:
  WorkerPool& pool_;
  std::mutex hand_over_mutex_;
  std::atomic<EventLoop*> loop_ = nullptr;
};

// One worker for each event loop, and up to `worker-threads-max` more, made on demand.
// Any thread may call it.
class WorkerPool {
 public:
  WorkerPool(const Engine& engine, std::size_t loops) : engine_(engine), loops_(loops) {}
  WorkerPool(const WorkerPool&) = delete;
  WorkerPool& operator=(const WorkerPool&) = delete;
  ~WorkerPool() { join(); }

  // Has an idle or new worker take over `loop`. The first worker to run a loop becomes its owner.
  // Returns false if no worker is available.
  bool assign(EventLoop& loop);
  // Has the owner of `loop` take it over. Returns false unless the owner is idle.
  bool assign_to_owner(EventLoop& loop);
  // Calls `wake` once, on any thread, when a worker may be free, which can be immediately.
  void park(std::function<void()> wake);

  // Waits for the requests that are running. The loops must have been stopped.
  void join();

  Watchdog watchdog;

 private:
  struct Slot {
    Slot(const Engine& engine, WorkerPool& pool, std::size_t index) : worker(engine, pool, index) {}

    Worker worker;
    std::thread thread;
    std::condition_variable called;  // signalled when next_loop is set, or the pool stops
    EventLoop* next_loop = nullptr;  // the loop that assign() has given this worker to run
    EventLoop* own_loop = nullptr;   // null for a spare worker
  };

  bool has_capacity() const;
  bool add_idle_worker(bool is_spare);
  void call(Slot& slot, EventLoop& loop);
  void work(Slot& slot);

  const Engine& engine_;
  std::size_t loops_;
  std::mutex mutex_;
  heap::Overhead spare_memory_;  // of the workers beyond one for each loop
  std::deque<Slot> slots_;
  std::vector<Slot*> idle_;
  std::vector<std::function<void()>> parked_;
  bool stopping_ = false;
};

}  // namespace cairn::server
