#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <utility>

#include <absl/container/inlined_vector.h>
#include <absl/functional/function_ref.h>

#include "storage/deadline_bounds.hpp"
#include "storage/extended_values.hpp"
#include "storage/key.hpp"
#include "storage/key_counts.hpp"
#include "storage/record.hpp"
#include "storage/relaxed.hpp"
#include "storage/table.hpp"

namespace cairn::storage {

// How many positions a walk through one partition passes, whatever the size of its table.
inline constexpr std::uint64_t kPositionsPerShard = Table<Record>::kEndPosition;

// The keys of one database that fall in one shard, with bounds on their deadlines, so that expiry
// costs by the keys that are due and not by the keys that exist.
//
// Guarded by the shard's lock, but for the methods under "Glances".
class Partition {
 public:
  // Looks after the records for a snapshot that is being written, and goes wherever they go.
  class Keeper {
   public:
    virtual ~Keeper() = default;

    // `next` is about to take the place of `old`. Either may be null, and they are the same for an
    // edit in place. Returns false once its work is done.
    virtual bool before_change(const Key& key, const Record* old, const Record* next) noexcept = 0;
    virtual void moved_to(const Table<Record>& records) noexcept = 0;
    // The partition is being destroyed, on any thread.
    virtual void inherit(Table<Record>& records) noexcept = 0;
  };

  Partition();
  Partition(const Partition&) = delete;
  Partition& operator=(const Partition&) = delete;
  ~Partition();

  const Table<Record>& records() const { return records_; }
  ExtendedValues& extended() { return extended_; }
  const ExtendedValues& extended() const { return extended_; }

  // Stores `record` under `key`, or with null removes the key. Returns what was there.
  Record::Ptr exchange(const Key& key, Record::Ptr record);
  // Call it before changing a record or its value in place.
  void before_edit(const Key& key, const Record& record) {
    if (keeper_) tell_keeper(key, &record, &record);
  }
  // Gives a stored record that has a deadline another, in place.
  void move_deadline(const Key& key, Record& record, Instant deadline);
  void swap(Partition& other) noexcept;
  void reserve(std::size_t records) { records_.reserve(records); }
  void keep_with(std::shared_ptr<Keeper> keeper);

  // Defragmenting. Offers the records of one bucket, as Table::move_bucket does, and then visits
  // each in its present place.
  std::size_t move_bucket(Mover& mover, std::size_t index, Sharding sharding,
                          absl::FunctionRef<void(Record&)> visit);
  void move_deadlines(Mover& mover);

  // Some of the records whose deadlines are before `now`, which the caller must remove. While
  // soonest_deadline() is before `now` there may be more, even if this has found none.
  using Due = absl::InlinedVector<const Record*, 48>;
  Due take_due(Instant now);
  // The record that expires first, or null.
  const Record* soonest();
  // A record whose deadline is from `since` and before `now`, or null. It needs only a shared lock.
  const Record* find_expired(Instant since, Instant now) const;

  // For KeyCounts. Call note_resized() when a key comes or goes: it returns true the first time
  // after each take_resize(), which gives the size at its last call and now.
  bool note_resized() { return !std::exchange(is_resized_, true); }
  KeyCounts::Resize take_resize();

  // Glances
  std::size_t size() const { return records_.size(); }
  std::size_t expiring() const { return sums_.records; }
  // No record expires before this.
  Instant soonest_deadline() const { return soonest_deadline_; }
  // In milliseconds since the epoch, over all the records that have one.
  double sum_of_deadlines() const;

 private:
  struct DeadlineSums {
    // `sign` is 1 to add a deadline, and -1 to take it away.
    void count(Instant deadline, int sign);

    Relaxed<std::size_t> records;
    // Apart, the deadlines' halves cannot overflow.
    Relaxed<std::int64_t> high_halves;
    Relaxed<std::int64_t> low_halves;
  };

  void tell_keeper(const Key& key, const Record* old, const Record* next);
  void reindex(const Key& key, Deadline removed, Deadline added);
  template <class Visit>
  void look_through_soonest(const Visit& counts);

  Table<Record> records_;
  std::shared_ptr<Keeper> keeper_;
  std::unique_ptr<DeadlineBounds> bounds_;  // null until a record has a deadline
  Relaxed<Instant> soonest_deadline_ = Instant::max();
  DeadlineSums sums_;
  // These two stay behind in a swap.
  std::uint32_t counted_size_ = 0;
  bool is_resized_ = false;
  ExtendedValues extended_;
};

}  // namespace cairn::storage
