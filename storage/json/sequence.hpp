#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <string_view>

#include <absl/functional/function_ref.h>

#include "storage/json/item.hpp"
#include "storage/mover.hpp"

// A sequence of entries, each of a fixed number of items, in a B-tree whose nodes never change.
// Leaves hold the entries end to end, and branches count them. A splice makes a new tree, in time
// and memory that follow the change and the logarithm of the size.
//
//   const NodePtr longer = spliced(tree, count_of(tree), 0, entry, 1);
//
// Nodes count their references atomically, so trees on any threads may share them. A null tree is
// the empty sequence.
namespace cairn::storage::json {

struct ReleaseNode {
  void operator()(const Node* node) const noexcept;
};
using NodePtr = std::unique_ptr<const Node, ReleaseNode>;

// These do nothing for an item that is not large.
void retain_trees(Item item) noexcept;
void release_trees(Item item) noexcept;

std::size_t count_of(const Node* tree);
// With the trees of the large items in it.
std::size_t memory_of(const Node* tree);
// The part of an item's memory that no other item shares. It costs by that part.
std::size_t unshared_memory_of(Item item);

// Shows the entries from the position `from` on, some at a time, until `visit` returns false.
// Returns false in that case.
using VisitRun = absl::FunctionRef<bool(std::string_view entries)>;
bool for_each_run(const Node* tree, std::size_t from, VisitRun visit);
// The first item of an entry that exists.
Item entry_in(const Node* tree, std::size_t position);

// For a tree whose entries start with labels, in ascending order: the first entry whose label is at
// least `label`. Its `start` is null if there is none.
struct Place {
  std::size_t position = 0;
  const char* start = nullptr;
};
Place lower_bound(const Node* tree, std::uint64_t label);

// The sequence with `added` in place of `erased` entries from `position`. Each has `width` items.
NodePtr spliced(const Node* tree, std::size_t position, std::size_t erased, std::string_view added,
                unsigned width);

// The same as Value::move_parts, for the trees of a root. It leaves nodes that are shared.
std::uint64_t move_trees(OwnedItem& root, Mover& mover, std::uint64_t cursor);

inline const char* skip_items(const char* start, std::size_t count) {
  for (; count > 0; --count) start = Item(start).end();
  return start;
}

}  // namespace cairn::storage::json
