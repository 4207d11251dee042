// Keyspace: the expiry of parts of a value, such as the fields of a hash.

#include <algorithm>
#include <string>
#include <vector>

#include "storage/type_info.hpp"
#include "txn/keyspace.hpp"
#include "txn/transaction.hpp"
#include "txn/workspace.hpp"

namespace cairn::txn {

storage::Instant Keyspace::time_for_parts() {
  return txn_.options().expiry_paused ? storage::Instant::min() : txn_.now();
}

void Keyspace::parts_expired(std::string_view key, storage::Type type, protocol::Words names) {
  const storage::Key hashed = txn_.lock(db_, key, LockMode::exclusive);
  const storage::Extension& extension = *type->extension;
  if (!extension.removal_command.empty()) {
    if (Effects* effects = txn_.effects()) {
      std::vector<std::string_view> effect{extension.removal_command, key};
      effect.insert(effect.end(), names.begin(), names.end());
      effects->add(db_, effect);
    }
    if (Workspace* workspace = txn_.workspace()) {
      workspace->measure(db_, hashed);
    } else {
      txn_.stats().expired_parts += names.size();
      txn_.note_change(db_, hashed, Author::server);
    }
    tell(extension.expiry_event, key);
  }
  settle_edit(hashed);
}

std::size_t Keyspace::remove_expired_parts(std::size_t shard, std::size_t limit) {
  storage::Partition& part = partition(shard);
  std::size_t done = 0;
  while (done < limit && time_for_parts() > part.extended().soonest_time()) {
    const storage::Record& record = *part.extended().soonest();
    storage::Value& value = *record.value();
    const storage::Deadline deadline = value.next_deadline(storage::Instant::min());
    std::vector<std::string> names;
    if (deadline && txn_.now() > *deadline) {
      part.before_edit(storage::Key(record.key()), record);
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
