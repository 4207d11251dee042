#pragma once

#include <array>
#include <cstdint>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>

#include "storage/key.hpp"
#include "storage/relaxed.hpp"

namespace cairn::storage {

class Watcher {
 public:
  virtual ~Watcher() = default;

  // Called on the writer's thread, under the registry's mutex. For a watch on kWholeDatabase,
  // `cause` is the key that came or went, or kWholeDatabase itself if many did.
  virtual void key_changed(const Key& cause) noexcept = 0;
};

// Who wants to know when a key of this shard changes. Keys carry no version; this stands in.
//
// A watcher is told of the first change and then forgotten. Add it while holding the shard's lock,
// so that no change can slip in between reading a key and watching it. The registry has a mutex of
// its own, so readers may add at once, and leaving never waits for a transaction.
class WatchRegistry {
 public:
  // Returns false if the watcher was there already.
  bool add(Db db, const Key& key, Watcher& watcher);
  // Returns false if the watcher is not there, as when it has been told already.
  bool remove(Db db, const Key& key, Watcher& watcher);
  void trip(Db db, const Key& key) { trip(db, key, key); }
  void trip(Db db, const Key& key, const Key& cause);

  std::vector<std::string> watched_keys(Db db) const;
  // How many keys are watched, in all databases.
  std::size_t size() const { return size_; }

  // Quick, and never wrong when it says no to a holder of the exclusive lock.
  bool may_watch(const Key& key) const {
    const auto [first, second] = bits_of(key);
    return has_bit(first) && has_bit(second);
  }

 private:
  template <class Text>
  struct Name {
    std::uint64_t hash;
    Db db;
    Text text;
  };
  // So that a lookup neither copies a name nor hashes it again.
  struct Hash {
    using is_transparent = void;  // NOLINT(readability-identifier-naming)
    std::size_t operator()(const auto& name) const { return name.hash + name.db; }
  };
  struct Equal {
    using is_transparent = void;  // NOLINT(readability-identifier-naming)
    bool operator()(const auto& a, const auto& b) const {
      return a.db == b.db && same_name(a.text, b.text);
    }
  };
  // Of one key. Most have a single one, which then takes no allocation.
  struct Watchers {
    // These return whether anything changed.
    bool insert(Watcher& watcher);
    bool erase(Watcher& watcher);
    bool empty() const { return first == nullptr && (!others || others->empty()); }

    Watcher* first = nullptr;
    std::unique_ptr<absl::flat_hash_set<Watcher*>> others;
  };
  using Entries = absl::flat_hash_map<Name<std::string>, Watchers, Hash, Equal>;

  static std::array<std::uint8_t, 2> bits_of(const Key& key) {
    return {key.tag(), static_cast<std::uint8_t>(key.position())};
  }
  bool has_bit(std::uint8_t bit) const { return (filter_[bit / 64] >> bit % 64 & 1) != 0; }
  void forget(Entries::iterator entry);

  std::array<Relaxed<std::uint64_t>, 4> filter_;  // a Bloom filter of the watched keys
  Relaxed<std::size_t> size_;                     // of entries_, for INFO
  mutable std::mutex mutex_;
  Entries entries_;
  std::size_t forgotten_ = 0;  // keys that the filter still has
};

}  // namespace cairn::storage
