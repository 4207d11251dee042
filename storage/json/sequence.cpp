#include "storage/json/sequence.hpp"

#include <algorithm>
#include <atomic>
#include <new>
#include <span>
#include <utility>

#include <absl/container/inlined_vector.h>

namespace cairn::storage::json {
namespace {

// An edit copies one node of each level, and counts a reference to each sibling. A leaf is larger
// only if it has a single entry.
constexpr std::size_t kLeafBytes = 512;
constexpr std::size_t kMostChildren = 12;

struct Child {
  const Node* node;
  std::size_t count;
  std::uint64_t first_label;  // 0 in a tree without labels
};

}  // namespace

// The header of an allocation. A leaf's entries, or a branch's children, follow it.
struct Node {
  const char* tail() const { return reinterpret_cast<const char*>(this + 1); }
  char* tail() { return reinterpret_cast<char*>(this + 1); }
  std::string_view entries() const { return {tail(), size}; }
  std::span<const Child> children() const {
    return {reinterpret_cast<const Child*>(tail()), size / sizeof(Child)};
  }

  mutable std::atomic<std::uint32_t> references = 1;
  bool is_leaf = true;
  bool has_large_items = false;
  std::uint8_t width = 0;
  std::size_t size = 0;  // of what follows
  std::size_t count = 0;
  std::size_t memory = 0;
};

namespace {

using Nodes = absl::InlinedVector<NodePtr, kMostChildren + 4>;

Node& allocate_node(std::size_t size) {
  return *new (::operator new(sizeof(Node) + size))
      Node{.size = size, .memory = sizeof(Node) + size};
}

NodePtr share(const Node* node) {
  if (node != nullptr) node->references.fetch_add(1, std::memory_order_relaxed);
  return NodePtr(node);
}

template <class Visit>
void for_each_large_item(const Node& leaf, const Visit& visit) {
  if (!leaf.has_large_items) return;
  for (Item item(leaf.tail()); item.begin() != leaf.entries().end(); item = item.next()) {
    if (item.is_large()) visit(item);
  }
}

std::uint64_t first_label_of(const Node& node) {
  if (!node.is_leaf) return node.children().front().first_label;
  const Item first(node.tail());
  return first.kind() == Kind::label ? first.label() : 0;
}

NodePtr make_leaf(std::string_view first, std::string_view second, const Node& summary) {
  Node& leaf = allocate_node(first.size() + second.size());
  std::ranges::copy(second, std::ranges::copy(first, leaf.tail()).out);
  leaf.width = summary.width;
  leaf.count = summary.count;
  leaf.has_large_items = summary.has_large_items;
  for_each_large_item(leaf, [&](Item item) {
    retain_trees(item);
    leaf.memory += item.memory() - item.bytes().size();
  });
  return NodePtr(&leaf);
}

NodePtr make_branch(std::span<NodePtr> children) {
  Node& branch = allocate_node(children.size() * sizeof(Child));
  branch.is_leaf = false;
  auto* next = reinterpret_cast<Child*>(branch.tail());
  for (NodePtr& owner : children) {
    const Node* child = owner.release();
    new (next++) Child{child, child->count, first_label_of(*child)};
    branch.count += child->count;
    branch.memory += child->memory;
  }
  return NodePtr(&branch);
}

NodePtr joined(const Node& left, const Node& right) {
  if (left.is_leaf) {
    return make_leaf(left.entries(), right.entries(),
                     {.has_large_items = left.has_large_items || right.has_large_items,
                      .width = left.width,
                      .count = left.count + right.count});
  }
  Nodes children;
  for (const Node* side : {&left, &right}) {
    for (const Child& child : side->children()) children.push_back(share(child.node));
  }
  return make_branch(children);
}

// Neighbours that fit in one node become one, which keeps nodes half full on average.
void push_node(Nodes& siblings, NodePtr node) {
  const std::size_t room = node->is_leaf ? kLeafBytes : kMostChildren * sizeof(Child);
  if (siblings.empty() || siblings.back()->size + node->size > room)
    return siblings.push_back(std::move(node));
  siblings.back() = joined(*siblings.back(), *node);
}

void push_leaves(std::string_view entries, unsigned width, Nodes& out) {
  while (!entries.empty()) {
    Node summary{.width = static_cast<std::uint8_t>(width)};
    std::size_t size = 0;
    while (size < entries.size()) {
      // Only the last item of an entry can be large.
      const Item last(skip_items(&entries[size], width - 1));
      const auto longer = static_cast<std::size_t>(last.end() - entries.begin());
      if (longer > kLeafBytes && size > 0) break;
      summary.has_large_items |= last.is_large();
      ++summary.count;
      size = longer;
    }
    push_node(out, make_leaf(entries.substr(0, size), {}, summary));
    entries.remove_prefix(size);
  }
}

void push_branches(std::span<NodePtr> children, Nodes& out) {
  while (!children.empty()) {
    const std::size_t taken = std::min(children.size(), kMostChildren);
    push_node(out, make_branch(children.first(taken)));
    children = children.subspan(taken);
  }
}

// Appends to `out` the nodes, of the same height, that take the place of `node`.
void splice_node(const Node& node, std::size_t position, std::size_t erased, std::string_view added,
                 Nodes& out) {
  if (node.is_leaf) {
    const char* const cut = skip_items(node.tail(), position * node.width);
    const std::string_view before(node.tail(), cut);
    const std::string_view after(skip_items(cut, erased * node.width), node.entries().end());
    std::string entries;
    entries.reserve(before.size() + added.size() + after.size());
    return push_leaves(entries.append(before).append(added).append(after), node.width, out);
  }
  Nodes children;
  std::size_t first = 0;
  for (const Child& child : node.children()) {
    const std::size_t end = first + child.count;
    const bool grows = !added.empty() && position >= first && (position < end || end == node.count);
    const std::size_t from = std::clamp(position, first, end);
    const std::size_t lost = std::clamp(position + erased, first, end) - from;
    if (!grows && lost == 0) {
      push_node(children, share(child.node));
    } else if (grows || lost < child.count) {
      splice_node(*child.node, from - first, lost, grows ? added : std::string_view(), children);
    }
    first = end;
  }
  push_branches(children, out);
}

// The leaf that has the entry, and the entry's position in that leaf.
std::pair<const Node*, std::size_t> descend_to(const Node* node, std::size_t position) {
  while (!node->is_leaf) {
    const Child* child = node->children().data();
    for (; position >= child->count; ++child) position -= child->count;
    node = child->node;
  }
  return {node, position};
}

std::size_t unshared_memory_in(const Node* node) {
  if (node == nullptr || node->references.load(std::memory_order_relaxed) > 1) return 0;
  std::size_t sum = sizeof(Node) + node->size;
  if (node->is_leaf) {
    for_each_large_item(*node,
                        [&](Item item) { sum += unshared_memory_of(item) - item.bytes().size(); });
  } else {
    for (const Child& child : node->children()) sum += unshared_memory_in(child.node);
  }
  return sum;
}

// Takes a Mover through the nodes that start within a window of a walk that counts bytes.
class Relocation {
 public:
  static constexpr std::size_t kWindow = 32 << 10;

  Relocation(Mover& mover, std::size_t from) : mover_(mover), from_(from) {}

  void visit(Item large) {
    Trees trees = large.trees();
    visit(trees.entries);
    visit(trees.index);
    std::memcpy(const_cast<char*>(large.payload().begin()), &trees, sizeof trees);
  }

 private:
  void visit(const Node*& node) {
    if (node == nullptr) return;
    const std::size_t end = offset_ + node->memory;
    const bool is_in_window = end > from_ && offset_ < from_ + kWindow;
    if (is_in_window && node->references.load(std::memory_order_acquire) == 1) {
      if (offset_ >= from_ && mover_.wants(node)) node = moved(*node);
      offset_ += sizeof(Node) + node->size;
      visit_below(*node);
    }
    offset_ = end;
  }

  void visit_below(const Node& node) {
    if (node.is_leaf) return for_each_large_item(node, [this](Item item) { visit(item); });
    for (const Child& child : node.children()) visit(const_cast<Child&>(child).node);
  }

  static const Node* moved(const Node& old) {
    Node& node = allocate_node(old.size);
    std::memcpy(static_cast<void*>(&node), &old, sizeof(Node) + old.size);
    ::operator delete(const_cast<Node*>(&old));
    return &node;
  }

  Mover& mover_;
  std::size_t from_;
  std::size_t offset_ = 0;
};

}  // namespace

void ReleaseNode::operator()(const Node* node) const noexcept {
  if (node == nullptr || node->references.fetch_sub(1, std::memory_order_acq_rel) > 1) return;
  if (node->is_leaf) {
    for_each_large_item(*node, release_trees);
  } else {
    for (const Child& child : node->children()) (*this)(child.node);
  }
  ::operator delete(const_cast<Node*>(node));
}

void retain_trees(Item item) noexcept {
  if (!item.is_large()) return;
  for (const Node* tree : {item.trees().entries, item.trees().index}) {
    if (tree != nullptr) tree->references.fetch_add(1, std::memory_order_relaxed);
  }
}

void release_trees(Item item) noexcept {
  if (!item.is_large()) return;
  for (const Node* tree : {item.trees().entries, item.trees().index}) ReleaseNode()(tree);
}

std::size_t count_of(const Node* tree) {
  return tree != nullptr ? tree->count : 0;
}

std::size_t memory_of(const Node* tree) {
  return tree != nullptr ? tree->memory : 0;
}

std::size_t unshared_memory_of(Item item) {
  const Trees trees = item.is_large() ? item.trees() : Trees();
  return item.bytes().size() + unshared_memory_in(trees.entries) + unshared_memory_in(trees.index);
}

bool for_each_run(const Node* tree, std::size_t from, VisitRun visit) {
  if (from >= count_of(tree)) return true;
  if (tree->is_leaf)
    return visit({skip_items(tree->tail(), from * tree->width), tree->entries().end()});
  for (const Child& child : tree->children()) {
    if (from < child.count && !for_each_run(child.node, from, visit)) return false;
    from -= std::min(from, child.count);
  }
  return true;
}

Item entry_in(const Node* tree, std::size_t position) {
  const auto [leaf, rest] = descend_to(tree, position);
  return Item(skip_items(leaf->tail(), rest * leaf->width));
}

Place lower_bound(const Node* tree, std::uint64_t label) {
  if (tree == nullptr) return {};
  std::size_t position = 0;
  const Node* node = tree;
  while (!node->is_leaf) {
    std::span<const Child> rest = node->children();
    for (; rest.size() > 1 && rest[1].first_label < label; rest = rest.subspan(1))
      position += rest[0].count;
    node = rest[0].node;
  }
  for (const char* entry = node->tail(); entry != node->entries().end(); ++position) {
    if (Item(entry).label() >= label) return {position, entry};
    entry = skip_items(entry, node->width);
  }
  return {position, position < tree->count ? entry_in(tree, position).begin() : nullptr};
}

NodePtr spliced(const Node* tree, std::size_t position, std::size_t erased, std::string_view added,
                unsigned width) {
  Nodes level;
  tree != nullptr ? splice_node(*tree, position, erased, added, level)
                  : push_leaves(added, width, level);
  while (level.size() > 1) {
    Nodes above;
    push_branches(level, above);
    level = std::move(above);
  }
  NodePtr root = level.empty() ? nullptr : std::move(level[0]);
  while (root && !root->is_leaf && root->children().size() == 1)
    root = share(root->children()[0].node);
  return root;
}

std::uint64_t move_trees(OwnedItem& root, Mover& mover, std::uint64_t cursor) {
  if (cursor == 0) mover.offer(root.storage());
  if (root.item().is_large()) Relocation(mover, cursor).visit(root.item());
  const std::uint64_t next = cursor + Relocation::kWindow;
  return next < root.item().memory() ? next : 0;
}

}  // namespace cairn::storage::json
