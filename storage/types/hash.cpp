#include "storage/types/hash.hpp"

#include <algorithm>
#include <iterator>

#include "storage/encodings/field_deadlines.hpp"
#include "storage/encodings/field_table.hpp"

namespace cairn::storage {

Pair Hash::View::random() const {
  while (true) {
    const Pair stored = hash_->fields_.random();
    const TimedValue value = TimedValue::read(stored.value);
    if (!value.has_expired(now_)) return {stored.name, value.text};
  }
}

bool Hash::Editor::set(std::string_view field, std::string_view value, Deadline deadline) {
  Dictionary& fields = hash_.fields_;
  const bool was_packed = fields.is_packed();
  if (deadline) {
    hash_.set_may_be_extended(true);
    if (!was_packed) fields.table()->keep_deadlines(false);
  }
  TimedValue::Scratch scratch;
  const std::string_view stored = TimedValue{value, deadline}.write(scratch);
  const PackingLimit limit{editing_.limits.hash_max_listpack_entries,
                           editing_.limits.hash_max_listpack_value, stored.size() - value.size()};
  const bool is_new = fields.set({field, stored}, limit, editing_.undo);
  if (was_packed && !fields.is_packed() && hash_.may_be_extended())
    fields.table()->keep_deadlines(true);
  return is_new;
}

void Hash::Editor::set_deadline(std::string_view field, Deadline deadline) {
  const std::string_view text = hash_.find_stored(field)->text;
  // With a deadline, set() makes the copy itself.
  deadline ? set(field, text, deadline) : set(field, std::string(text));
}

std::unique_ptr<Value> Hash::open(std::string_view stored, Opening purpose) {
  return std::make_unique<Hash>(PackedPairs(stored, purpose));
}

Hash::Hash(const Hash& other) : Value(other), fields_(other.fields_) {
  if (may_be_extended() && !fields_.is_packed()) fields_.table()->keep_deadlines(true);
}

Deadline Hash::next_deadline(Instant from) const {
  if (const FieldTable* large = table()) {
    if (large->deadlines() == nullptr) return std::nullopt;
    const auto& order = large->deadlines()->order;
    const auto next =
        from == Instant::min() ? order.begin() : order.lower_bound(FieldDeadlines::Entry(from));
    return next != order.end() ? Deadline(next->deadline()) : std::nullopt;
  }
  Instant soonest = Instant::max();
  for (const Pair stored : fields_.packed()) {
    const Deadline deadline = TimedValue::read(stored.value).deadline;
    if (deadline && *deadline >= from) soonest = std::min(soonest, *deadline);
  }
  return soonest != Instant::max() ? Deadline(soonest) : std::nullopt;
}

std::size_t Hash::count_expired(Instant now) const {
  if (now == Instant::min()) return 0;
  if (const FieldTable* large = table()) {
    if (large->deadlines() == nullptr) return 0;
    const auto& order = large->deadlines()->order;
    return std::distance(order.begin(), order.lower_bound(FieldDeadlines::Entry(now)));
  }
  return std::ranges::count_if(fields_.packed(), [&](Pair stored) {
    return TimedValue::read(stored.value).has_expired(now);
  });
}

std::vector<std::string> Hash::remove_expired(Instant now, std::size_t limit, Editing editing) {
  std::vector<std::string> names;
  if (const FieldTable* large = table(); large == nullptr) {
    for (const Pair stored : fields_.packed()) {
      if (names.size() < limit && TimedValue::read(stored.value).has_expired(now))
        names.emplace_back(stored.name);
    }
  } else if (large->deadlines() != nullptr) {
    for (const FieldDeadlines::Entry& entry : large->deadlines()->order) {
      if (entry.deadline() >= now || names.size() == limit) break;
      names.emplace_back(entry.field().key());
    }
  }
  for (const std::string& name : names) fields_.erase(name, editing.undo);
  return names;
}

}  // namespace cairn::storage
