#include "server/table/waiting.hpp"

#include <cmath>
#include <limits>

#include "server/table/arguments.hpp"
#include "storage/store.hpp"

namespace cairn::server {
namespace {

Timeout checked(Context& ctx, long double milliseconds) {
  constexpr auto kEndOfTime = static_cast<long double>(std::numeric_limits<std::int64_t>::max());
  // In Redis a timeout beyond 64 bits wraps around, and so is reported as negative.
  if (milliseconds < 0 || milliseconds > kEndOfTime)
    return failed(ctx, CommandError("ERR timeout is negative"), Timeout());
  if (milliseconds + storage::clock_now().time_since_epoch().count() > kEndOfTime) {
    return failed(ctx, CommandError("ERR timeout is out of range"), Timeout());
  }
  const std::chrono::milliseconds timeout(static_cast<std::int64_t>(milliseconds));
  if (timeout.count() == 0 || timeout > kLongestTimeout) return std::nullopt;
  return timeout;
}

}  // namespace

Timeout to_timeout(Context& ctx, std::string_view seconds) {
  const auto number = to_long_double(ctx, seconds, "ERR timeout is not a float or out of range");
  return checked(ctx, std::ceil(number * 1000));
}

Timeout to_timeout_in_milliseconds(Context& ctx, std::string_view milliseconds) {
  return checked(ctx,
                 to_integer(ctx, milliseconds, "ERR timeout is not an integer or out of range"));
}

}  // namespace cairn::server
