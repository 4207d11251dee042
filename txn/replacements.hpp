#pragma once

#include <vector>

#include <absl/container/flat_hash_map.h>

#include "storage/partition.hpp"
#include "storage/undo_log.hpp"
#include "txn/displaced.hpp"

namespace cairn::txn {

// The undoing of records that a transaction has stored or removed.
//
// A rollback has no use for a record that the same level made. When that is displaced in turn, it
// is freed at once, and its step then stands for both changes. Edits to its value need no steps at
// all. So a loop that makes and drops temporaries takes the memory of only one round.
class Replacements {
 public:
  using Mark = storage::UndoLog::Mark;

  explicit Replacements(storage::Sharding sharding) : sharding_(sharding) {}

  // `added`, which may be null, has taken the place of `old`, in a level that began at `level`.
  // Returns whether that has freed `old`.
  bool add(storage::UndoLog& undo, Mark level, storage::Partition& partition,
           const storage::Record* added, Displaced old);

  // Whether changes to this record, or to a value that it alone has, can go without undo steps.
  // If not, it is kept from now on, as such steps will point to it.
  bool claim_for_edit(const storage::Record& record, Mark level) {
    return !made_.empty() && claim_known(record, level);
  }

  // A level that began at `inner` has become part of that which began at `outer`. Returns whether
  // that has freed any record.
  bool merge_level(Mark inner, Mark outer);
  // When the log is cleared, or the partitions have changed their contents wholesale.
  void forget() noexcept {
    if (!made_.empty()) made_.clear();
    if (!waiting_.empty()) waiting_.clear();
  }

 private:
  struct Step {
    void operator()();

    Replacements& owner;
    storage::Partition& partition;
    const storage::Record* named;  // the added or else the displaced; null if there is neither
    Displaced displaced;
  };
  struct Place {
    Mark index;
    Step* step;
  };

  bool claim_known(const storage::Record& record, Mark level);
  static void stand_for(Step& step, const storage::Record* added);

  storage::Sharding sharding_;
  absl::flat_hash_map<const storage::Record*, Place> made_;  // with the steps that stored them
  std::vector<Place> waiting_;  // steps that hold a record which an outer level made
};

}  // namespace cairn::txn
