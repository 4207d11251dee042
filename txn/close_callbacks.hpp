#pragma once

#include <cstddef>
#include <cstdint>
#include <utility>
#include <vector>

#include <absl/functional/any_invocable.h>

namespace cairn::txn {

enum class Outcome : std::uint8_t { committed, aborted };

// What is to run as each level of a transaction closes. A callback runs once, must not throw, and
// may add callbacks to the levels that are still open. Belongs to one transaction.
class CloseCallbacks {
 public:
  using Callback = absl::AnyInvocable<void(Outcome)>;
  // The outermost level has depth 1, and what follows even that has this.
  static constexpr std::size_t kAfterOutermost = 0;

  void add(std::size_t depth, Callback callback) {
    if (by_depth_.size() <= depth) by_depth_.resize(depth + 1);
    by_depth_[depth].push_back(std::move(callback));
  }

  // The newest first.
  void run(std::size_t depth, Outcome outcome) noexcept {
    if (depth >= by_depth_.size()) return;
    running_ = true;
    while (!by_depth_[depth].empty()) {
      Callback callback = std::move(by_depth_[depth].back());
      by_depth_[depth].pop_back();
      callback(outcome);
    }
    by_depth_.resize(depth);
    running_ = false;
  }

  bool any() const { return !by_depth_.empty(); }
  bool running() const { return running_; }

 private:
  std::vector<std::vector<Callback>> by_depth_;
  bool running_ = false;
};

}  // namespace cairn::txn
