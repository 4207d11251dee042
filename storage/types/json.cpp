#include "storage/types/json.hpp"

#include <algorithm>

#include "storage/json/sequence.hpp"

namespace cairn::storage {

void Json::Editor::replace(json::OwnedItem root) {
  if (document_.frozen_) document_.frozen_->before_replace(document_.root_, root);
  json::OwnedItem old = std::exchange(document_.root_, std::move(root));
  if (undo_ == nullptr) return;
  undo_->push(
      [&target = document_.root_, old = std::move(old)]() mutable { target = std::move(old); });
}

// The nodes that the edit has dropped are at most all that the snapshot now keeps anew.
void Json::Past::before_replace(json::Item old_root, json::Item new_root) {
  const std::size_t shared = new_root.memory() - json::unshared_memory_of(new_root);
  const std::size_t dropped = old_root.memory() - std::min(shared, old_root.memory());
  kept_.set(std::min(kept_.bytes() + dropped, root().memory()));
}

std::uint64_t Json::move_parts(Mover& mover, std::uint64_t cursor) {
  return json::move_trees(root_, mover, cursor);
}

}  // namespace cairn::storage
