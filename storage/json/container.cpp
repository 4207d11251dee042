// A large object has two trees. In one, each entry is a serial number, a name and a value, in the
// order of the serial numbers. The other is the index: a hash of each name with that member's
// serial number, in the order of the hashes.

#include "storage/json/container.hpp"

#include <algorithm>
#include <utility>

#include "storage/key.hpp"

namespace cairn::storage::json {
namespace {

constexpr unsigned kMemberWidth = 3;
constexpr unsigned kIndexWidth = 2;

// Three bytes keep the index small. Among a million names, one in sixteen shares its hash.
std::uint64_t hash_of_name(std::string_view name) {
  return hash_bytes(name) >> 40;
}

void append_index_entry(std::string& out, std::uint64_t hash, std::uint64_t serial) {
  Item::append_label(out, hash);
  Item::append_label(out, serial);
}

// The position in the index of the first entry with this hash whose serial number is `wanted`.
template <class Wanted>
std::optional<std::size_t> search_index(const Node* index, std::uint64_t hash,
                                        const Wanted& wanted) {
  for (Place place = lower_bound(index, hash); place.start != nullptr;) {
    const Item label(place.start);
    if (label.label() != hash) break;
    if (wanted(label.next().label())) return place.position;
    if (++place.position == count_of(index)) break;
    place.start = entry_in(index, place.position).begin();
  }
  return std::nullopt;
}

// `members` are laid out as in a packed object.
OwnedItem make_large_object(std::string_view members) {
  std::string entries;
  std::vector<std::pair<std::uint64_t, std::uint64_t>> hashes;
  for (const char* next = members.begin(); next != members.end();) {
    const Entry member = read_entry(next, 2, hashes.size());
    next = member.value.end();
    Item::append_label(entries, member.position);
    entries.append(member.start, next);
    hashes.emplace_back(hash_of_name(member.name), member.position);
  }
  const NodePtr tree = spliced(nullptr, 0, 0, entries, kMemberWidth);
  std::ranges::sort(hashes);
  entries.clear();
  for (const auto& [hash, serial] : hashes) append_index_entry(entries, hash, serial);
  const NodePtr index = spliced(nullptr, 0, 0, entries, kIndexWidth);
  return {Kind::object, Trees{tree.get(), index.get()}};
}

// From the entries of a packed container, in parts.
OwnedItem make_container(Kind kind, std::initializer_list<std::string_view> parts,
                         bool has_large_value) {
  std::size_t size = 0;
  for (const std::string_view part : parts) size += part.size();
  OwnedItem packed(kind, parts);
  if (size <= kMostPacked && !has_large_value) return packed;
  if (kind == Kind::object) return make_large_object(packed.item().payload());
  return {kind, Trees{spliced(nullptr, 0, 0, packed.item().payload(), 1).get()}};
}

// A container that has shrunk far is packed again. It cannot hold a large value then.
OwnedItem from_trees(Kind kind, const Node* entries, const Node* index = nullptr) {
  OwnedItem large(kind, Trees{entries, index});
  if (memory_of(entries) > kMostPacked / 2) return large;
  Builder packed(kind);
  for_each_entry(large, [&](const Entry& entry) {
    if (kind == Kind::object) packed.add_name(entry.name);
    packed.add(entry.value);
    return true;
  });
  return packed.finish();
}

// A packed container with `added` in place of the bytes from `begin` to `end`.
OwnedItem repacked(Item container, const char* begin, const char* end, std::string_view added,
                   bool has_large_value) {
  const std::string_view old = container.payload();
  return make_container(container.kind(), {{old.begin(), begin}, added, {end, old.end()}},
                        has_large_value);
}

}  // namespace

std::size_t size_of(Item container) {
  if (container.is_large()) return count_of(container.trees().entries);
  std::size_t size = 0;
  for_each_entry(container, [&](const Entry& /*entry*/) { return ++size > 0; });
  return size;
}

Entry entry_at(Item container, std::size_t position) {
  const unsigned width = width_of(container);
  const char* start = container.is_large()
                          ? entry_in(container.trees().entries, position).begin()
                          : skip_items(container.payload().begin(), position * width);
  return read_entry(start, width, position);
}

std::optional<Entry> find_member(Item object, std::string_view name) {
  std::optional<Entry> found;
  const auto is_it = [&](const Entry& entry) {
    if (entry.name == name) found = entry;
    return found.has_value();
  };
  if (object.is_large()) {
    const Trees trees = object.trees();
    search_index(trees.index, hash_of_name(name), [&](std::uint64_t serial) {
      const Place place = lower_bound(trees.entries, serial);
      return is_it(read_entry(place.start, kMemberWidth, place.position));
    });
  } else {
    for_each_entry(object, [&](const Entry& entry) { return !is_it(entry); });
  }
  return found;
}

OwnedItem with_value(Item container, const Entry& entry, Item value) {
  if (!container.is_large())
    return repacked(container, entry.value.begin(), entry.value.end(), value.bytes(),
                    value.is_large());
  const Trees trees = container.trees();
  const std::string added = std::string(entry.start, entry.value.begin()).append(value.bytes());
  const NodePtr entries = spliced(trees.entries, entry.position, 1, added, width_of(container));
  return from_trees(container.kind(), entries.get(), trees.index);
}

OwnedItem with_member(Item object, std::string_view name, Item value) {
  if (const auto entry = find_member(object, name)) return with_value(object, *entry, value);
  std::string member;
  Item::append(member, Kind::string, {name});
  member += value.bytes();
  if (!object.is_large())
    return repacked(object, object.end(), object.end(), member, value.is_large());

  const Trees trees = object.trees();
  const std::size_t size = count_of(trees.entries);
  const std::uint64_t serial = entry_in(trees.entries, size - 1).label() + 1;
  const std::uint64_t hash = hash_of_name(name);
  std::string added;
  Item::append_label(added, serial);
  const NodePtr entries = spliced(trees.entries, size, 0, added += member, kMemberWidth);
  added.clear();
  append_index_entry(added, hash, serial);
  const NodePtr index =
      spliced(trees.index, lower_bound(trees.index, hash).position, 0, added, kIndexWidth);
  return {Kind::object, Trees{entries.get(), index.get()}};
}

OwnedItem without_entry(Item container, const Entry& entry) {
  if (!container.is_large()) return repacked(container, entry.start, entry.value.end(), {}, false);
  if (container.kind() == Kind::array) return with_elements(container, entry.position, 1, {});
  const Trees trees = container.trees();
  const auto is_it = [&](std::uint64_t serial) { return serial == Item(entry.start).label(); };
  const std::size_t indexed =
      search_index(trees.index, hash_of_name(entry.name), is_it).value_or(0);
  const NodePtr entries = spliced(trees.entries, entry.position, 1, {}, kMemberWidth);
  const NodePtr index = spliced(trees.index, indexed, 1, {}, kIndexWidth);
  return from_trees(Kind::object, entries.get(), index.get());
}

OwnedItem with_elements(Item array, std::size_t position, std::size_t erased,
                        std::span<const OwnedItem> added) {
  std::string entries;
  bool has_large_value = false;
  for (const Item value : added) {
    entries += value.bytes();
    has_large_value |= value.is_large();
  }
  if (array.is_large())
    return from_trees(Kind::array,
                      spliced(array.trees().entries, position, erased, entries, 1).get());
  const char* const cut = skip_items(array.payload().begin(), position);
  return repacked(array, cut, skip_items(cut, erased), entries, has_large_value);
}

void Builder::add(Item value) {
  entries_ += value.bytes();
  if (value.is_large()) large_values_.emplace_back(value);
}

OwnedItem Builder::finish() const {
  return make_container(kind_, {entries_}, !large_values_.empty());
}

std::optional<OwnedItem> changed_at(Item root, Location location, Change change) {
  if (location.empty()) return change(root);
  const Entry entry = entry_at(root, location[0]);
  const auto value = changed_at(entry.value, location.subspan(1), change);
  if (!value) return std::nullopt;
  return with_value(root, entry, *value);
}

}  // namespace cairn::storage::json
