// DEPOSIT amount account [account ...]
//
// Each deposit is a transaction of its own, and all are on disk when the reply comes. DEPOSIT waits
// once for all of them. Under `appendfsync always`, DEPOSIT.EACH waits for the disk after each.
#include <cstdint>
#include <vector>

#include <cairn/plugin.hpp>

namespace {

class Deposit : public cairn::Procedure {
 public:
  static constexpr bool may_block = true;  // NOLINT(readability-identifier-naming)

  void execute(cairn::Store& store, cairn::Args args, cairn::Reply& reply) override {
    const auto amount = args.integer(0);
    std::vector<cairn::Future<std::int64_t>> balances;
    for (std::size_t i = 1; i < args.size(); ++i) {
      balances.push_back(
          store.transact_async([&](cairn::Api& db) { return db.incr_by(args[i], amount); }));
    }
    cairn::wait_all(balances);
    reply.array(balances.size());
    for (auto& balance : balances) reply.integer(balance.get());
  }
};

class DepositEach : public cairn::Procedure {
 public:
  static constexpr bool may_block = true;  // NOLINT(readability-identifier-naming)

  void execute(cairn::Store& store, cairn::Args args, cairn::Reply& reply) override {
    const auto amount = args.integer(0);
    reply.array(args.size() - 1);
    for (std::size_t i = 1; i < args.size(); ++i) {
      reply.integer(store.transact([&](cairn::Api& db) { return db.incr_by(args[i], amount); }));
    }
  }
};

}  // namespace

CAIRN_PLUGIN("deposits", 1, plugin) {
  plugin.add<Deposit>("Deposit", "DEPOSIT", -1);
  plugin.add<DepositEach>("DepositEach", "DEPOSIT.EACH", -1);
}
