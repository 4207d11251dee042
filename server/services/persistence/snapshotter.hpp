#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <functional>
#include <mutex>
#include <optional>
#include <stdexcept>
#include <string_view>
#include <thread>
#include <vector>

#include <absl/functional/function_ref.h>

#include "server/config/settings.hpp"
#include "storage/persist/rdb_file.hpp"
#include "txn/published.hpp"

namespace cairn::storage {
class Store;
}

namespace cairn::server {

class Gate;
class Libraries;

// The RDB auxiliary field that marks a snapshot as written by Cairn.
inline constexpr std::string_view kVersionField = "cairn-ver";

// Takes point-in-time snapshots, one at a time, for saves, log compaction and full syncs. Owns the
// thread on which background snapshots run.
//
//   Snapshotter::Turn turn(snapshotter);
//   turn.take(dialect, [](auto& header) { ... }, [&](std::string_view bytes) { file.append(bytes);
//   });
//
// Any thread may call it.
class Snapshotter {
 public:
  class Cancelled : public std::runtime_error {
   public:
    Cancelled() : std::runtime_error("it was cancelled") {}
  };

  // The exclusive right to take a snapshot. The constructor blocks until the previous Turn has
  // ended, so the thread must hold no shard's lock.
  class Turn {
   public:
    explicit Turn(Snapshotter& owner);
    Turn(const Turn&) = delete;
    Turn& operator=(const Turn&) = delete;
    ~Turn();

    // Calls `at_cut` at the snapshot's point in time (its *cut*), with every shard locked, and then
    // passes the RDB bytes to `sink`. Throws Cancelled, Unsupported, or whatever the callbacks
    // throw.
    void take(storage::rdb::Dialect dialect, absl::FunctionRef<void(storage::rdb::Header&)> at_cut,
              absl::FunctionRef<void(std::string_view)> sink);

   private:
    Snapshotter& owner_;
  };

  Snapshotter(storage::Store& store, const txn::Published<Libraries>& libraries,
              const txn::Published<Settings>& settings, Gate& gate)
      : store_(store), libraries_(libraries), settings_(settings), gate_(gate) {}
  Snapshotter(const Snapshotter&) = delete;
  Snapshotter& operator=(const Snapshotter&) = delete;
  ~Snapshotter() { stop(); }

  // Call before start(). The background thread runs each task ten times a second, and after
  // wake().
  void add_periodic_task(std::function<void()> task) { periodic_tasks_.push_back(std::move(task)); }
  void start();
  void wake();
  void stop();

  bool busy() const { return busy_; }
  // Makes the snapshot in progress, if any, throw Cancelled.
  void cancel() { cancelled_ = true; }

 private:
  void work();

  storage::Store& store_;
  const txn::Published<Libraries>& libraries_;
  const txn::Published<Settings>& settings_;
  Gate& gate_;
  std::vector<std::function<void()>> periodic_tasks_;
  std::atomic<bool> busy_ = false;
  std::atomic<bool> cancelled_ = false;
  std::mutex mutex_;
  std::condition_variable changed_;
  bool woken_ = false;
  std::atomic<bool> stopping_ = false;
  std::thread thread_;
};

// The state and history of one kind of snapshot (saves, or log compactions), for INFO and for
// retries. Not thread-safe.
struct SnapshotRuns {
  using Clock = std::chrono::steady_clock;

  void begin() { running_since = Clock::now(); }
  void end(bool worked);
  bool may_retry(std::chrono::seconds interval) const;
  // Durations in whole seconds, as INFO shows them, or -1 if there is no such run.
  std::int64_t current_seconds() const;
  std::int64_t last_seconds = -1;

  std::optional<Clock::time_point> running_since;
  Clock::time_point last_ended;
  bool scheduled = false;
  std::uint64_t successes = 0;
  std::uint64_t failures_in_a_row = 0;
};

}  // namespace cairn::server
