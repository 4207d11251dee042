#include "storage/extended_values.hpp"

#include <algorithm>
#include <utility>
#include <vector>

#include <absl/container/btree_set.h>
#include <absl/container/flat_hash_map.h>

#include "storage/type_info.hpp"

namespace cairn::storage {

struct ExtendedValues::Index {
  absl::flat_hash_map<const Record*, Instant> times;
  absl::btree_set<std::pair<Instant, const Record*>> order;
  std::vector<std::pair<Type, std::size_t>> counts;
};

ExtendedValues::ExtendedValues() = default;
ExtendedValues::~ExtendedValues() = default;

void ExtendedValues::note_edit(const Record& record) {
  const Value& value = *record.value();
  const Deadline deadline = value.next_deadline(Instant::min());
  if (deadline) return bring_forward(record, *deadline);
  // The sweeper soon forgets a value that is plain again, so that snapshots can be old ones again.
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
  if (is_new) {
    count(record, 1);
  } else if (time < entry->second) {
    index_->order.erase({std::exchange(entry->second, time), &record});
  } else {
    return;
  }
  index_->order.insert(index_->order.end(), {time, &record});
  soonest_time_ = index_->order.begin()->first;
}

void ExtendedValues::remove(const Record& record) {
  const auto entry = index_->times.find(&record);
  if (entry == index_->times.end()) return;
  index_->order.erase({entry->second, &record});
  index_->times.erase(entry);
  count(record, -1);
  soonest_time_ = index_->order.empty() ? Instant::max() : index_->order.begin()->first;
  if (index_->order.empty()) index_.reset();
}

void ExtendedValues::count(const Record& record, int change) {
  auto& counts = index_->counts;
  const Type type = record.type();
  auto found = std::ranges::find(counts, type, &std::pair<Type, std::size_t>::first);
  if (found == counts.end()) found = counts.emplace(found, type, 0);
  found->second += change;
  if (!type->extension->expiry_event.empty()) with_expiring_parts_ = with_expiring_parts_ + change;
}

void ExtendedValues::swap(ExtendedValues& other) noexcept {
  std::swap(index_, other.index_);
  std::swap(soonest_time_, other.soonest_time_);
  std::swap(with_expiring_parts_, other.with_expiring_parts_);
}

const Record* ExtendedValues::soonest() const {
  return index_ ? index_->order.begin()->second : nullptr;
}

void ExtendedValues::for_each_type(absl::FunctionRef<void(const TypeInfo&)> visit) const {
  if (!index_) return;
  for (const auto& [type, count] : index_->counts) {
    if (count > 0) visit(*type);
  }
}

}  // namespace cairn::storage
