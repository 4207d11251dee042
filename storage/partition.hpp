#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>

#include <absl/functional/function_ref.h>

#include "storage/extended_values.hpp"
#include "storage/key.hpp"
#include "storage/record.hpp"
#include "storage/relaxed.hpp"
#include "storage/table.hpp"

namespace cairn::storage {

// How many positions a walk through one partition passes, whatever the size of its table.
inline constexpr std::uint64_t kPositionsPerShard = Table<Record>::kEndPosition;

// The keys of one database that fall in one shard, with their deadlines in order, so that expiry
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
  void swap(Partition& other) noexcept;
  void reserve(std::size_t records) { records_.reserve(records); }
  void keep_with(std::shared_ptr<Keeper> keeper);

  // Defragmenting. Offers the records of one bucket, as Table::move_bucket does, and then visits
  // each in its present place.
  std::size_t move_bucket(Mover& mover, std::size_t index, absl::FunctionRef<void(Record&)> visit);
  void move_deadlines(Mover& mover);

  // The record that expires first, or null.
  const Record* soonest() const;

  // Glances
  std::size_t size() const { return records_.size(); }
  std::size_t expiring() const { return expiring_; }
  Instant soonest_deadline() const { return soonest_deadline_; }
  // In milliseconds since the epoch, over all the records that have one.
  double sum_of_deadlines() const { return sum_of_deadlines_; }

 private:
  struct Deadlines;

  void tell_keeper(const Key& key, const Record* old, const Record* next);
  void reindex(const Record* removed, const Record* added);

  Table<Record> records_;
  std::shared_ptr<Keeper> keeper_;
  std::unique_ptr<Deadlines> deadlines_;  // null while no record has one
  Relaxed<Instant> soonest_deadline_ = Instant::max();
  Relaxed<std::size_t> expiring_;
  Relaxed<double> sum_of_deadlines_;
  ExtendedValues extended_;
};

}  // namespace cairn::storage
