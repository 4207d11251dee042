#pragma once

#include <cairn/plugin.hpp>

// TRANSFER from to amount
//
// Write first and check afterwards: refusing takes everything back.
class Transfer : public cairn::TransactionProcedure {
 public:
  bool prepare(cairn::ReadApi& /*db*/, cairn::Args args) override {
    add_key(args[0], cairn::Lock::exclusive);
    add_key(args[1], cairn::Lock::exclusive);
    return true;
  }

  void main(cairn::Api& db, cairn::Args args, cairn::Reply& reply) override {
    const auto amount = args.integer(2);
    if (amount <= 0) return reply.refuse("ERR", "amount must be positive");
    db.incr_by(args[1], amount);
    const auto left = db.incr_by(args[0], -amount);
    if (left < 0) return reply.refuse("INSUFFICIENT", "balance too low");  // undoes both writes
    reply.integer(left);
  }
};
