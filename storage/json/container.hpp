#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include <absl/functional/function_ref.h>

#include "storage/json/item.hpp"
#include "storage/json/sequence.hpp"

// Arrays and objects, whether packed or large. Members keep the order in which they were added. No
// function changes a container: each gives a new one.
//
//   if (const auto entry = find_member(user, "visits")) user = with_value(user, *entry, one);
//
// A name is given as it is stored: escaped, as by escape() in scalar.hpp.
namespace cairn::storage::json {

// An element or a member, as it lies in its container.
struct Entry {
  std::size_t position;
  const char* start;
  std::string_view name;  // a member's
  Item value;
};

// How many items make up an entry: a value, after a name in an object, after a label in a large
// one.
inline unsigned width_of(Item container) {
  if (container.kind() != Kind::object) return 1;
  return container.is_large() ? 3 : 2;
}

inline Entry read_entry(const char* start, unsigned width, std::size_t position) {
  if (width == 1) return {position, start, {}, Item(start)};
  const std::string_view name = Item(skip_items(start, width - 2)).payload();
  return {position, start, name, Item(name.end())};
}

// Calls visit(entry) from the position `from` on, until that returns false. Returns false if it
// has.
template <class Visit>
bool for_each_entry(Item container, const Visit& visit, std::size_t from = 0) {
  const unsigned width = width_of(container);
  std::size_t position = container.is_large() ? from : 0;
  const auto visit_run = [&](std::string_view run) {
    for (const char* next = run.begin(); next != run.end(); ++position) {
      const Entry entry = read_entry(next, width, position);
      if (position >= from && !visit(entry)) return false;
      next = entry.value.end();
    }
    return true;
  };
  return container.is_large() ? for_each_run(container.trees().entries, from, visit_run)
                              : visit_run(container.payload());
}

std::size_t size_of(Item container);
// The entry must exist.
Entry entry_at(Item container, std::size_t position);
std::optional<Entry> find_member(Item object, std::string_view name);

OwnedItem with_value(Item container, const Entry& entry, Item value);
// Adds the member, or replaces its value.
OwnedItem with_member(Item object, std::string_view name, Item value);
OwnedItem without_entry(Item container, const Entry& entry);
// With `added` in place of `erased` elements from `position`.
OwnedItem with_elements(Item array, std::size_t position, std::size_t erased,
                        std::span<const OwnedItem> added);

// Makes a container in one go.
class Builder {
 public:
  explicit Builder(Kind kind) : kind_(kind) {}

  // An object's member, whose name must be new, starts with this.
  void add_name(std::string_view name) { Item::append(entries_, Kind::string, {name}); }
  void add(Item value);
  OwnedItem finish() const;

 private:
  Kind kind_;
  std::string entries_;
  std::vector<OwnedItem> large_values_;
};

// Where a value is in a document: its position in each container on the way from the root.
using Location = std::span<const std::size_t>;
// Gives the value that takes the place of its argument, or nothing to leave that.
using Change = absl::FunctionRef<std::optional<OwnedItem>(Item)>;
// The root with that change made, or nothing if there was none.
std::optional<OwnedItem> changed_at(Item root, Location location, Change change);

}  // namespace cairn::storage::json
