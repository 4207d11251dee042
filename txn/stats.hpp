#pragma once

#include <cstdint>

#include "storage/relaxed.hpp"

namespace cairn::txn {

using Counter = storage::Relaxed<std::uint64_t>;

// What one thread's transactions did. Any thread may read it.
struct Stats {
  Counter hits;
  Counter misses;
  Counter expired_keys;
  Counter expired_parts;  // such as fields of hashes
  Counter evicted_keys;
  Counter writes;   // changes to keys that were committed
  Counter commits;  // of more than a single command, as are the rollbacks
  Counter rollbacks;
  Counter conflicts;
  Counter callback_failures;
  Counter finalize_failures;
  Counter restarts;
  Counter lock_waits;
};

}  // namespace cairn::txn
