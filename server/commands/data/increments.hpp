#pragma once

#include <cmath>
#include <cstdint>

#include "server/table/arguments.hpp"

// Addition for INCRBY, HINCRBY and their like. Overflow, NaN or infinity fails the command.
namespace cairn::server {

inline std::int64_t checked_sum(Context& ctx, std::int64_t value, std::int64_t increment) {
  std::int64_t sum = 0;
  if (__builtin_add_overflow(value, increment, &sum)) {
    return failed(ctx, CommandError("ERR increment or decrement would overflow"), value);
  }
  return sum;
}

inline long double checked_sum(Context& ctx, long double value, long double increment) {
  const long double sum = value + increment;
  if (!std::isfinite(sum)) {
    return failed(ctx, CommandError("ERR increment would produce NaN or Infinity"), value);
  }
  return sum;
}

}  // namespace cairn::server
