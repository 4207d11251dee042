#include "txn/watch.hpp"

#include <algorithm>

#include "txn/transaction.hpp"

namespace cairn::txn {

void Watch::add(storage::Db db, const storage::Key& key, storage::Deadline deadline) {
  if (store_.shard(key.shard()).watches.add(db, key, *this)) {
    keys_.push_back({db, std::string(key.name)});
    bytes_ += 4 * sizeof(KeyName) + 2 * key.name.size();
  }
  if (deadline) soonest_deadline_ = std::min(soonest_deadline_, *deadline);
}

void Watch::key_changed(const storage::Key& cause) noexcept {
  changed_hash_ = cause.hash;
  changed_ = true;
  if (echo_ != nullptr) *echo_ = true;
}

void Watch::note_conflict() const {
  for (const auto& [db, name] : keys_) {
    const storage::Key key = store_.key(name);
    if (key.hash == changed_hash_)
      return store_.contention().note(storage::Contention::Event::conflict, db, key);
  }
}

bool Watch::tripped(Transaction& txn) const {
  // Most keys have no deadline, and then the clock need not be read.
  return changed_ ||
         (soonest_deadline_ != storage::Instant::max() && txn.now() > soonest_deadline_);
}

void Watch::claim(Transaction& txn) const {
  for (const auto& [db, name] : keys_) txn.lock(db, name, LockMode::shared);
}

void Watch::clear() {
  for (const auto& [db, name] : keys_) {
    const storage::Key key = store_.key(name);
    store_.shard(key.shard()).watches.remove(db, key, *this);
  }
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
