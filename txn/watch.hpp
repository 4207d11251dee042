#pragma once

#include <atomic>
#include <span>
#include <string>
#include <vector>

#include "storage/store.hpp"

namespace cairn::txn {

struct KeyName {
  storage::Db db;
  std::string name;

  auto operator<=>(const KeyName&) const = default;
};

class Transaction;

// Tells whether any of some keys has changed since it was read, without holding their locks.
//
//   watch.add(db, key, deadline);  // under the key's lock
//   ...
//   if (watch.tripped(txn)) ...    // certain only under the locks of all its keys
//
// Belongs to one thread at a time.
class Watch final : private storage::Watcher {
 public:
  // `echo`, if any, is set when another client changes a key, for other threads to see.
  explicit Watch(storage::Store& store, storage::Relaxed<bool>* echo = nullptr)
      : store_(store), echo_(echo) {}
  Watch(const Watch&) = delete;
  Watch& operator=(const Watch&) = delete;
  ~Watch() override {
    if (!keys_.empty()) clear();
  }

  // Passing `deadline` counts as a change, whether or not the key has been removed yet.
  void add(storage::Db db, const storage::Key& key, storage::Deadline deadline);
  void trip() { changed_ = true; }
  void clear();
  // Takes the locks under which tripped() is certain.
  void claim(Transaction& txn) const;

  bool tripped(Transaction& txn) const;
  // Counts a conflict on the key that has tripped it.
  void note_conflict() const;
  std::span<const KeyName> keys() const { return keys_; }
  // About how much memory it takes, with its entries in the registry.
  std::size_t bytes() const { return bytes_; }

 private:
  void key_changed(const storage::Key& cause) noexcept override;

  storage::Store& store_;
  storage::Relaxed<bool>* echo_;
  std::vector<KeyName> keys_;
  std::size_t bytes_ = 0;
  storage::Instant soonest_deadline_ = storage::Instant::max();
  std::atomic<bool> changed_ = false;
  storage::Relaxed<std::uint64_t> changed_hash_;  // of a key that has changed
};

}  // namespace cairn::txn
