#include "txn/used_keys.hpp"

#include <algorithm>

#include "txn/expiry.hpp"
#include "txn/transaction.hpp"

namespace cairn::txn {
namespace {

using storage::Db;
using storage::Key;

UsedKeys::Place<std::string_view> place_of(Db db, const Key& key) {
  return {db, key.cursor(), key.name};
}

std::size_t bytes_for(const Key& key) {
  constexpr std::size_t kNodeAndWatch = 256;
  return kNodeAndWatch + (2 * key.name.size());
}

}  // namespace

void UsedKey::key_changed(const Key& /*cause*/) noexcept {
  next_changed_ = owner_.changed_.load(std::memory_order_relaxed);
  while (!owner_.changed_.compare_exchange_weak(next_changed_, this)) {
  }
}

void UsedKeys::DatabaseWatch::key_changed(const Key& cause) noexcept {
  if (cause.hash != storage::kWholeDatabase.hash) changed_key = cause.name;
  has_tripped = true;
}

const UsedKey* UsedKeys::find(Db db, const Key& key) const {
  if (last_found_ != nullptr && last_found_->key.hash == key.hash && last_found_->db == db &&
      storage::same_name(last_found_->key.name, key.name)) {
    return last_found_;
  }
  const auto found = keys_.find(place_of(db, key));
  if (found == keys_.end()) return nullptr;
  last_found_ = &found->second;
  return last_found_;
}

UsedKey& UsedKeys::add(Db db, const Key& key) {
  const auto at = keys_.try_emplace(Place<std::string>(place_of(db, key)), *this, db).first;
  last_found_ = &at->second;
  at->second.key = Key(std::get<std::string>(at->first), key.hash);
  bytes_ += bytes_for(key);
  return *by_age_.emplace_back(&at->second);
}

std::ranges::subrange<UsedKeys::Map::const_iterator> UsedKeys::between(Db db, std::uint64_t first,
                                                                       std::uint64_t last) const {
  return {keys_.lower_bound(Place<std::string_view>(db, first, {})),
          keys_.lower_bound(Place<std::string_view>(db, last, {}))};
}

void UsedKeys::watch(UsedKey& used, Transaction& txn) {
  if (used.is_watched_) return;
  store_.shard(used.key.shard()).watches.add(used.db, used.key, used);
  used.is_watched_ = true;
  const storage::Partition& partition = store_.partition(used.db, used.key.shard());
  if (partition.expiring() == 0 && partition.extended().with_expiring_parts() == 0) return;
  const storage::Deadline deadline = next_expiry(partition.records().find(used.key), txn);
  if (!deadline || txn.now() > *deadline) return;
  used.deadline_ = deadline;
  deadlines_.emplace(*deadline, &used);
}

void UsedKeys::watch_database(Db db, Transaction& txn) {
  if (std::ranges::find(databases_, db, &DatabaseWatch::db) != databases_.end()) return;
  // The locks wait out the writers that would not see the new watch.
  txn.lock_all(LockMode::shared);
  DatabaseWatch& watch = databases_.emplace_back();
  watch.db = db;
  watch.since = txn.now();
  store_.database_watches().add(db, storage::kWholeDatabase, watch);
}

// A key that has expired is gone, though it trips no watch until it is removed. Only the shards
// that the transaction holds can matter to it.
const storage::Record* UsedKeys::find_expired(const DatabaseWatch& watch, Transaction& txn) const {
  for (const std::size_t shard : txn.locks().shards()) {
    if (!txn.locks().holds(shard, LockMode::shared)) continue;
    const storage::Partition& partition = store_.partition(watch.db, shard);
    if (const storage::Record* expired = partition.find_expired(watch.since, txn.now()))
      return expired;
  }
  return nullptr;
}

void UsedKeys::collect_changes(Transaction& txn, absl::FunctionRef<void(UsedKey&)> on_key,
                               absl::FunctionRef<void(DatabaseChange)> on_database) {
  // Most keys have no deadline, and then the clock need not be read.
  while (!deadlines_.empty() && txn.now() > deadlines_.begin()->first) {
    UsedKey& expired = *deadlines_.begin()->second;
    forget_deadline(expired);
    // If the registry has let go of it already, then it is on the stack.
    if (store_.shard(expired.key.shard()).watches.remove(expired.db, expired.key, expired))
      expired.key_changed(expired.key);
  }
  for (UsedKey* next = changed_.load() != nullptr ? changed_.exchange(nullptr) : nullptr;
       next != nullptr;) {
    UsedKey& changed = *std::exchange(next, next->next_changed_);
    forget_deadline(changed);
    changed.is_watched_ = false;
    on_key(changed);
  }
  databases_.remove_if([&](DatabaseWatch& watch) {
    const bool has_tripped = watch.has_tripped;
    const storage::Record* expired = has_tripped ? nullptr : find_expired(watch, txn);
    if (!has_tripped && expired == nullptr) return false;
    store_.database_watches().remove(watch.db, storage::kWholeDatabase, watch);
    on_database({watch.db, has_tripped ? watch.changed_key : std::string(expired->key())});
    return true;
  });
}

bool UsedKeys::remove_newest() {
  UsedKey& used = *by_age_.back();
  if (used.is_watched_ && !store_.shard(used.key.shard()).watches.remove(used.db, used.key, used))
    return false;
  forget_deadline(used);
  bytes_ -= bytes_for(used.key);
  by_age_.pop_back();
  last_found_ = nullptr;
  keys_.erase(keys_.find(place_of(used.db, used.key)));
  return true;
}

UsedKeys::Map UsedKeys::take_all() {
  // The registry has let go of these, as it has of each key that a commit wrote.
  for (UsedKey* changed = changed_.load(); changed != nullptr; changed = changed->next_changed_)
    changed->is_watched_ = false;
  for (UsedKey* used : by_age_) {
    if (used->is_watched_)
      store_.shard(used->key.shard()).watches.remove(used->db, used->key, *used);
  }
  for (DatabaseWatch& watch : databases_)
    store_.database_watches().remove(watch.db, storage::kWholeDatabase, watch);
  databases_.clear();
  deadlines_.clear();
  changed_.store(nullptr, std::memory_order_relaxed);  // nobody else can reach it any more
  // One huge transaction should not keep its memory for good.
  constexpr std::size_t kKeysKept = 64;
  by_age_.clear();
  last_found_ = nullptr;
  if (by_age_.capacity() > kKeysKept) by_age_.shrink_to_fit();
  bytes_ = 0;
  return std::exchange(keys_, {});
}

void UsedKeys::forget_deadline(UsedKey& used) {
  if (const auto deadline = std::exchange(used.deadline_, std::nullopt))
    deadlines_.erase({*deadline, &used});
}

}  // namespace cairn::txn
