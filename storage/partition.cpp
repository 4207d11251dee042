#include "storage/partition.hpp"

#include <algorithm>
#include <utility>

namespace cairn::storage {

Partition::Partition() = default;

Partition::~Partition() {
  if (keeper_) keeper_->inherit(records_);
}

void Partition::keep_with(std::shared_ptr<Keeper> keeper) {
  keeper_ = std::move(keeper);
  if (keeper_) keeper_->moved_to(records_);
}

void Partition::tell_keeper(const Key& key, const Record* old, const Record* next) {
  if (!keeper_->before_change(key, old, next)) keeper_.reset();
}

Record::Ptr Partition::exchange(const Key& key, Record::Ptr record) {
  if (keeper_) tell_keeper(key, records_.find(key), record.get());
  if (Value* value = record ? record->value() : nullptr) value->note_stored(key);
  const Record* stored = record.get();
  Record::Ptr old = records_.exchange(key, std::move(record));
  extended_.replace(old.get(), stored);
  const Deadline added = stored != nullptr ? stored->deadline() : std::nullopt;
  if (added || bounds_) reindex(key, old ? old->deadline() : std::nullopt, added);
  return old;
}

void Partition::move_deadline(const Key& key, Record& record, Instant deadline) {
  before_edit(key, record);
  const Deadline old = record.deadline();
  record.move_deadline(deadline);
  reindex(key, old, deadline);
}

void Partition::swap(Partition& other) noexcept {
  records_.swap(other.records_);
  std::shared_ptr<Keeper> mine = std::move(keeper_);
  keep_with(std::move(other.keeper_));
  other.keep_with(std::move(mine));
  std::swap(bounds_, other.bounds_);
  std::swap(soonest_deadline_, other.soonest_deadline_);
  extended_.swap(other.extended_);
  std::swap(sums_, other.sums_);
}

std::size_t Partition::move_bucket(Mover& mover, std::size_t index, Sharding sharding,
                                   absl::FunctionRef<void(Record&)> visit) {
  return records_.move_bucket(mover, index, [&](Record& record) {
    if (!mover.wants(&record)) return visit(record);
    Record::Ptr successor = record.relabeled(record.key(), record.deadline());
    Record& moved = *successor;
    moved.set_use(record.use());
    exchange(Key(moved.key(), sharding), std::move(successor));
    visit(moved);
  });
}

void Partition::move_deadlines(Mover& mover) {
  if (bounds_ && (mover.wants(bounds_.get()) || mover.wants(bounds_->address())))
    bounds_ = std::make_unique<DeadlineBounds>(*bounds_);
}

// Shows `counts` the records with deadlines in the segment that has the earliest bound, and sets
// the bound by those for which it returns true.
template <class Visit>
void Partition::look_through_soonest(const Visit& counts) {
  const DeadlineBounds::Segment segment = bounds_->soonest_segment();
  Instant bound = Instant::max();
  records_.for_each_near(segment.first, segment.last, [&](const Record& record) {
    const Deadline deadline = record.deadline();
    if (deadline && counts(record, *deadline)) bound = std::min(bound, *deadline);
  });
  bounds_->set(segment, bound);
  soonest_deadline_ = bounds_->soonest();
}

Partition::Due Partition::take_due(Instant now) {
  Due due;
  if (now <= soonest_deadline()) return due;
  look_through_soonest([&](const Record& record, Instant deadline) {
    if (deadline < now) due.push_back(&record);
    return deadline >= now;
  });
  return due;
}

const Record* Partition::soonest() {
  const Record* first = nullptr;
  const auto consider = [&](const Record& record, Instant deadline) {
    if (first == nullptr || deadline < *first->deadline()) first = &record;
    return true;
  };
  while (expiring() > 0 && (first == nullptr || *first->deadline() > bounds_->soonest())) {
    // No bound tells where the records are that expire at the end of time.
    if (bounds_->soonest() == Instant::max()) {
      records_.for_each([&](const Record& record) { first = record.deadline() ? &record : first; });
      break;
    }
    look_through_soonest(consider);
  }
  return first;
}

const Record* Partition::find_expired(Instant since, Instant now) const {
  const Record* found = nullptr;
  if (now <= soonest_deadline()) return found;
  bounds_->for_each_before(now, [&](DeadlineBounds::Segment segment) {
    records_.for_each_near(segment.first, segment.last, [&](const Record& record) {
      const Deadline deadline = record.deadline();
      if (deadline && *deadline >= since && *deadline < now) found = &record;
    });
    return found == nullptr;
  });
  return found;
}

KeyCounts::Resize Partition::take_resize() {
  is_resized_ = false;
  const auto now = static_cast<std::uint32_t>(size());
  return {.before = std::exchange(counted_size_, now), .after = now};
}

double Partition::sum_of_deadlines() const {
  return (static_cast<double>(sums_.high_halves) * 0x1p32) + static_cast<double>(sums_.low_halves);
}

void Partition::DeadlineSums::count(Instant deadline, int sign) {
  const std::int64_t time = deadline.time_since_epoch().count();
  records += sign;
  high_halves += sign * (time >> 32);
  low_halves += sign * std::int64_t{static_cast<std::uint32_t>(time)};
}

// A record has come, gone or changed its deadline.
void Partition::reindex(const Key& key, Deadline removed, Deadline added) {
  if (removed) sums_.count(*removed, -1);
  if (added) sums_.count(*added, 1);
  if (removed && added && *added >= *removed) return;
  if (records_.size() == 0) {
    bounds_.reset();
  } else {
    if (!bounds_) bounds_ = std::make_unique<DeadlineBounds>();
    bounds_->fit(records_.size());
    if (added) bounds_->add(key.position(), *added);
  }
  soonest_deadline_ = expiring() > 0 ? bounds_->soonest() : Instant::max();
}

}  // namespace cairn::storage
