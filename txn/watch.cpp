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

void Watch::claim(Transaction& txn) const {
  for (const auto& [db, name] : keys_) txn.lock(db, storage::Key(name), LockMode::shared);
}

void Watch::clear() {
  for (const auto& [db, name] : keys_) {
    const storage::Key key(name);
    store_.shard(key.shard()).watches.remove(db, key, changed_);
  }
  keys_.clear();
  bytes_ = 0;
  soonest_deadline_ = storage::Instant::max();
  // Nobody else can reach the flag any more.
  changed_.store(false, std::memory_order_relaxed);
}

}  // namespace cairn::txn
