#pragma once

#include <cstddef>
#include <utility>
#include <vector>

#include <absl/functional/any_invocable.h>

namespace cairn::storage {

// How to take back a transaction's changes, newest first.
//
//   if (undo) undo->push([this, size = bytes_.size()] { bytes_.resize(size); });
//
// A step finds the data as its change left it, must not throw, and costs what that change did,
// never what the whole value would. It owns what the change displaced, so that is freed only once
// the change is final. Belongs to one transaction.
class UndoLog {
 public:
  using Mark = std::size_t;

  template <class Step>
  void push(Step&& step) {
    steps_.emplace_back(std::forward<Step>(step));
  }

  Mark mark() const { return steps_.size(); }
  void roll_back_to(Mark mark) noexcept;

  // Makes the changes final.
  void clear() noexcept;

 private:
  std::vector<absl::AnyInvocable<void()>> steps_;
};

}  // namespace cairn::storage
