#include <memory>

#include <cairn/plugin.hpp>

#include "allocate.hpp"
#include "allocations.hpp"
#include "delete_if_match.hpp"
#include "mset_px.hpp"
#include "pay_salaries.hpp"
#include "rate_limit.hpp"
#include "read_write_txn.hpp"
#include "transfer.hpp"

// This order gives the ids, so a new class goes at the end.
CAIRN_PLUGIN("examples", 1, plugin) {
  plugin.add<Transfer>("Transfer", "TRANSFER", 3);
  plugin.add<ReadWriteTxn>("ReadWriteTxn", "READWRITETX", 3);
  plugin.add<MSetPx>("MSetPx", "MSETPX", -1, {{.first = 1, .last = -1, .step = 2}});
  plugin.add<DeleteIfMatch>("DeleteIfMatch", "DELIFM", 2);
  plugin.add<RateLimit>("RateLimit", "RATELIMIT", 3);

  // A factory gives each call what it shares with others.
  const auto counter = std::make_shared<AllocationCounter>();
  plugin.add("Allocate", "ALLOCATE", -1,
             [counter] { return std::make_unique<Allocate>(*counter); });
  plugin.add("Allocations", "ALLOCATIONS", 0,
             [counter] { return std::make_unique<Allocations>(*counter); });
  plugin.add<PaySalaries>("PaySalaries", "PAYSALARIES", 2);
}
