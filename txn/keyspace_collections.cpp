// Keyspace: finding and editing a collection, whether it is boxed, inline or new.

#include <cassert>
#include <utility>

#include "txn/keyspace.hpp"
#include "txn/transaction.hpp"

namespace cairn::txn {

using storage::Record;

const storage::Value* Keyspace::find_value(std::string_view key, storage::Type type) {
  auto* const record = const_cast<Record*>(find(key, type));
  if (record != nullptr && record->value() != nullptr) return record->value();
  if (has_failed()) return nullptr;
  if (const OpenValues::Entry* entry = opened_.find(key))
    return entry->value->type() == type ? entry->value.get() : nullptr;
  if (record == nullptr) return nullptr;
  const storage::Opening purpose =
      intent_ == Intent::write ? storage::Opening::to_edit : storage::Opening::to_read;
  return opened_.add(key, record->open(purpose), record).value.get();
}

std::pair<storage::Value&, storage::Editing> Keyspace::edit_value(
    std::string_view key, storage::Type type, std::unique_ptr<storage::Value> (*make_empty)()) {
  Record* const record = find_to_edit(key, type);
  if (record != nullptr && record->value() != nullptr) {
    origin_.has_begun_ = true;
    return {*record->value(), editing(*record)};
  }
  assert(intent_ == Intent::write);
  OpenValues::Entry* entry = opened_.find(key);
  if (entry == nullptr)
    entry = &opened_.add(
        key, record != nullptr ? record->open(storage::Opening::to_edit) : make_empty(), record);
  entry->is_edited = true;
  return {*entry->value, building()};
}

OpenValues::Entry* Keyspace::edited(std::string_view key) {
  OpenValues::Entry* entry = opened_.find(key);
  return entry != nullptr && entry->is_edited ? entry : nullptr;
}

// The command's Editor stays valid, and it may edit and announce the value again.
void Keyspace::store_edited(const storage::Key& key, OpenValues::Entry& entry) {
  if (entry.value->vacant()) return;
  const storage::Deadline deadline =
      entry.record != nullptr ? entry.record->deadline() : std::nullopt;
  storage::InlineScratch scratch;
  const auto small = entry.value->inlined_within(*txn_.options().encoding_limits, scratch);
  if (!small) return replace(key, Record::make(key.name, std::move(entry.value), deadline));
  if (entry.record != nullptr && overwrite(key, *entry.record, *small, deadline)) return;
  Record::Ptr record = Record::make(key.name, *small, deadline);
  entry.record = record.get();
  replace(key, std::move(record));
  entry.is_current = true;
}

// Removes a value that an edit has left empty, and has the sweeper see any new deadline in it.
void Keyspace::settle_edit(const storage::Key& key) {
  const OpenValues::Entry* entry = edited(key.name);
  const Record* record = entry != nullptr ? entry->record : stored(key);
  const storage::Value* value = record != nullptr ? record->value() : nullptr;
  if (entry != nullptr) value = entry->value.get();
  if (value == nullptr) return;
  if (value->vacant()) {
    tell("del", key.name);
    if (record != nullptr) replace(key, nullptr);
  } else if (value->may_be_extended() && txn_.workspace() == nullptr) {
    partition(key.shard()).extended().note_edit(*record);
  }
}

}  // namespace cairn::txn
