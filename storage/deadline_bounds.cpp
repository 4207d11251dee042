#include "storage/deadline_bounds.hpp"

#include <algorithm>
#include <bit>
#include <utility>

namespace cairn::storage {

void DeadlineBounds::add(std::uint32_t position, Instant deadline) {
  for (std::size_t node = leaf_of(position); deadline < tree_[node]; node = (node - 1) / kFanOut) {
    tree_[node] = deadline;
    if (node == 0) return;
  }
}

DeadlineBounds::Segment DeadlineBounds::soonest_segment() const {
  std::size_t node = 0;
  while (node < first_leaf()) node = soonest_child(node);
  return segment_at(node);
}

void DeadlineBounds::set(Segment segment, Instant bound) {
  std::size_t node = leaf_of(segment.first);
  tree_[node] = bound;
  while (node > 0) {
    node = (node - 1) / kFanOut;
    tree_[node] = tree_[soonest_child(node)];
  }
}

void DeadlineBounds::for_each_before(Instant time, absl::FunctionRef<bool(Segment)> visit) const {
  visit_before(0, time, visit);
}

bool DeadlineBounds::visit_before(std::size_t node, Instant time,
                                  absl::FunctionRef<bool(Segment)> visit) const {
  if (node >= tree_.size() || tree_[node] >= time) return true;
  if (node >= first_leaf()) return visit(segment_at(node));
  for (std::size_t child = 1; child <= kFanOut; ++child) {
    if (!visit_before((node * kFanOut) + child, time, visit)) return false;
  }
  return true;
}

DeadlineBounds::Segment DeadlineBounds::segment_at(std::size_t leaf) const {
  const std::uint64_t width = (std::uint64_t{1} << 32) / segments_;
  const std::uint64_t first = (leaf - first_leaf()) * width;
  return {static_cast<std::uint32_t>(first), static_cast<std::uint32_t>(first + width - 1)};
}

std::size_t DeadlineBounds::soonest_child(std::size_t node) const {
  const std::size_t first = (node * kFanOut) + 1;
  const Instant* const all = tree_.data();
  return std::min_element(all + first, all + std::min(first + kFanOut, tree_.size())) - all;
}

// Each new segment takes the bounds of the old ones that it overlaps, so no key is looked at.
void DeadlineBounds::resize(std::size_t keys) {
  DeadlineBounds next;
  next.segments_ = std::bit_ceil((keys + kMostKeys - 1) / kMostKeys);
  const std::size_t inner_nodes = (next.segments_ + kFanOut - 3) / (kFanOut - 1);
  next.tree_.assign(inner_nodes + next.segments_, Instant::max());
  const std::uint64_t step = (std::uint64_t{1} << 32) / std::max(segments_, next.segments_);
  for (std::uint64_t position = 0; position >> 32 == 0; position += step)
    next.add(static_cast<std::uint32_t>(position), tree_[leaf_of(position)]);
  *this = std::move(next);
}

}  // namespace cairn::storage
