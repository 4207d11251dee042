#include "storage/types/sorted_set.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstring>
#include <string>
#include <utility>

#include <absl/container/inlined_vector.h>

#include "storage/encodings/dictionary.hpp"
#include "storage/encodings/field_table.hpp"
#include "storage/encodings/rank_tree.hpp"

namespace cairn::storage {
namespace {

using Item = SortedSet::Item;
using Entry = RankTree::Entry;

// A score is stored as its eight bytes. The result points into `item`.
Pair pair_of(const Item& item) {
  return {item.member, {reinterpret_cast<const char*>(&item.score), sizeof item.score}};
}

// In the packed form, a score leaves out its low bytes that are 0, as most are of a round number.
Pair packed_pair_of(const Item& item) {
  Pair pair = pair_of(item);
  pair.value.remove_prefix(std::countr_zero(std::bit_cast<std::uint64_t>(item.score)) / 8);
  return pair;
}

Item item_of(Pair pair) {
  static_assert(std::endian::native == std::endian::little);
  std::uint64_t bits = 0;
  if (pair.value.size() == sizeof bits) {
    std::memcpy(&bits, pair.value.data(), sizeof bits);
  } else {
    for (const unsigned char byte : pair.value) bits = bits >> 8 | std::uint64_t{byte} << 56;
  }
  return {std::bit_cast<double>(bits), pair.name};
}

Item item_of(const Entry& entry) {
  return {entry.score, entry.member->key()};
}

Entry entry_of(const Field& field) {
  return {item_of(field.pair()).score, &field};
}

bool is_minus_zero(double score) {
  return score == 0 && std::signbit(score);
}

PackedPairs::Iterator nth(const PackedPairs& pairs, std::size_t index) {
  return std::ranges::next(pairs.begin(), static_cast<std::ptrdiff_t>(index));
}

}  // namespace

struct SortedSet::Index {
  explicit Index(const SortedSet& set) {
    members.reserve(set.size());
    set.for_each([&](Item item) { add(Key(item.member), item, nullptr); });
  }

  void add(const Key& name, Item item, UndoLog* undo) {
    Field::Ptr member = Field::make(pair_of(item));
    const Entry entry = entry_of(*member);
    members.set(name, std::move(member), undo);
    order.insert(entry);
    if (undo != nullptr) undo->push([this, entry] { order.erase(entry); });
  }

  bool remove(const Key& name, UndoLog* undo) {
    const Field* member = members.find(name);
    if (member == nullptr) return false;
    const Entry entry = entry_of(*member);
    order.erase(entry);
    if (undo != nullptr) undo->push([this, entry] { order.insert(entry); });
    return members.set(name, nullptr, undo);
  }

  void rescore(Field& member, double score) {
    order.erase(entry_of(member));
    const Item item{.score = score};
    member.overwrite(pair_of(item).value);
    order.insert({score, &member});
  }

  // The members come first, and then the tree, whose cursor is a rank with the top bit set.
  std::uint64_t move_parts(Mover& mover, std::uint64_t cursor) {
    constexpr std::uint64_t kInTree = std::uint64_t{1} << 63;
    if (cursor < kInTree) {
      cursor = members.move_parts(mover, cursor, [&](const Field& member, const Field& successor) {
        order.repoint(entry_of(member), successor);
      });
      return cursor != 0 ? cursor : kInTree;
    }
    const std::size_t rank = cursor - kInTree;
    return rank < order.size() ? kInTree + order.move_nodes(mover, rank) : 0;
  }

  FieldTable members;
  RankTree order;
};

SortedSet::SortedSet() = default;
SortedSet::SortedSet(SortedSet&& other) noexcept = default;
SortedSet::~SortedSet() = default;
SortedSet::SortedSet(PackedPairs pairs) : form_(std::move(pairs)) {}

std::unique_ptr<Value> SortedSet::open(std::string_view stored, Opening purpose) {
  return std::make_unique<SortedSet>(PackedPairs(stored, purpose));
}

SortedSet::SortedSet(const SortedSet& other)
    : Value(other), form_(other.index() == nullptr ? other.form_.packed() : PackedPairs()) {
  if (other.index() != nullptr) form_.unpack(std::make_unique<Index>(other), nullptr);
}

std::size_t SortedSet::size() const {
  return index() != nullptr ? index()->order.size() : form_.packed().size();
}

const FieldTable* SortedSet::table() const {
  return index() != nullptr ? &index()->members : nullptr;
}

Item SortedSet::item_in(Pair field) {
  return item_of(field);
}

std::uint64_t SortedSet::move_parts(Mover& mover, std::uint64_t cursor) {
  return form_.move_parts(mover, cursor);
}

std::size_t SortedSet::bytes() const {
  constexpr std::size_t kTreeBytesEach = sizeof(Entry) * 3 / 2;
  if (index() != nullptr) return sizeof(Index) + index()->members.bytes() + size() * kTreeBytesEach;
  return sizeof(SortedSet) + form_.packed().bytes();
}

std::optional<double> SortedSet::score(std::string_view member) const {
  if (index() != nullptr) {
    if (const Field* field = index()->members.find(Key(member))) return entry_of(*field).score;
  } else if (const auto at = form_.packed().find(member); at != form_.packed().end()) {
    return item_of(*at).score;
  }
  return std::nullopt;
}

std::optional<std::size_t> SortedSet::rank(std::string_view member) const {
  const auto its_score = score(member);
  if (!its_score) return std::nullopt;
  const Item wanted{*its_score, member};
  return count_while([&](Item item) { return item < wanted; });
}

std::size_t SortedSet::count_while(absl::FunctionRef<bool(Item)> test) const {
  if (index() != nullptr)
    return index()->order.count_while([&](const Entry& at) { return test(item_of(at)); });
  std::size_t count = 0;
  for (auto at = form_.packed().begin(); at != form_.packed().end() && test(item_of(*at)); ++at)
    ++count;
  return count;
}

void SortedSet::for_range(std::size_t first, std::size_t count, Direction direction,
                          Visit visit) const {
  if (index() != nullptr) {
    return index()->order.for_range(first, count, direction,
                                    [&](const Entry& entry) { visit(item_of(entry)); });
  }
  absl::InlinedVector<PackedPairs::Iterator, 128> places;
  for (auto at = nth(form_.packed(), first); places.size() < count; ++at) places.push_back(at);
  if (direction == Direction::backward) std::ranges::reverse(places);
  for (const auto at : places) visit(item_of(*at));
}

std::uint64_t SortedSet::scan(std::uint64_t cursor, std::size_t count, Visit visit) const {
  if (index() != nullptr) {
    return index()->members.scan(cursor, count,
                                 [&](const Field& member) { visit(item_of(member.pair())); });
  }
  for_each(visit);
  return 0;
}

Item SortedSet::at(std::size_t rank) const {
  Item found;
  for_range(rank, 1, Direction::forward, [&](Item item) { found = item; });
  return found;
}

Item SortedSet::random() const {
  return at(random_below(size()));
}

void SortedSet::Editor::reserve(std::size_t members) {
  if (members > editing_.limits.zset_max_listpack_entries) unpack().members.reserve(members);
}

SortedSet::Index& SortedSet::Editor::unpack() {
  if (set_.index() == nullptr) set_.form_.unpack(std::make_unique<Index>(set_), editing_.undo);
  return *set_.index();
}

void SortedSet::Editor::set(std::string_view member, double score) {
  const Item item{score, member};
  wrote_minus_zero_ = wrote_minus_zero_ || is_minus_zero(score);
  if (set_.index() == nullptr && set_packed(item)) return;
  Index& index = unpack();
  UndoLog* const undo = editing_.undo;
  const Key name(member);
  if (Field* old = index.members.find(name)) {
    const double old_score = entry_of(*old).score;
    index.members.before_edit(name, *old);
    index.rescore(*old, score);
    if (undo != nullptr) undo->push([&index, old, old_score] { index.rescore(*old, old_score); });
    return;
  }
  index.add(name, item, undo);
}

void SortedSet::Editor::finish() {
  if (!std::exchange(wrote_minus_zero_, false) || set_.index() != nullptr) return;
  for (std::size_t rank = 0; rank < set_.size(); ++rank) {
    const Item item = set_.at(rank);
    if (is_minus_zero(item.score)) set(std::string(item.member), 0);
  }
}

// Returns false if the item does not fit.
bool SortedSet::Editor::set_packed(Item item) {
  PackedPairs& packed = set_.form_.packed();
  const PackingLimit limit{editing_.limits.zset_max_listpack_entries,
                           editing_.limits.zset_max_listpack_value};
  const auto old = packed.find(item.member);
  if (!limit.admits(packed, {item.member, {}}, old == packed.end())) return false;
  if (old != packed.end()) packed.erase(old, 1, editing_.undo);
  const auto next = std::ranges::find_if(packed, [&](Pair pair) { return item < item_of(pair); });
  packed.insert(next, packed_pair_of(item), editing_.undo);
  return true;
}

bool SortedSet::Editor::erase(std::string_view member) {
  if (set_.index() == nullptr) {
    const auto at = set_.form_.packed().find(member);
    if (at == set_.form_.packed().end()) return false;
    set_.form_.packed().erase(at, 1, editing_.undo);
    return true;
  }
  return set_.index()->remove(Key(member), editing_.undo);
}

void SortedSet::Editor::erase_range(std::size_t first, std::size_t count) {
  if (set_.index() == nullptr)
    return set_.form_.packed().erase(nth(set_.form_.packed(), first), count, editing_.undo);
  absl::InlinedVector<std::string_view, 8> doomed;
  set_.for_range(first, count, Direction::backward,
                 [&](Item item) { doomed.push_back(item.member); });
  for (const std::string_view member : doomed) erase(member);
}

}  // namespace cairn::storage
