#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include <absl/functional/function_ref.h>

#include "storage/key.hpp"

namespace cairn::storage {

// Where in a table to look for keys that are due. The table's positions are cut into *segments* of
// a dozen or two keys, and each segment has a bound: a time before which none of its keys expires.
//
// A bound may be too early, so removing a key or putting its deadline off costs nothing here.
// Whoever finds that a bound has passed looks through the segment, and sets the bound anew. That
// takes half a byte a key, where a tree of deadlines would take twenty.
//
// Callers lock.
class DeadlineBounds {
 public:
  // The positions from `first` to `last`, both included.
  struct Segment {
    std::uint32_t first;
    std::uint32_t last;
  };

  // Keeps the segments at their size, for a table of this many keys.
  void fit(std::size_t keys) {
    if (keys > segments_ * kMostKeys || (keys * 4 < segments_ * kMostKeys && segments_ > 1))
      resize(keys);
  }
  void add(std::uint32_t position, Instant deadline);

  // The earliest bound, and a segment that has it.
  Instant soonest() const { return tree_[0]; }
  Segment soonest_segment() const;
  void set(Segment segment, Instant bound);
  // Visits the segments whose bounds are before `time`, until `visit` returns false.
  void for_each_before(Instant time, absl::FunctionRef<bool(Segment)> visit) const;

  const void* address() const { return tree_.data(); }

 private:
  static constexpr std::size_t kMostKeys = 32;
  static constexpr std::size_t kFanOut = 16;

  std::size_t first_leaf() const { return tree_.size() - segments_; }
  std::size_t leaf_of(std::uint64_t position) const {
    return first_leaf() + (position * segments_ >> 32);
  }
  Segment segment_at(std::size_t leaf) const;
  std::size_t soonest_child(std::size_t node) const;
  bool visit_before(std::size_t node, Instant time, absl::FunctionRef<bool(Segment)> visit) const;
  void resize(std::size_t keys);

  std::size_t segments_ = 1;  // a power of two
  // A heap whose last nodes are the segments' bounds. Each other node is its children's earliest.
  std::vector<Instant> tree_{Instant::max()};
};

}  // namespace cairn::storage
