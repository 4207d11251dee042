#include "plugins/host/declaration.hpp"

#include <algorithm>

#include <fmt/core.h>

#include "plugins/host/runner.hpp"
#include "protocol/error.hpp"
#include "txn/keyspace.hpp"

namespace cairn::plugins {
namespace {

using protocol::CommandError;
using txn::LockMode;

// Up to here, searching from the front beats sorting.
constexpr std::size_t kFewKeys = 8;

}  // namespace

void Declaration::add(storage::Db db, std::string_view key, LockMode mode, KeyKind kind) {
  entries_.emplace_back(key, db, mode, kind);
  bytes_ += sizeof(Entry) + key.size();
}

// Of a key that was added twice, the stronger lock comes first.
void Declaration::seal() {
  if (entries_.size() <= kFewKeys) return;
  std::ranges::sort(entries_, [](const Entry& a, const Entry& b) {
    return a.hash != b.hash ? a.hash < b.hash : a.mode > b.mode;
  });
}

void Declaration::clear() {
  entries_.clear();
  bytes_ = 0;
}

void Declaration::claim(txn::Transaction& txn) const {
  for (const Entry& entry : entries_) {
    txn.lock(entry.db, storage::Key(entry.name, entry.hash), entry.mode);
  }
}

void Declaration::check_kinds(txn::Transaction& txn, const Caller& caller) const {
  for (const Entry& entry : entries_) {
    if (entry.kind == KeyKind::any) continue;
    caller.authorize_key(entry.name);
    const auto* record = txn::Keyspace(txn, entry.db, txn::Intent::inspect).peek(entry.name);
    if (record == nullptr) continue;
    if ((record->type() == storage::Type::string) != (entry.kind == KeyKind::string)) {
      throw protocol::wrong_type();
    }
  }
}

void Declaration::admit(storage::Db db, const storage::Key& key, LockMode mode) const {
  const bool sorted = entries_.size() > kFewKeys;
  const auto* entry =
      sorted ? std::ranges::lower_bound(entries_, key.hash, {}, &Entry::hash) : entries_.begin();
  bool declared = false;
  for (; entry != entries_.end() && (!sorted || entry->hash == key.hash); ++entry) {
    if (entry->hash != key.hash || entry->db != db || !storage::same_name(entry->name, key.name))
      continue;
    if (entry->mode >= mode) return;
    declared = true;
  }
  throw CommandError(
      fmt::format("UNDECLARED key '{:.128}' {}", key.name,
                  declared ? "was declared as shared, and cannot be written" : "was not declared"));
}

void Declaration::admit_all(LockMode /*mode*/) const {
  throw CommandError("UNDECLARED a command over the whole database goes beyond the declared keys");
}

}  // namespace cairn::plugins
