#include "storage/undo_log.hpp"

namespace cairn::storage {

void UndoLog::roll_back_to(Mark mark) noexcept {
  while (steps_.size() > mark) {
    steps_.back()();
    steps_.pop_back();
  }
}

void UndoLog::clear() noexcept {
  // One huge transaction should not keep its memory for good.
  constexpr std::size_t kStepsKept = 4096;
  steps_.clear();
  if (steps_.capacity() > kStepsKept) steps_ = decltype(steps_)();
}

}  // namespace cairn::storage
