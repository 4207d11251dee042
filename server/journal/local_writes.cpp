#include "server/journal/local_writes.hpp"

namespace cairn::server {

LocalWrites::Observer::Observer(LocalWrites& writes, txn::Transaction& txn)
    : writes_(writes),
      txn_(txn),
      next_(txn.options().listener),
      listening_(txn.with(&txn::Options::listener, this)) {
  writes.any_ = true;
}

void LocalWrites::Observer::happened(std::string_view event, storage::Db db, std::string_view key) {
  if (next_ != nullptr) next_->happened(event, db, key);
  // At commit, since the deadline may yet change or be rolled back.
  txn_.on_commit([&writes = writes_, &store = txn_.store(), name = Name(db, key)] {
    const storage::Key hashed = store.key(name.second);
    const auto* record = store.partition(name.first, hashed.shard()).records().find(hashed);
    writes.note(name, record != nullptr ? record->deadline() : std::nullopt);
  });
}

void LocalWrites::note(const Name& name, storage::Deadline deadline) {
  const std::lock_guard lock(mutex_);
  if (const auto old = deadlines_.find(name); old != deadlines_.end()) {
    by_deadline_.erase({old->second, &old->first});
    deadlines_.erase(old);
  }
  if (deadline) by_deadline_.emplace(*deadline, &deadlines_.emplace(name, *deadline).first->first);
}

void LocalWrites::forget(const ExpiringKey& key) {
  const std::lock_guard lock(mutex_);
  const auto found = deadlines_.find(key.name);
  if (found == deadlines_.end() || found->second != key.deadline) return;
  by_deadline_.erase({found->second, &found->first});
  deadlines_.erase(found);
}

void LocalWrites::clear() {
  const std::lock_guard lock(mutex_);
  any_ = false;
  by_deadline_.clear();
  deadlines_.clear();
}

std::vector<LocalWrites::ExpiringKey> LocalWrites::due(storage::Instant now,
                                                       std::size_t count) const {
  const std::lock_guard lock(mutex_);
  std::vector<ExpiringKey> keys;
  for (const auto& [deadline, name] : by_deadline_) {
    if (deadline >= now || keys.size() == count) break;
    keys.push_back({*name, deadline});
  }
  return keys;
}

std::vector<LocalWrites::ExpiringKey> LocalWrites::next_to_check(std::size_t count) {
  const std::lock_guard lock(mutex_);
  std::vector<ExpiringKey> keys;
  auto next = deadlines_.lower_bound(last_checked_);
  for (; next != deadlines_.end() && keys.size() < count; ++next)
    keys.push_back({next->first, next->second});
  last_checked_ = next != deadlines_.end() ? next->first : Name();
  return keys;
}

}  // namespace cairn::server
