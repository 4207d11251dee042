#include "storage/watch_registry.hpp"

#include <array>
#include <utility>

#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>

namespace cairn::storage {

struct WatchRegistry::Entries {
  using Name = std::pair<Db, std::string>;

  absl::flat_hash_map<Name, absl::flat_hash_set<Flag*>> flags;
  std::array<std::uint32_t, 256> keys_per_bit{};
};

WatchRegistry::WatchRegistry() = default;
WatchRegistry::~WatchRegistry() = default;

bool WatchRegistry::add(Db db, const Key& key, Flag& flag) {
  const std::lock_guard guard(mutex_);
  if (!entries_) entries_ = std::make_unique<Entries>();
  const auto [entry, is_new] = entries_->flags.try_emplace(Entries::Name(db, key.name));
  if (is_new) {
    for (const std::uint8_t bit : bits_of(key)) {
      if (entries_->keys_per_bit[bit]++ == 0) flip_bit(bit);
    }
  }
  return entry->second.insert(&flag).second;
}

void WatchRegistry::remove(Db db, const Key& key, Flag& flag) {
  const std::lock_guard guard(mutex_);
  const auto entry = entries_->flags.find(Entries::Name(db, key.name));
  if (entry == entries_->flags.end()) return;
  entry->second.erase(&flag);
  if (!entry->second.empty()) return;
  entries_->flags.erase(entry);
  forget(key);
}

void WatchRegistry::trip(Db db, const Key& key) {
  const std::lock_guard guard(mutex_);
  if (!entries_) return;
  const auto entry = entries_->flags.find(Entries::Name(db, key.name));
  if (entry == entries_->flags.end()) return;
  for (Flag* flag : entry->second) flag->store(true);
  entries_->flags.erase(entry);
  forget(key);
}

std::vector<std::string> WatchRegistry::watched_keys(Db db) const {
  std::vector<std::string> keys;
  const std::lock_guard guard(mutex_);
  if (!entries_) return keys;
  for (const auto& [name, flags] : entries_->flags) {
    if (name.first == db) keys.push_back(name.second);
  }
  return keys;
}

void WatchRegistry::forget(const Key& key) {
  for (const std::uint8_t bit : bits_of(key)) {
    if (--entries_->keys_per_bit[bit] == 0) flip_bit(bit);
  }
}

}  // namespace cairn::storage
