#include "storage/encodings/dictionary.hpp"

#include "storage/encodings/field_table.hpp"

namespace cairn::storage {
namespace {

std::unique_ptr<FieldTable> table_of(const Dictionary& dictionary) {
  auto table = std::make_unique<FieldTable>();
  table->reserve(dictionary.size());
  dictionary.for_each([&](Pair pair) { table->set(Key(pair.name), Field::make(pair), nullptr); });
  return table;
}

}  // namespace

Dictionary::Dictionary() = default;
Dictionary::Dictionary(PackedPairs pairs) : form_(std::move(pairs)) {}
Dictionary::Dictionary(Dictionary&& other) noexcept = default;
Dictionary::~Dictionary() = default;

Dictionary::Dictionary(const Dictionary& other)
    : form_(other.is_packed() ? other.form_.packed() : PackedPairs()) {
  if (!other.is_packed()) form_.unpack(table_of(other), nullptr);
}

std::size_t Dictionary::size() const {
  return is_packed() ? form_.packed().size() : form_.large()->size();
}

std::size_t Dictionary::bytes() const {
  return is_packed() ? form_.packed().bytes() : form_.large()->bytes();
}

std::optional<std::string_view> Dictionary::find(std::string_view name) const {
  if (!is_packed()) {
    if (const Field* field = form_.large()->find(Key(name))) return field->pair().value;
  } else if (const auto at = form_.packed().find(name); at != form_.packed().end()) {
    return (*at).value;
  }
  return std::nullopt;
}

void Dictionary::for_each(Visit visit) const {
  if (!is_packed())
    return form_.large()->for_each([&](const Field& field) { visit(field.pair()); });
  for (const Pair pair : form_.packed()) visit(pair);
}

std::uint64_t Dictionary::scan(std::uint64_t cursor, std::size_t count, Visit visit) const {
  if (!is_packed())
    return form_.large()->scan(cursor, count, [&](const Field& field) { visit(field.pair()); });
  for_each(visit);
  return 0;
}

Pair Dictionary::random() const {
  if (!is_packed()) return form_.large()->random().pair();
  return *std::ranges::next(form_.packed().begin(),
                            static_cast<std::ptrdiff_t>(random_below(size())));
}

bool Dictionary::set(Pair pair, PackingLimit limit, UndoLog* undo) {
  if (is_packed()) {
    const auto at = form_.packed().find(pair.name);
    const bool is_new = at == form_.packed().end();
    if (limit.admits(form_.packed(), pair, is_new)) {
      is_new ? form_.packed().insert(at, pair, undo) : form_.packed().replace(at, pair, undo);
      return is_new;
    }
    form_.unpack(table_of(*this), undo);
  }
  return !form_.large()->set(Key(pair.name), Field::make(pair), undo);
}

bool Dictionary::erase(std::string_view name, UndoLog* undo) {
  if (!is_packed()) return form_.large()->set(Key(name), nullptr, undo);
  const auto at = form_.packed().find(name);
  if (at == form_.packed().end()) return false;
  form_.packed().erase(at, 1, undo);
  return true;
}

std::uint64_t Dictionary::move_parts(Mover& mover, std::uint64_t cursor) {
  return form_.move_parts(mover, cursor);
}

}  // namespace cairn::storage
