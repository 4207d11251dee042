// Keyspace: the expiry of parts of a value, such as the fields of a hash.

#include <algorithm>
#include <string>
#include <vector>

#include "storage/type_info.hpp"
#include "txn/keyspace.hpp"
#include "txn/transaction.hpp"
#include "txn/workspace.hpp"

namespace cairn::txn {

storage::Instant Keyspace::time_for_parts(const storage::Value& value) {
  if (txn_.options().expiry_paused) return storage::Instant::min();
  // A request that runs again finds what earlier operations stored as it did the first time.
  Workspace* workspace = txn_.workspace();
  if (workspace != nullptr && workspace->recorder().repeated() != nullptr &&
      workspace->is_pending(value))
    return request_time();
  // The store's own values are all known to their partitions, which spares a look at the parts.
  const bool is_any_due = txn_.now() > partition(value.shard()).extended().soonest_time();
  if (!is_any_due && workspace == nullptr) return storage::Instant::min();
  if (is_any_due && intent_ == Intent::read) txn_.follow_ups().add_overdue(db_, value.shard());
  return txn_.now();
}

// For a write that runs again. Once the value is pending, its parts are judged by an earlier time,
// which must not bring back the committed parts that have expired since.
storage::Record* Keyspace::without_expired_parts(const storage::Key& key,
                                                 storage::Record& committed) {
  const storage::Value* value = committed.value();
  if (value == nullptr || !value->may_be_extended() ||
      value->type()->extension->removal_command.empty())
    return &committed;
  const storage::Deadline soonest = value->next_deadline(storage::Instant::min());
  const bool is_due = soonest && time_for_parts(*value) > *soonest;
  if (!is_due || !txn_.locks().holds(key.shard(), LockMode::exclusive)) return &committed;
  replace(key, committed.relabeled(key.name, committed.deadline()));
  const storage::Record& pending = *stored(key);
  const auto names = pending.value()->remove_expired(txn_.now(), SIZE_MAX, editing(pending));
  announce_expired_parts(key, pending.type(),
                         std::vector<std::string_view>(names.begin(), names.end()));
  return stored(key);
}

void Keyspace::parts_expired(std::string_view key, storage::Type type, protocol::Words names) {
  announce_expired_parts(txn_.lock(db_, key, LockMode::exclusive), type, names);
}

void Keyspace::announce_expired_parts(const storage::Key& key, storage::Type type,
                                      protocol::Words names) {
  const storage::Extension& extension = *type->extension;
  if (!extension.removal_command.empty()) {
    if (Effects* effects = txn_.effects()) {
      std::vector<std::string_view> effect{extension.removal_command, key.name};
      effect.insert(effect.end(), names.begin(), names.end());
      effects->add(db_, effect);
    }
    if (Workspace* workspace = txn_.workspace()) {
      workspace->recorder().note_expiry_effect();
      workspace->measure(db_, key);
    } else {
      txn_.stats().expired_parts += names.size();
      txn_.note_change(db_, key, Author::server);
    }
    tell(extension.expiry_event, key.name);
  }
  settle_edit(key);
}

std::size_t Keyspace::remove_expired_parts(std::size_t shard, std::size_t limit) {
  storage::Partition& part = partition(shard);
  std::size_t done = 0;
  while (done < limit && txn_.now() > part.extended().soonest_time()) {
    const storage::Record& record = *part.extended().soonest();
    storage::Value& value = *record.value();
    const storage::Deadline deadline = value.next_deadline(storage::Instant::min());
    std::vector<std::string> names;
    if (deadline && txn_.now() > *deadline) {
      part.before_edit(txn_.store().key(record.key()), record);
      names = value.remove_expired(txn_.now(), limit - done, editing(record));
    }
    part.extended().settle(record);
    done += std::max<std::size_t>(names.size(), 1);
    if (names.empty()) continue;
    // The record may go, and its name with it.
    parts_expired(std::string(record.key()), value.type(),
                  std::vector<std::string_view>(names.begin(), names.end()));
  }
  return done;
}

}  // namespace cairn::txn
