#pragma once

#include <atomic>
#include <condition_variable>
#include <cstdint>
#include <deque>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <thread>

#include <absl/functional/function_ref.h>

#include "protocol/heap.hpp"
#include "storage/persist/directory.hpp"
#include "storage/persist/log_format.hpp"
#include "storage/persist/sync_policy.hpp"

namespace cairn::storage::log {

// How far a record has come: to the kernel, so that it survives the process, or to the disk.
enum class Stage : std::uint8_t { written, synced };

// Grows with each record, over all segments. Reaching one means reaching all before it.
using Position = std::uint64_t;

// Takes records from every thread, and gets them to disk in groups, on two threads of its own: one
// writes, and the other syncs, so that a slow sync holds no write up.
//
//   const Position position = writer.append(1, [&](std::size_t) { return effects; });
//   writer.when(Stage::synced, position, [] { ... });
//
// A write that fails is tried again until it works. A sync that fails cannot be, since the kernel
// may have dropped the pages: the writer then needs a new base, as it does when it is first used.
//
//   writer.await_base();       // from here, nothing is synced
//   writer.start_segment(8);   // at the cut of a snapshot
//   writer.base_written();     // once that is on disk
//
// Any thread may call it.
class Writer {
 public:
  // Told under the writer's lock, so it must not call back.
  class Observer {
   public:
    virtual ~Observer() = default;
    virtual void failure_changed(const std::string& cause) = 0;  // empty when it is over
    virtual void congestion_changed(bool congested) = 0;
  };

  Writer(Directory& directory, Observer& observer);
  Writer(const Writer&) = delete;
  Writer& operator=(const Writer&) = delete;
  ~Writer();

  void set_policy(SyncPolicy policy);
  SyncPolicy policy() const { return policy_; }

  // Goes on at the end of a segment that is on disk.
  void resume(std::uint64_t segment, std::uint64_t size);
  void await_base(const std::string& failure = {});
  void start_segment(std::uint64_t number);
  // Waits until that segment's file exists, as it must before its base does, or throws.
  void await_segment();
  void base_written();
  bool needs_base() const;
  // Drops what is not written, and lets all who wait go.
  void stop();

  // Adds `count` records, and returns the position of the last.
  Position append(std::size_t count, absl::FunctionRef<std::string_view(std::size_t)> payload);
  Position appended() const { return appended_; }
  bool reached(Stage stage, Position position) const { return reached_[index(stage)] >= position; }

  // Hurries the position on, and calls `wake` once, on any thread, when it is reached or the log
  // fails. That can be at once.
  void when(Stage stage, Position position, std::function<void()> wake);
  // The same, blocking. Returns whether it was reached.
  bool wait(Stage stage, Position position);

  bool failed() const { return failed_; }
  // Under `always`, visits the records that are not known to be on disk. Returns appended().
  Position for_each_unsynced(absl::FunctionRef<void(std::string_view)> visit) const;
  std::uint64_t buffered_bytes() const;

 private:
  struct Segment;

  // Records that go out in one write.
  struct Group {
    std::optional<SegmentHeader> starts;
    std::string records;
    heap::Charge charge;
    Position end = 0;
    bool open = true;        // for more records
    bool discarded = false;  // since a coming base will hold them
  };

  using Lock = std::unique_lock<std::mutex>;

  static std::size_t index(Stage stage) { return static_cast<std::size_t>(stage); }

  Group& new_group();
  void give_up_segment();
  void write_groups();
  void write_next(Lock& lock);
  void write(Group& group, std::shared_ptr<Segment>& segment);
  void sync_groups();
  void sync(Lock& lock);
  bool sync_is_wanted() const;
  void announce(Lock& lock);

  Directory& directory_;
  Observer& observer_;
  heap::Overhead memory_;

  std::atomic<SyncPolicy> policy_ = SyncPolicy::everysec;
  std::atomic<Position> reached_[2] = {0, 0};
  std::atomic<bool> failed_ = false;
  // Every request reads some of the above, so what each append writes is on another cache line.
  alignas(64) std::atomic<Position> appended_ = 0;

  mutable std::mutex mutex_;  // for what follows, and for changing what is above
  std::condition_variable to_write_;
  std::condition_variable to_sync_;
  std::condition_variable segment_changed_;
  std::deque<std::shared_ptr<Group>> unwritten_;
  std::deque<std::shared_ptr<Group>> unsynced_;
  std::string spare_;
  std::shared_ptr<Segment> segment_;
  std::multimap<Position, std::function<void()>> waiting_[2];
  Position written_ = 0;  // these two become reached_ while all is well
  Position synced_ = 0;
  Position segment_start_ = 0;
  std::uint64_t epoch_ = 0;  // ends when a segment is given up
  bool recording_ = false;
  bool needs_base_ = false;
  bool urgent_ = false;
  bool sync_is_timed_ = false;  // the syncer will wake by itself
  bool congested_ = false;
  bool stopping_ = false;
  std::string write_failure_;
  std::string base_failure_;

  std::thread writer_;
  std::thread syncer_;
};

}  // namespace cairn::storage::log
