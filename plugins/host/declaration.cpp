#include "plugins/host/declaration.hpp"

#include <algorithm>
#include <span>

#include <fmt/core.h>

#include "plugins/host/runner.hpp"
#include "protocol/bytes.hpp"
#include "protocol/error.hpp"
#include "txn/keyspace.hpp"

namespace cairn::plugins {
namespace {

using protocol::CommandError;
using txn::LockMode;

// Up to here, searching from the front beats sorting.
constexpr std::size_t kFewKeys = 8;

[[noreturn, gnu::noinline]] void refuse(std::string_view key, bool is_declared) {
  throw CommandError(fmt::format(
      "UNDECLARED key '{:.128}' {}", key,
      is_declared ? "was declared as shared, and cannot be written" : "was not declared"));
}

}  // namespace

void Declaration::add(storage::Db db, std::string_view key, LockMode mode, KeyKind kind) {
  const std::uint64_t hash = storage::Key(key, sharding_).hash;
  entries_.emplace_back(storage::Key(keep(key), hash), db, mode, kind);
  bytes_ += sizeof(Entry) + key.size();
}

std::string_view Declaration::keep(std::string_view name) {
  const bool fits = name.size() <= first_names_.size() - first_names_size_;
  char* const copy =
      fits ? first_names_.data() + first_names_size_ : other_names_.allocate(name.size());
  if (fits) first_names_size_ += name.size();
  protocol::copy_bytes(name, copy);
  return {copy, name.size()};
}

// Of a key that was added twice, the stronger lock comes first.
void Declaration::seal() {
  if (entries_.size() <= kFewKeys) return;
  std::ranges::sort(entries_, [](const Entry& a, const Entry& b) {
    return a.key.hash != b.key.hash ? a.key.hash < b.key.hash : a.mode > b.mode;
  });
}

void Declaration::clear() {
  if (entries_.empty()) return;
  entries_.clear();
  other_names_.reset(0);
  bytes_ = first_names_size_ = 0;
}

void Declaration::claim(txn::Transaction& txn) const {
  for (const Entry& entry : entries_) {
    txn.lock(entry.db, entry.key, entry.mode);
    txn.store().partition(entry.db, entry.key.shard()).records().prefetch_bucket(entry.key);
  }
}

void Declaration::check_kinds(txn::Transaction& txn, const Caller& caller) const {
  for (const Entry& entry : entries_) {
    if (entry.kind == KeyKind::any) continue;
    caller.authorize_key(entry.key.name);
    const auto* record = txn::Keyspace(txn, entry.db, txn::Intent::inspect).peek(entry.key.name);
    if (record == nullptr) continue;
    if ((record->type() == storage::String::kType) != (entry.kind == KeyKind::string)) {
      throw protocol::wrong_type();
    }
  }
}

storage::Key Declaration::admit(storage::Db db, std::string_view key, LockMode mode) const {
  std::span<const Entry> candidates(entries_);
  if (candidates.size() > kFewKeys) {
    candidates = std::ranges::equal_range(candidates, storage::Key(key, sharding_).hash, {},
                                          [](const Entry& entry) { return entry.key.hash; });
  }
  bool declared = false;
  for (const Entry& entry : candidates) {
    if (!storage::same_name(entry.key.name, key) || entry.db != db) continue;
    if (entry.mode >= mode) return {key, entry.key.hash};
    declared = true;
  }
  refuse(key, declared);
}

void Declaration::admit_all(LockMode /*mode*/) const {
  throw CommandError("UNDECLARED a command over the whole database goes beyond the declared keys");
}

}  // namespace cairn::plugins
