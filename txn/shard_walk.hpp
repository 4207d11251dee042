#pragma once

#include <cstddef>
#include <optional>

#include "storage/shard_set.hpp"
#include "txn/transaction.hpp"

namespace cairn::txn {

// Takes shared locks on a database's shards in order, for a command that reads through its keys.
// A command that runs alone skips the shards that have none, so a small database is quick to read.
//
//   ShardWalk walk(txn, db);
//   for (auto shard = walk.lock_from(0); shard < kShardCount; shard = walk.lock_from(shard + 1))
//     read(shard);
//   walk.confirm();
class ShardWalk {
 public:
  ShardWalk(Transaction& txn, storage::Db db) : txn_(txn), db_(db), may_skip_(txn.is_bare()) {}

  // Returns the first shard from this one on that must be read, or kShardCount.
  std::size_t lock_from(std::size_t shard);
  // Throws Restart if a skipped shard may have got a key, as the walk could then show half of a
  // transaction.
  void confirm() const;

 private:
  Transaction& txn_;
  storage::Db db_;
  bool may_skip_;
  std::optional<storage::ShardSet> occupied_;  // from the first empty shard on
};

}  // namespace cairn::txn
