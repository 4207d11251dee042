#include "txn/watch.hpp"

#include <algorithm>

#include "txn/transaction.hpp"

namespace cairn::txn {

void Watch::add(storage::Db db, const storage::Key& key, storage::Deadline deadline) {
  if (store_.shard(key.shard()).watches.add(db, key, changed_)) {
    keys_.push_back({db, std::string(key.name)});
    bytes_ += 4 * sizeof(KeyName) + 2 * key.name.size();
  }
  if (deadline) soonest_deadline_ = std::min(soonest_deadline_, *deadline);
}

bool Watch::add_database(storage::Db db) {
  if (std::ranges::find(databases_, db) != databases_.end()) return false;
  databases_.push_back(db);
  store_.database_watches().add(db, storage::kWholeDatabase, changed_);
  const storage::Instant now = storage::clock_now();
  for (const storage::Partition& part : store_.database(db)) {
    const storage::Instant deadline = part.soonest_deadline();
    if (deadline >= now) soonest_deadline_ = std::min(soonest_deadline_, deadline);
  }
  return true;
}

bool Watch::tripped(Transaction& txn) const {
  // Most keys have no deadline, and then the clock need not be read.
  return changed_ ||
         (soonest_deadline_ != storage::Instant::max() && txn.now() > soonest_deadline_);
}

void Watch::claim(Transaction& txn) const {
  if (!databases_.empty()) txn.lock_all(LockMode::shared);
  for (const auto& [db, name] : keys_) txn.lock(db, name, LockMode::shared);
}

void Watch::clear() {
  for (const auto& [db, name] : keys_) {
    const storage::Key key(name);
    store_.shard(key.shard()).watches.remove(db, key, changed_);
  }
  for (const storage::Db db : databases_) {
    store_.database_watches().remove(db, storage::kWholeDatabase, changed_);
  }
  databases_.clear();
  // One huge transaction should not keep its memory for good.
  constexpr std::size_t kKeysKept = 64;
  keys_.clear();
  if (keys_.capacity() > kKeysKept) keys_.shrink_to_fit();
  bytes_ = 0;
  soonest_deadline_ = storage::Instant::max();
  // Nobody else can reach the flag any more.
  changed_.store(false, std::memory_order_relaxed);
}

}  // namespace cairn::txn
