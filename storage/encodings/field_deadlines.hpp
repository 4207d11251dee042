#pragma once

#include <algorithm>
#include <bit>
#include <cstdint>

#include <absl/container/btree_set.h>

#include "storage/encodings/field.hpp"
#include "storage/encodings/timed_value.hpp"

namespace cairn::storage {

// The fields of a large hash that have deadlines, the soonest first. Callers lock.
struct FieldDeadlines {
  // A deadline and a field's address in twelve bytes, of which the deadline takes 46 bits. An
  // address is a multiple of 8, and below 2^53.
  class [[gnu::packed, gnu::aligned(4)]] Entry {
   public:
    // With no field, it is before all others of that deadline.
    explicit Entry(Instant deadline, const Field* field = nullptr) {
      const std::uint64_t time =
          std::clamp(deadline, Instant(), TimedValue::kLatest).time_since_epoch().count();
      const std::uint64_t address = std::bit_cast<std::uintptr_t>(field) / 8;
      high_ = time << kAddressBitsInHigh | address >> 32;
      low_ = static_cast<std::uint32_t>(address);
    }

    Instant deadline() const {
      return Instant(std::chrono::milliseconds(high_ >> kAddressBitsInHigh));
    }
    const Field& field() const {
      const std::uint64_t address = (high_ % (1U << kAddressBitsInHigh)) << 32 | low_;
      return *std::bit_cast<const Field*>(address * 8);
    }
    bool operator<(const Entry& other) const {
      return high_ != other.high_ ? high_ < other.high_ : low_ < other.low_;
    }

   private:
    static constexpr unsigned kAddressBitsInHigh = 64 - 46;

    std::uint64_t high_;
    std::uint32_t low_;
  };

  // Either may be null, or have no deadline.
  void replace(const Field* removed, const Field* added) {
    if (const Deadline deadline = deadline_of(removed)) order.erase(Entry(*deadline, removed));
    // A new deadline is usually the latest.
    if (const Deadline deadline = deadline_of(added))
      order.insert(order.end(), Entry(*deadline, added));
  }

  static Deadline deadline_of(const Field* field) {
    return field != nullptr ? TimedValue::read(field->pair().value).deadline : std::nullopt;
  }

  absl::btree_set<Entry> order;
};

}  // namespace cairn::storage
