#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <string_view>
#include <vector>

#include <absl/functional/function_ref.h>

#include "storage/encodings/field.hpp"
#include "storage/encodings/frozen.hpp"
#include "storage/table.hpp"
#include "storage/undo_log.hpp"

namespace cairn::storage {

struct FieldDeadlines;
class FrozenFields;

// Any number of Fields, by name: the scalable form of hashes, sets and sorted sets.
//
//   fields.set(Key("name"), Field::make({"name", "value"}), undo);
//
// Once large, it is hundreds of Tables that each grow alone, so no insertion rehashes more than a
// small share of it. Undoing a change also restores the order of walks and scans. Callers lock.
class FieldTable {
 public:
  using Visit = absl::FunctionRef<void(const Field&)>;

  FieldTable();
  FieldTable(FieldTable&& other) noexcept;
  ~FieldTable();

  std::size_t size() const { return size_; }
  std::size_t bytes() const;

  Field* find(const Key& name) const { return segments_[segment_of(name)].find(name); }
  // Stores `field` under `name`, or with null removes the name. Returns whether it was there.
  bool set(const Key& name, Field::Ptr field, UndoLog* undo);
  // Call it before changing a field in place.
  void before_edit(const Key& name, const Field& field);
  void reserve(std::size_t fields);

  // For a hash, whose values are TimedValues. From keep_deadlines() on, the fields that have one
  // are also kept in order. With `any_yet` false, the call is O(1).
  void keep_deadlines(bool any_yet);
  const FieldDeadlines* deadlines() const { return deadlines_.get(); }

  void for_each(Visit visit) const;
  // Visits about `count` fields, with SCAN's guarantee. Returns the next cursor, or 0 at the end.
  std::uint64_t scan(std::uint64_t cursor, std::size_t count, Visit visit) const;
  // It must not be empty.
  const Field& random() const;

  // As Value::move_parts, with cursors below 2^63. `moved` hears of each field and its successor.
  using Moved = absl::FunctionRef<void(const Field&, const Field&)>;
  std::uint64_t move_parts(
      Mover& mover, std::uint64_t cursor, Moved moved = [](const Field&, const Field&) {});

 private:
  friend class FrozenFields;

  std::size_t segment_of(const Key& name) const { return name.shard() & (segments_.size() - 1); }
  void regroup(std::size_t segments, UndoLog* undo);

  std::vector<Table<Field>> segments_;  // a power of two
  std::size_t size_ = 0;
  std::size_t field_bytes_ = 0;
  FrozenLink<FrozenFields> frozen_;
  std::unique_ptr<FieldDeadlines> deadlines_;
};

}  // namespace cairn::storage
