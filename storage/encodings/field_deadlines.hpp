#pragma once

#include <utility>

#include <absl/container/btree_set.h>

#include "storage/encodings/field.hpp"
#include "storage/encodings/timed_value.hpp"

namespace cairn::storage {

// The fields of a large hash that have deadlines, the soonest first. Callers lock.
struct FieldDeadlines {
  // Either may be null, or have no deadline.
  void replace(const Field* removed, const Field* added) {
    if (const Deadline deadline = deadline_of(removed)) order.erase({*deadline, removed});
    // A new deadline is usually the latest.
    if (const Deadline deadline = deadline_of(added)) order.insert(order.end(), {*deadline, added});
  }

  static Deadline deadline_of(const Field* field) {
    return field != nullptr ? TimedValue::read(field->pair().value).deadline : std::nullopt;
  }

  absl::btree_set<std::pair<Instant, const Field*>> order;
};

}  // namespace cairn::storage
