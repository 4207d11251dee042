#pragma once

#include <map>
#include <memory>
#include <string_view>
#include <utility>
#include <vector>

#include "storage/record.hpp"

namespace cairn::txn {

// The values that one command works on outside the store: the inline collections that it has
// opened, and the new ones that it is filling. Each lives until the command ends, and the same key
// gives the same object, as it would if the value were boxed.
class OpenValues {
 public:
  struct Entry {
    std::string_view key;
    std::unique_ptr<storage::Value> value;
    storage::Record* record = nullptr;  // the key's, or null if the key is absent
    bool is_current = false;            // false once the key has been given another value
    bool is_edited = false;
  };

  bool any() const { return first_.is_current || others_ != nullptr; }

  // Null if the key has no current entry.
  Entry* find(std::string_view key) {
    if (first_.is_current && storage::same_name(first_.key, key)) return &first_;
    if (others_ == nullptr) return nullptr;
    const auto found = others_->by_key.find(key);
    return found != others_->by_key.end() && found->second.is_current ? &found->second : nullptr;
  }

  // `key` must have no current entry, and must last as long as the command.
  Entry& add(std::string_view key, std::unique_ptr<storage::Value> value, storage::Record* record) {
    Entry& entry = first_.value == nullptr ? first_ : make_room(key);
    entry = {key, std::move(value), record, true};
    return entry;
  }

 private:
  struct Others {
    std::map<std::string_view, Entry> by_key;
    std::vector<std::unique_ptr<storage::Value>> outdated;
  };

  Entry& make_room(std::string_view key) {
    if (others_ == nullptr) others_ = std::make_unique<Others>();
    Entry& entry = others_->by_key[key];
    if (entry.value != nullptr) others_->outdated.push_back(std::move(entry.value));
    return entry;
  }

  Entry first_;  // most commands have one key
  std::unique_ptr<Others> others_;
};

}  // namespace cairn::txn
