#include "storage/watch_registry.hpp"

#include <utility>

namespace cairn::storage {

bool WatchRegistry::Watchers::insert(Watcher& watcher) {
  if (first == &watcher || (others && others->contains(&watcher))) return false;
  if (first == nullptr) {
    first = &watcher;
    return true;
  }
  if (!others) others = std::make_unique<absl::flat_hash_set<Watcher*>>();
  return others->insert(&watcher).second;
}

bool WatchRegistry::Watchers::erase(Watcher& watcher) {
  if (first != &watcher) return others && others->erase(&watcher) > 0;
  first = nullptr;
  return true;
}

bool WatchRegistry::add(Db db, const Key& key, Watcher& watcher) {
  const std::lock_guard guard(mutex_);
  const Name<std::string_view> name{key.hash, db, key.name};
  const auto entry = entries_.lazy_emplace(name, [&](const auto& construct) {
    construct(Name<std::string>{key.hash, db, std::string(key.name)}, Watchers());
  });
  size_ = entries_.size();
  for (const std::uint8_t bit : bits_of(key))
    filter_[bit / 64] = filter_[bit / 64] | std::uint64_t{1} << bit % 64;
  return entry->second.insert(watcher);
}

bool WatchRegistry::remove(Db db, const Key& key, Watcher& watcher) {
  const std::lock_guard guard(mutex_);
  const auto entry = entries_.find(Name<std::string_view>{key.hash, db, key.name});
  if (entry == entries_.end() || !entry->second.erase(watcher)) return false;
  if (entry->second.empty()) forget(entry);
  return true;
}

void WatchRegistry::trip(Db db, const Key& key, const Key& cause) {
  const std::lock_guard guard(mutex_);
  const auto entry = entries_.find(Name<std::string_view>{key.hash, db, key.name});
  if (entry == entries_.end()) return;
  const auto& [first, others] = entry->second;
  if (first != nullptr) first->key_changed(cause);
  if (others) {
    for (Watcher* watcher : *others) watcher->key_changed(cause);
  }
  forget(entry);
}

std::vector<std::string> WatchRegistry::watched_keys(Db db) const {
  std::vector<std::string> keys;
  const std::lock_guard guard(mutex_);
  for (const auto& [name, watchers] : entries_) {
    if (name.db == db) keys.push_back(name.text);
  }
  return keys;
}

// A Bloom filter cannot forget one key, so now and then it is made anew.
void WatchRegistry::forget(Entries::iterator entry) {
  constexpr std::size_t kCapacityKept = 15;
  entries_.erase(entry);
  size_ = entries_.size();
  if (!entries_.empty() && ++forgotten_ <= entries_.capacity()) return;
  forgotten_ = 0;
  std::array<std::uint64_t, 4> filter{};
  if (entries_.empty() && entries_.capacity() > kCapacityKept) entries_ = Entries();
  for (const auto& [name, watchers] : entries_) {
    for (const std::uint8_t bit : bits_of({{}, name.hash}))
      filter[bit / 64] |= std::uint64_t{1} << bit % 64;
  }
  for (std::size_t word = 0; word < filter.size(); ++word) filter_[word] = filter[word];
}

}  // namespace cairn::storage
