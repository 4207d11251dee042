#include "storage/partition.hpp"

#include <utility>

#include <absl/container/btree_set.h>

namespace cairn::storage {

struct Partition::Deadlines {
  absl::btree_set<std::pair<Instant, const Record*>> order;
  __extension__ __int128 sum = 0;
};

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
  const Record* added = stored != nullptr && stored->deadline() ? stored : nullptr;
  const Record* removed = old && old->deadline() ? old.get() : nullptr;
  if (added != nullptr || removed != nullptr) reindex(removed, added);
  return old;
}

void Partition::swap(Partition& other) noexcept {
  records_.swap(other.records_);
  std::shared_ptr<Keeper> mine = std::move(keeper_);
  keep_with(std::move(other.keeper_));
  other.keep_with(std::move(mine));
  std::swap(deadlines_, other.deadlines_);
  std::swap(soonest_deadline_, other.soonest_deadline_);
  extended_.swap(other.extended_);
  std::swap(expiring_, other.expiring_);
  std::swap(sum_of_deadlines_, other.sum_of_deadlines_);
}

std::size_t Partition::move_bucket(Mover& mover, std::size_t index,
                                   absl::FunctionRef<void(Record&)> visit) {
  return records_.move_bucket(mover, index, [&](Record& record) {
    if (!mover.wants(&record)) return visit(record);
    Record::Ptr successor = record.relabeled(record.key(), record.deadline());
    Record& moved = *successor;
    moved.set_use(record.use());
    exchange(Key(moved.key()), std::move(successor));
    visit(moved);
  });
}

// The tree does not show its nodes, so each entry stands for the one that it is in.
void Partition::move_deadlines(Mover& mover) {
  if (!deadlines_) return;
  std::size_t wanted = 0;
  for (const auto& entry : deadlines_->order) wanted += mover.wants(&entry) ? 1 : 0;
  if (wanted > 0) deadlines_ = std::make_unique<Deadlines>(*deadlines_);
}

const Record* Partition::soonest() const {
  return deadlines_ ? deadlines_->order.begin()->second : nullptr;
}

void Partition::reindex(const Record* removed, const Record* added) {
  if (!deadlines_) deadlines_ = std::make_unique<Deadlines>();
  auto& [order, sum] = *deadlines_;
  if (const Deadline deadline = removed != nullptr ? removed->deadline() : std::nullopt) {
    order.erase({*deadline, removed});
    sum -= deadline->time_since_epoch().count();
  }
  if (const Deadline deadline = added != nullptr ? added->deadline() : std::nullopt) {
    // A new deadline is usually the latest.
    order.insert(order.end(), {*deadline, added});
    sum += deadline->time_since_epoch().count();
  }

  expiring_ = order.size();
  sum_of_deadlines_ = static_cast<double>(sum);
  soonest_deadline_ = order.empty() ? Instant::max() : order.begin()->first;
  if (order.empty()) deadlines_.reset();
}

}  // namespace cairn::storage
