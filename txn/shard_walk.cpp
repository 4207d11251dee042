#include "txn/shard_walk.hpp"

namespace cairn::txn {

std::size_t ShardWalk::lock_from(std::size_t shard) {
  if (shard >= storage::kShardCount) return storage::kShardCount;
  if (may_skip_ && !occupied_ && txn_.store().partition(db_, shard).size() == 0) {
    occupied_ = txn_.store().key_counts().occupied(db_);
    may_skip_ = occupied_.has_value();
  }
  if (occupied_) shard = occupied_->next(shard);
  if (shard < storage::kShardCount) txn_.locks().require(shard, LockMode::shared);
  return shard;
}

// The walk takes effect at this moment: what it has read is still locked, and the rest is empty.
void ShardWalk::confirm() const {
  if (!occupied_) return;
  const std::optional<storage::ShardSet> now = txn_.store().key_counts().occupied(db_);
  if (!now || !occupied_->includes(*now)) throw Restart{};
  txn_.sink().flush_queues();  // the log must have the deletions that emptied the rest
}

}  // namespace cairn::txn
