#pragma once

#include "storage/undo_log.hpp"
#include "txn/effects.hpp"

namespace cairn::txn {

// Some changes, in both directions: how to take them back, and how to make them again. A nested
// level is a Mark in it. Belongs to one transaction or workspace.
struct Journal {
  struct Mark {
    storage::UndoLog::Mark undo = 0;
    Effects::Mark effects;
  };

  Mark mark() const { return {undo.mark(), effects.mark()}; }
  void roll_back_to(const Mark& mark) noexcept {
    undo.roll_back_to(mark.undo);
    effects.roll_back_to(mark.effects);
  }

  storage::UndoLog undo;
  Effects effects;
};

}  // namespace cairn::txn
