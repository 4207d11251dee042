#pragma once

#include <cstdint>

#include <cairn/plugin.hpp>

// PAYSALARIES company staff
//
// `staff` is a hash of account to salary, so the keys are known only on the way. pay() is a whole
// transaction by itself, and a nested level here: everyone is paid, or nobody.
class PaySalaries : public cairn::Procedure {
 public:
  void execute(cairn::Store& store, cairn::Args args, cairn::Reply& reply) override {
    reply.integer(store.transact([&](cairn::Api& db) {
      std::int64_t paid = 0;
      for (const auto& [account, salary] : db.hgetall(args[1])) {
        pay(db, args[0], account, cairn::to_integer(salary));
        ++paid;
      }
      return paid;
    }));
  }

 private:
  static void pay(cairn::Store& store, cairn::Slice from, cairn::Slice to, std::int64_t amount) {
    if (amount < 0) throw cairn::Error("ERR", "a salary must not be negative");
    store.transact([&](cairn::Api& db) {
      db.incr_by(to, amount);
      if (db.incr_by(from, -amount) < 0) throw cairn::Error("INSUFFICIENT", "balance too low");
    });
  }
};
