#pragma once

#include <cairn/plugin.hpp>

#include "allocations.hpp"

// ALLOCATE order quantity source [source ...]
//
// Tries each source in a nested level, which aborts unless it is committed.
class Allocate : public cairn::TransactionProcedure {
 public:
  explicit Allocate(AllocationCounter& allocations) : allocations_(allocations) {}

  bool prepare(cairn::ReadApi& /*db*/, cairn::Args args) override {
    if (args.size() < 3) {
      throw cairn::Error("ERR", "wrong number of arguments for 'allocate' command");
    }
    add_key(args[0], cairn::Lock::exclusive);
    for (const cairn::Slice source : args.from(2)) add_key(source, cairn::Lock::exclusive);
    add_key(allocations_.guard_key(), cairn::Lock::exclusive);
    return true;
  }

  void main(cairn::Api& db, cairn::Args args, cairn::Reply& reply) override {
    const auto quantity = args.integer(1);
    if (quantity <= 0) return reply.refuse("ERR", "quantity must be positive");
    for (const cairn::Slice source : args.from(2)) {
      auto attempt = db.open_nested();
      if (db.incr_by(source, -quantity) < 0) continue;
      db.incr_by(args[0], quantity);
      allocations_.increment(attempt);
      attempt.commit();
      return reply.bulk(source);
    }
    reply.null();
  }

 private:
  AllocationCounter& allocations_;
};
