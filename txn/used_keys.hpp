#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <list>
#include <map>
#include <optional>
#include <ranges>
#include <string>
#include <string_view>
#include <tuple>
#include <utility>
#include <vector>

#include <absl/container/btree_set.h>
#include <absl/functional/function_ref.h>

#include "storage/store.hpp"

namespace cairn::txn {

struct KeyGroup;
class Transaction;
class UsedKeys;

// All that a workspace knows of one key.
class UsedKey final : private storage::Watcher {
 public:
  // What the workspace shows in place of the committed record. Overlay looks after it.
  struct Pending {
    storage::Record::Ptr record;  // null if the key is deleted
    bool is_set = false;
    bool is_borrowed = false;  // the record's value is the committed one, not a copy
    std::size_t bytes = 0;
  };

  UsedKey(UsedKeys& owner, storage::Db its_db) : db(its_db), owner_(owner) {}

  const storage::Db db;
  storage::Key key{{}, 0};
  Pending pending;
  KeyGroup* group = nullptr;  // null until an operation is recorded on it
  bool is_written = false;    // even if `pending` has been dropped since
  bool has_changed = false;   // in the store, since its operations last ran

  // Which of the workspace's lists it is in, so that none holds it twice.
  bool is_wanted = false;
  std::uint64_t last_compound = 0;
  std::uint64_t last_command = 0;

 private:
  friend class UsedKeys;

  void key_changed(const storage::Key& cause) noexcept override;

  UsedKeys& owner_;
  bool is_watched_ = false;
  storage::Deadline deadline_;  // of the committed record, while it is watched
  UsedKey* next_changed_ = nullptr;
};

// The keys that a workspace has used, and which of them others have changed since.
//
//   UsedKey& used = keys.add(db, key);
//   keys.watch(used, txn);  // under the key's lock
//   ...
//   keys.collect_changes(txn, [](UsedKey& changed) { ... }, ...);  // certain only under its lock
//
// Belongs to one thread at a time. Writers on other threads only leave word of their changes.
class UsedKeys {
 public:
  // In the order of SCAN.
  template <class Name>
  using Place = std::tuple<storage::Db, std::uint64_t, Name>;
  using Map = std::map<Place<std::string>, UsedKey, std::less<>>;

  // A key came or went in a database that was read whole. It has no name if many did.
  struct DatabaseChange {
    storage::Db db = 0;
    std::optional<std::string> key;
  };

  explicit UsedKeys(storage::Store& store) : store_(store) {}
  UsedKeys(const UsedKeys&) = delete;
  UsedKeys& operator=(const UsedKeys&) = delete;
  ~UsedKeys() { take_all(); }

  const UsedKey* find(storage::Db db, const storage::Key& key) const;
  UsedKey* find(storage::Db db, const storage::Key& key) {
    return const_cast<UsedKey*>(std::as_const(*this).find(db, key));
  }
  // It must not be there yet.
  UsedKey& add(storage::Db db, const storage::Key& key);
  // Those whose SCAN cursors are in [first, last).
  std::ranges::subrange<Map::const_iterator> between(storage::Db db, std::uint64_t first,
                                                     std::uint64_t last) const;
  // The oldest first. That is the order of allocation, so a walk misses the cache little.
  const std::vector<UsedKey*>& all() const { return by_age_; }

  // A change is reported once, and passing the committed key's deadline is one.
  void watch(UsedKey& used, Transaction& txn);
  // Takes every shard's lock, unless the database is watched already.
  void watch_database(storage::Db db, Transaction& txn);
  bool watches_any_database() const { return !databases_.empty(); }
  // Quick, and if false there is nothing to collect.
  bool may_have_changes() const {
    return changed_.load() != nullptr || !deadlines_.empty() || !databases_.empty();
  }
  void collect_changes(Transaction& txn, absl::FunctionRef<void(UsedKey&)> on_key,
                       absl::FunctionRef<void(DatabaseChange)> on_database);

  // Returns false, and keeps the newest key, if it has a change that is not collected yet.
  bool remove_newest();
  // Ends every watch, and gives up the keys for the caller to free.
  Map take_all();

  // About how much memory they take, with their entries in the registry but not their records.
  std::size_t bytes() const { return bytes_; }

 private:
  friend class UsedKey;

  struct DatabaseWatch final : storage::Watcher {
    void key_changed(const storage::Key& cause) noexcept override;

    storage::Db db = 0;
    std::atomic<bool> has_tripped = false;
    std::optional<std::string> changed_key;  // written before has_tripped
    storage::Instant since;
  };

  const storage::Record* find_expired(const DatabaseWatch& watch, Transaction& txn) const;
  void forget_deadline(UsedKey& used);

  storage::Store& store_;
  Map keys_;
  std::vector<UsedKey*> by_age_;
  mutable const UsedKey* last_found_ = nullptr;  // a command asks for its key several times
  std::atomic<UsedKey*> changed_ = nullptr;      // a stack, which writers push on
  absl::btree_set<std::pair<storage::Instant, UsedKey*>> deadlines_;
  std::list<DatabaseWatch> databases_;
  std::size_t bytes_ = 0;
};

}  // namespace cairn::txn
