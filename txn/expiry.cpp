#include "txn/expiry.hpp"

#include "txn/keyspace.hpp"

namespace cairn::txn {
namespace {

// Keeps a lock for some tens of microseconds.
constexpr std::size_t kKeysPerTransaction = 128;

// Returns whether more may be due.
bool remove_some(Transaction& txn, storage::Db db, std::size_t shard) {
  std::size_t removed = 0;
  txn.run(
      Rollback::not_needed, [] {},
      [&] {
        if (!txn.locks().try_require(shard, LockMode::exclusive)) return;
        removed = Keyspace(txn, db, Intent::write).remove_expired(shard, kKeysPerTransaction);
      });
  return removed >= kKeysPerTransaction;
}

}  // namespace

bool ExpirySweeper::sweep(Transaction& txn, std::chrono::microseconds budget) {
  const auto stop = std::chrono::steady_clock::now() + budget;
  const storage::Instant now = storage::clock_now();
  for (; db_ < txn.store().databases(); ++db_, shard_ = first_) {
    for (; shard_ < storage::kShardCount; shard_ += stride_) {
      const storage::Partition& part = txn.store().partition(db_, shard_);
      if (now <= part.soonest_deadline() && now <= part.extended().soonest_time()) continue;
      do {
        if (std::chrono::steady_clock::now() > stop) return false;
      } while (remove_some(txn, db_, shard_));
    }
  }
  db_ = 0;
  return true;
}

void remove_overdue(Transaction& txn, const FollowUps::Partitions& partitions) {
  for (const auto& [db, shard] : partitions) remove_some(txn, db, shard);
}

}  // namespace cairn::txn
