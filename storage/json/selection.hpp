#pragma once

#include <cstddef>
#include <cstdint>
#include <limits>
#include <span>

#include <absl/functional/function_ref.h>

#include "storage/json/container.hpp"
#include "storage/json/item.hpp"
#include "storage/json/path.hpp"

namespace cairn::storage::json {

// How much work the paths of one command may do in one document. A short path can ask for work
// that grows as a high power of the document's size, as $..*..*..* does.
class Budget {
 public:
  static constexpr std::size_t kFreeSteps = 1'000'000;
  static constexpr std::size_t kStepsPerByte = 8;

  static Budget for_bytes(std::size_t bytes) {
    return Budget(kFreeSteps + (kStepsPerByte * bytes));
  }
  static Budget unlimited() { return Budget(std::numeric_limits<std::size_t>::max()); }

  // Throws CommandError once it has run out.
  void spend(std::size_t steps) {
    if (steps > left_) refuse();
    left_ -= steps;
  }

 private:
  explicit Budget(std::size_t steps) : left_(steps) {}
  [[noreturn]] static void refuse();

  std::size_t left_;
};

// Calls `visit` for each value that the selectors match, in the order of the path, until it returns
// false. Throws CommandError if the budget runs out or a pattern is invalid. Any thread may call
// it.
using VisitMatch = absl::FunctionRef<bool(Item value, Location location)>;
void select(std::span<const Selector> selectors, Item root, Budget& budget, VisitMatch visit);

}  // namespace cairn::storage::json
