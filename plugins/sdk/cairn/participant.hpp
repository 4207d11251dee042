#pragma once

#include <cstddef>
#include <map>
#include <string>
#include <utility>

#include <cairn/transaction.hpp>

namespace cairn {

// Brings a plugin's own memory into transactions, so that it rolls back with the keys.
//
//   class Counter : public SnapshotParticipant<int> {
//    public:
//     Counter() : SnapshotParticipant("counter:guard") {}
//     void increment(TransactionContext& context) {
//       update_snapshots(context);
//       ++value_;
//     }
//    private:
//     int create_snapshot() override { return value_; }
//     void read_snapshot(int snapshot) override { value_ = snapshot; }
//     int value_ = 0;
//   };
//
// The exclusive lock of the guard key, which need not exist, keeps other threads out. A procedure
// declares that key like any other. A participant refuses to join a TXN or a scope.
template <class State>
class SnapshotParticipant {
 public:
  explicit SnapshotParticipant(std::string guard_key) : guard_key_(std::move(guard_key)) {}
  SnapshotParticipant(const SnapshotParticipant&) = delete;
  SnapshotParticipant& operator=(const SnapshotParticipant&) = delete;
  virtual ~SnapshotParticipant() = default;

  Slice guard_key() const { return guard_key_; }

  // Call it before each change, with the innermost level. Only a level's first takes a snapshot.
  void update_snapshots(const TransactionContext& context) {
    guard(context);
    if (!context.is_innermost()) {
      throw Error("ERR", "a participant must be changed in the innermost transaction level");
    }
    if (!snapshots_.contains(context.depth())) keep(context, create_snapshot());
  }

  // Call it before only reading.
  void guard(TransactionContext context) const { context.lock(guard_key_); }

 protected:
  virtual State create_snapshot() = 0;
  virtual void read_snapshot(State snapshot) = 0;
  // Runs once after the outermost commit, if a change survived, with the guard still locked.
  virtual void on_final_commit() {}

 private:
  void keep(TransactionContext level, State snapshot) {
    const std::size_t depth = level.depth();
    if (depth == 1) {
      // Only the final outcome will do, since a callback can still fail the outermost commit.
      level.add_outer_close_callback([this](Outcome outcome) {
        State oldest = take(1);
        outcome == Outcome::committed ? on_final_commit() : read_snapshot(std::move(oldest));
      });
    } else {
      level.add_close_callback([this, depth, parent = level.parent()](Outcome outcome) {
        State older = take(depth);
        if (outcome != Outcome::committed) return read_snapshot(std::move(older));
        if (!snapshots_.contains(depth - 1)) keep(parent, std::move(older));
      });
    }
    snapshots_.emplace(depth, std::move(snapshot));
  }

  State take(std::size_t depth) { return std::move(snapshots_.extract(depth).mapped()); }

  std::string guard_key_;
  std::map<std::size_t, State> snapshots_;  // by depth
};

}  // namespace cairn
