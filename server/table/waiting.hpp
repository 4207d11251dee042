#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <optional>
#include <string_view>

#include "protocol/reply.hpp"
#include "server/table/command.hpp"
#include "storage/value.hpp"

namespace cairn::server {

// Empty means no timeout.
using Timeout = std::optional<std::chrono::milliseconds>;
// A longer timeout counts as none: adding it to a clock in nanoseconds could overflow.
inline constexpr std::chrono::milliseconds kLongestTimeout = std::chrono::years(100);

// Parse a timeout in fractional seconds, as BLPOP takes it, or in milliseconds, as XREAD does.
Timeout to_timeout(Context& ctx, std::string_view seconds);
Timeout to_timeout_in_milliseconds(Context& ctx, std::string_view milliseconds);

// For a command that waits for something other than keys, such as WAIT. Called each time the
// session is woken, and with `is_last` set at the timeout. Returns whether it wrote the reply.
using Poll = std::function<bool(protocol::Reply& reply, bool is_last)>;

// Whether running the command again for this key, which holds `value`, would end the wait.
using Readiness = std::function<bool(std::string_view key, const storage::Value& value)>;

// What a blocking command waits for, when it has nothing to give yet.
//
//   for (const auto key : keys) {
//     if (ctx.may_serve(key) && ctx.find<List>(key) != nullptr) return pop(ctx, key);
//   }
//   if (!ctx.block({keys, List::kType, timeout})) ctx.reply.null_array();
//
// When one of the keys changes and holds a value of `type`, the command runs again, for that key
// alone. Its reply or error then goes to the client, unless it blocks again.
struct Wait {
  Args keys;
  storage::Type type;
  Timeout timeout;
  Args request;  // the request to run on waking; if empty, the one that the client sent
  bool wake_on_removal = false;  // also wake when a key is deleted, or has another type
  Poll poll;
  // Optional, for a command such as XREAD that may find nothing new in a key of the right type.
  // Running the command again costs O(keys), so this check spares the runs that would block again.
  Readiness is_ready;
  // Whether the passing of time can make a key ready. Each key is then checked at every tick.
  bool depends_on_clock = false;
};

}  // namespace cairn::server
