#include "storage/encodings/field_table.hpp"

#include <algorithm>
#include <utility>

#include "storage/encodings/field_deadlines.hpp"
#include "storage/encodings/frozen_fields.hpp"

namespace cairn::storage {
namespace {

constexpr std::size_t kSegments = 512;
// Regrouping this many takes a fraction of a millisecond.
constexpr std::size_t kSplitAbove = 8192;
constexpr std::size_t kJoinBelow = 2048;
constexpr std::uint64_t kPositions = Table<Field>::kEndPosition;

}  // namespace

FieldTable::FieldTable() : segments_(1) {}
FieldTable::FieldTable(FieldTable&& other) noexcept = default;
FieldTable::~FieldTable() = default;

void FieldTable::keep_deadlines(bool any_yet) {
  if (deadlines_) return;
  deadlines_ = std::make_unique<FieldDeadlines>();
  if (any_yet) for_each([&](const Field& field) { deadlines_->replace(nullptr, &field); });
}

std::size_t FieldTable::bytes() const {
  constexpr std::size_t kBytesPerDeadline = sizeof(FieldDeadlines::Entry) * 5 / 4;
  constexpr std::size_t kSlotAndRounding = 18;
  return segments_.size() * sizeof(Table<Field>) + size_ * kSlotAndRounding + field_bytes_ +
         (deadlines_ ? deadlines_->order.size() * kBytesPerDeadline : 0);
}

bool FieldTable::set(const Key& name, Field::Ptr field, UndoLog* undo) {
  Table<Field>& segment = segments_[segment_of(name)];
  if (!field && segment.find(name) == nullptr) return false;
  if (frozen_) frozen_->before_change(segment_of(name), name, segment.find(name));
  const std::size_t added = field ? field->pair().stored_size() : 0;
  const Field* const stored = field.get();
  Table<Field>::Change change = segment.exchange_revertibly(name, std::move(field));
  const Field* const displaced = change.displaced.get();
  const bool existed = displaced != nullptr;
  const std::size_t removed = existed ? change.displaced->pair().stored_size() : 0;
  if (undo != nullptr) {
    undo->push(
        [this, &segment, change = std::move(change), size = size_, bytes = field_bytes_]() mutable {
          segment.revert(std::move(change));
          size_ = size;
          field_bytes_ = bytes;
        });
  }
  if (deadlines_) {
    deadlines_->replace(displaced, stored);
    // After the step above, so that it runs while both fields exist.
    if (undo != nullptr)
      undo->push([this, displaced, stored] { deadlines_->replace(stored, displaced); });
  }
  size_ = size_ + (added > 0 ? 1 : 0) - (existed ? 1 : 0);
  field_bytes_ = field_bytes_ + added - removed;
  if (frozen_) return existed;  // whose walk goes by the segments
  if (segments_.size() == 1 && size_ > kSplitAbove) regroup(kSegments, undo);
  if (segments_.size() > 1 && size_ < kJoinBelow) regroup(1, undo);
  return existed;
}

void FieldTable::before_edit(const Key& name, const Field& field) {
  if (frozen_) frozen_->before_change(segment_of(name), name, &field);
}

void FieldTable::reserve(std::size_t fields) {
  if (segments_.size() == 1) segments_[0].reserve(std::min(fields, kSplitAbove));
}

void FieldTable::regroup(std::size_t segments, UndoLog* undo) {
  std::vector<Table<Field>> old = std::exchange(segments_, std::vector<Table<Field>>(segments));
  std::vector<Table<Field>::Layout> layouts;
  layouts.reserve(old.size());
  for (Table<Field>& segment : old) {
    layouts.push_back(segment.drain([&](Field::Ptr field) {
      const Key name(field->key());
      segments_[segment_of(name)].insert(name, std::move(field));
    }));
  }
  if (undo == nullptr) return;
  // The old tables are kept too, since earlier steps point to them.
  undo->push([this, old = std::move(old), layouts = std::move(layouts)]() mutable {
    for (Table<Field>& segment : segments_) segment.release();
    segments_ = std::move(old);
    for (std::size_t i = 0; i < layouts.size(); ++i) segments_[i].restore(std::move(layouts[i]));
  });
}

void FieldTable::for_each(Visit visit) const {
  for (const Table<Field>& segment : segments_) segment.for_each(visit);
}

// A cursor is a segment and a position in it. A lone segment is number 0 and the many count from 1,
// so a cursor from before a regrouping is known, and starts over.
std::uint64_t FieldTable::scan(std::uint64_t cursor, std::size_t count, Visit visit) const {
  const std::uint64_t first = segments_.size() > 1 ? kPositions : 0;
  const std::uint64_t end = first + segments_.size() * kPositions;
  if (cursor < first || cursor >= end) cursor = first;
  for (std::size_t met = 0; met < count && cursor < end;) {
    const auto position = static_cast<std::uint32_t>(cursor);
    cursor += segments_[(cursor - first) / kPositions].scan(position, [&](const Field& field) {
      ++met;
      visit(field);
    }) - position;
  }
  return cursor < end ? cursor : 0;
}

const Field& FieldTable::random() const {
  // A segment is accepted in proportion to its size, which is nearly always below this.
  const std::size_t most = 2 * size_ / segments_.size() + 8;
  while (true) {
    const Table<Field>& segment = segments_[random_below(segments_.size())];
    if (random_below(most) < segment.size()) return segment.random();
  }
}

// A cursor is a segment and a bucket.
std::uint64_t FieldTable::move_parts(Mover& mover, std::uint64_t cursor, Moved moved) {
  if (cursor == 0 && segments_.size() == 1 && mover.wants(segments_.data())) {
    std::vector<Table<Field>> successor(1);
    successor[0].swap(segments_[0]);
    segments_.swap(successor);
  }
  const std::size_t index = cursor / kPositions;
  if (index >= segments_.size()) return 0;
  Table<Field>& segment = segments_[index];
  const std::size_t next = segment.move_bucket(mover, cursor % kPositions, [&](const Field& field) {
    if (!mover.wants(&field)) return;
    Field::Ptr successor = Field::make(field.pair());
    moved(field, *successor);
    if (deadlines_) deadlines_->replace(&field, successor.get());
    segment.exchange(Key(field.key()), std::move(successor));
  });
  if (next != 0) return (index * kPositions) + next;
  return index + 1 < segments_.size() ? (index + 1) * kPositions : 0;
}

}  // namespace cairn::storage
