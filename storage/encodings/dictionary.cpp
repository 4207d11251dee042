#include "storage/encodings/dictionary.hpp"

#include <utility>

#include "storage/encodings/field_table.hpp"

namespace cairn::storage {
namespace {

std::unique_ptr<FieldTable> table_of(const Dictionary& dictionary) {
  auto table = std::make_unique<FieldTable>();
  dictionary.for_each([&](Pair pair) { table->exchange(Key(pair.name), Field::make(pair)); });
  return table;
}

}  // namespace

Dictionary::Dictionary() = default;
Dictionary::~Dictionary() = default;

Dictionary::Dictionary(const Dictionary& other)
    : packed_(other.packed_), table_(other.table_ ? table_of(other) : nullptr) {}

std::size_t Dictionary::size() const {
  return table_ ? table_->size() : packed_.size();
}

std::size_t Dictionary::bytes() const {
  return table_ ? table_->bytes() : packed_.bytes();
}

std::optional<std::string_view> Dictionary::find(std::string_view name) const {
  if (table_) {
    if (const Field* field = table_->find(Key(name))) return field->pair().value;
  } else if (const auto at = packed_.find(name); at != packed_.end()) {
    return (*at).value;
  }
  return std::nullopt;
}

void Dictionary::for_each(Visit visit) const {
  if (table_) return table_->for_each([&](const Field& field) { visit(field.pair()); });
  for (const Pair pair : packed_) visit(pair);
}

std::uint64_t Dictionary::scan(std::uint64_t cursor, std::size_t count, Visit visit) const {
  if (table_) return table_->scan(cursor, count, [&](const Field& field) { visit(field.pair()); });
  for_each(visit);
  return 0;
}

Pair Dictionary::random() const {
  if (table_) return table_->random().pair();
  return *std::ranges::next(packed_.begin(), static_cast<std::ptrdiff_t>(random_below(size())));
}

bool Dictionary::set(Pair pair, PackingLimit limit, UndoLog* undo) {
  if (!table_) {
    const auto at = packed_.find(pair.name);
    const bool is_new = at == packed_.end();
    if (limit.admits(packed_, pair, is_new)) {
      is_new ? packed_.insert(at, pair, undo) : packed_.replace(at, pair, undo);
      return is_new;
    }
    unpack(undo);
  }
  return !exchange(pair.name, Field::make(pair), undo);
}

bool Dictionary::erase(std::string_view name, UndoLog* undo) {
  if (table_) return exchange(name, nullptr, undo);
  const auto at = packed_.find(name);
  if (at == packed_.end()) return false;
  packed_.erase(at, 1, undo);
  return true;
}

void Dictionary::unpack(UndoLog* undo) {
  table_ = table_of(*this);
  PackedPairs old(std::move(packed_));
  if (undo == nullptr) return;
  undo->push([this, old = std::move(old)]() mutable {
    packed_.swap(old);
    table_.reset();
  });
}

// Returns whether the name was there.
bool Dictionary::exchange(std::string_view name, Field::Ptr field, UndoLog* undo) {
  const Field* added = field.get();
  Field::Ptr old = table_->exchange(Key(name), std::move(field));
  const bool existed = old != nullptr;
  const Field* named = added != nullptr ? added : old.get();
  if (undo != nullptr && named != nullptr) {
    undo->push([this, named, old = std::move(old)]() mutable {
      table_->exchange(Key(named->key()), std::move(old));
    });
  }
  return existed;
}

}  // namespace cairn::storage
