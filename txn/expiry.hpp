#pragma once

#include <algorithm>
#include <chrono>
#include <cstddef>

#include "storage/type_info.hpp"
#include "txn/transaction.hpp"

namespace cairn::txn {

// Removes expired keys, and expired parts of values, that nobody asks for. Each event loop has one,
// for its share of the shards. It never waits for a lock: a busy shard is left for the next round.
//
//   while (!sweeper.sweep(txn, 1ms)) serve_clients();
class ExpirySweeper {
 public:
  // Looks after shards `first`, `first + stride`, and so on.
  ExpirySweeper(std::size_t first, std::size_t stride)
      : first_(first), stride_(stride), shard_(first) {}

  // Goes on from where it stopped. Returns true if the round is complete, false if time ran out.
  bool sweep(Transaction& txn, std::chrono::microseconds budget);

 private:
  std::size_t first_;
  std::size_t stride_;
  storage::Db db_ = 0;
  std::size_t shard_;
};

// When the record next changes by the clock alone, if it ever does: its own deadline, or that of a
// part of its value which has not expired yet. `record` may be null.
inline storage::Deadline next_expiry(const storage::Record* record, Transaction& txn) {
  if (record == nullptr) return std::nullopt;
  const storage::Value* value = record->value();
  if (value == nullptr || !value->may_be_extended()) return record->deadline();
  // Parts that expire unannounced, as a stream's idempotency records do, are no change to the key.
  if (value->type()->extension->expiry_event.empty()) return record->deadline();
  const storage::Deadline of_part = value->next_deadline(txn.now());
  return of_part && record->deadline() ? std::min(of_part, record->deadline())
                                       : std::max(of_part, record->deadline());
}

// Removes expired keys from the partitions in which readers have met some.
void remove_overdue(Transaction& txn, const FollowUps::Partitions& partitions);

}  // namespace cairn::txn
