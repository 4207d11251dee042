#pragma once

#include <cstdint>

namespace cairn::txn {

// In the order of the names that `maxmemory-policy` takes.
enum class EvictionPolicy : std::uint8_t {
  volatile_lru,
  volatile_lfu,
  volatile_random,
  volatile_ttl,
  allkeys_lru,
  allkeys_lfu,
  allkeys_random,
  noeviction,
  allkeys_s3fifo,
  volatile_lrm,
  allkeys_lrm,
};

}  // namespace cairn::txn
