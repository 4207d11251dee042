#pragma once

#include <cstddef>
#include <memory>
#include <vector>

#include "storage/record.hpp"
#include "storage/relaxed.hpp"

namespace cairn::storage {

// The records of one partition whose values may be extended (see Value::is_extended), each with the
// time at which the sweeper is to look at it. So expiring parts costs by the values that are due,
// and a snapshot knows at its cut which RDB version it needs.
//
// A rollback restores a value without telling this class. That is safe because a change only ever
// brings a record's time forward. Only the sweeper, which cannot roll back, puts it off.
//
// Guarded by the shard's lock, but for the methods under "Glances".
class ExtendedValues {
 public:
  ExtendedValues();
  ExtendedValues(const ExtendedValues&) = delete;
  ExtendedValues& operator=(const ExtendedValues&) = delete;
  ~ExtendedValues();

  // `added` takes the place of `removed` in the partition. Either may be null.
  void replace(const Record* removed, const Record* added) {
    if (index_ && removed != nullptr) remove(*removed);
    const Value* value = added != nullptr ? added->value() : nullptr;
    if (value != nullptr && value->may_be_extended()) bring_forward(*added, kAtOnce);
  }
  // After an edit to a value that may be extended.
  void note_edit(const Record& record);
  // For the sweeper: gives the record the time of its value's next deadline, or forgets the record.
  void settle(const Record& record);
  void swap(ExtendedValues& other) noexcept;

  // The record with the soonest time, or null.
  const Record* soonest() const;
  // For a snapshot's cut, with no transaction under way: a record whose value is extended, for each
  // type that has one. It forgets those that it meets which are plain again.
  std::vector<const Record*> one_of_each_type();

  // Glances
  Instant soonest_time() const { return soonest_time_; }
  // How many of the values are of a type whose parts expire for all to see.
  std::size_t with_expiring_parts() const { return with_expiring_parts_; }

 private:
  struct Index;

  static constexpr Instant kAtOnce = Instant::min();

  void bring_forward(const Record& record, Instant time);
  void remove(const Record& record);
  void count(const Record& record, int change);

  std::unique_ptr<Index> index_;  // null while there are none
  Relaxed<Instant> soonest_time_ = Instant::max();
  Relaxed<std::size_t> with_expiring_parts_;
};

}  // namespace cairn::storage
