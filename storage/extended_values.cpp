#include "storage/extended_values.hpp"

#include <algorithm>
#include <map>
#include <utility>

#include <absl/container/btree_set.h>
#include <absl/container/flat_hash_map.h>

#include "storage/type_info.hpp"

namespace cairn::storage {

struct ExtendedValues::Index {
  using Entry = std::pair<Instant, const Record*>;

  // There must be a record.
  Entry soonest() const {
    Entry first = *orders.begin()->second.begin();
    for (const auto& [type, order] : orders) first = std::min(first, *order.begin());
    return first;
  }

  absl::flat_hash_map<const Record*, Instant> times;
  std::map<Type, absl::btree_set<Entry>> orders;  // none of which is empty
};

ExtendedValues::ExtendedValues() = default;
ExtendedValues::~ExtendedValues() = default;

void ExtendedValues::note_edit(const Record& record) {
  const Value& value = *record.value();
  const Deadline deadline = value.next_deadline(Instant::min());
  if (deadline) return bring_forward(record, *deadline);
  // The sweeper soon forgets a value that is plain again.
  bring_forward(record, value.is_extended() ? Instant::max() : kAtOnce);
}

void ExtendedValues::settle(const Record& record) {
  Value& value = *record.value();
  remove(record);
  const Deadline deadline = value.next_deadline(Instant::min());
  if (!deadline && !value.is_extended()) return value.set_may_be_extended(false);
  bring_forward(record, deadline.value_or(Instant::max()));
}

void ExtendedValues::bring_forward(const Record& record, Instant time) {
  if (!index_) index_ = std::make_unique<Index>();
  const auto [entry, is_new] = index_->times.try_emplace(&record, time);
  if (!is_new && time >= entry->second) return;
  auto& order = index_->orders[record.type()];
  is_new ? count(record, 1) : void(order.erase({std::exchange(entry->second, time), &record}));
  order.insert(order.end(), {time, &record});
  soonest_time_ = std::min(soonest_time_.get(), time);
}

void ExtendedValues::remove(const Record& record) {
  const auto entry = index_->times.find(&record);
  if (entry == index_->times.end()) return;
  const auto order = index_->orders.find(record.type());
  order->second.erase({entry->second, &record});
  if (order->second.empty()) index_->orders.erase(order);
  index_->times.erase(entry);
  count(record, -1);
  if (index_->times.empty()) index_.reset();
  soonest_time_ = index_ ? index_->soonest().first : Instant::max();
}

void ExtendedValues::count(const Record& record, int change) {
  if (!record.type()->extension->expiry_event.empty())
    with_expiring_parts_ = with_expiring_parts_ + change;
}

void ExtendedValues::swap(ExtendedValues& other) noexcept {
  std::swap(index_, other.index_);
  std::swap(soonest_time_, other.soonest_time_);
  std::swap(with_expiring_parts_, other.with_expiring_parts_);
}

const Record* ExtendedValues::soonest() const {
  return index_ ? index_->soonest().second : nullptr;
}

std::vector<const Record*> ExtendedValues::one_of_each_type() {
  const auto is_plain = [](const Record* record) { return !record->value()->is_extended(); };
  std::vector<const Record*> firsts;
  while (index_) {
    for (const auto& [type, order] : index_->orders) firsts.push_back(order.begin()->second);
    const auto plain = std::ranges::find_if(firsts, is_plain);
    if (plain == firsts.end()) break;
    settle(**plain);
    firsts.clear();
  }
  return firsts;
}

}  // namespace cairn::storage
