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
  Counter restarts;
  Counter lock_waits;
};

}  // namespace cairn::txn
