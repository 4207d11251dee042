#pragma once

#include <cstdint>

#include <cairn/plugin.hpp>

// The plugin's own memory, which commits and rolls back with the keys.
class AllocationCounter : public cairn::SnapshotParticipant<std::int64_t> {
 public:
  AllocationCounter() : SnapshotParticipant("examples:allocations") {}

  void increment(cairn::TransactionContext& context) {
    update_snapshots(context);
    ++count_;
  }

  void report(cairn::TransactionContext& context, cairn::Reply& reply) const {
    guard(context);
    reply.array(2);
    reply.integer(count_);
    reply.integer(final_commits_);
  }

 private:
  std::int64_t create_snapshot() override { return count_; }
  void read_snapshot(std::int64_t snapshot) override { count_ = snapshot; }
  void on_final_commit() override { ++final_commits_; }

  std::int64_t count_ = 0;
  std::int64_t final_commits_ = 0;
};

// ALLOCATIONS
//
// Replies with how many allocations have been made, and in how many transactions.
class Allocations : public cairn::Procedure {
 public:
  explicit Allocations(const AllocationCounter& allocations) : allocations_(allocations) {}

  void execute(cairn::Store& store, cairn::Args /*args*/, cairn::Reply& reply) override {
    auto reading = store.open_outer({allocations_.guard_key()});
    allocations_.report(reading, reply);
    reading.commit();
  }

 private:
  const AllocationCounter& allocations_;
};
