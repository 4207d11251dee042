#include "storage/undo_log.hpp"

namespace cairn::storage {

void UndoLog::add_block() {
  blocks_.push_back(std::make_unique_for_overwrite<Slot[]>(kSlotsPerBlock));
}

void UndoLog::unwind(Mark mark, Fate fate) noexcept {
  while (size_ > mark) {
    Slot& last = slot(--size_);
    last.finish(last.step, fate);
  }
}

void UndoLog::clear() noexcept {
  // One huge transaction should not keep its memory for good.
  constexpr std::size_t kBlocksKept = 16;
  if (std::exchange(owns_any_, false)) unwind(0, Fate::drop);
  size_ = 0;
  if (blocks_.size() > kBlocksKept) blocks_ = decltype(blocks_)();
}

}  // namespace cairn::storage
