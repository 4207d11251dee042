#include "server/commands/data/deadlines.hpp"

#include <string>
#include <vector>

#include "server/table/arguments.hpp"
#include "server/table/context.hpp"

namespace cairn::server {
namespace {

CommandError invalid_time(const Context& ctx) {
  return CommandError{"ERR invalid expire time in '" + std::string(ctx.command.name) + "' command"};
}

storage::Instant deadline_of(Context& ctx, std::int64_t time, TimeForm form) {
  const std::int64_t origin = is_relative(form) ? ctx.request_time().time_since_epoch().count() : 0;
  if (__builtin_mul_overflow(time, in_seconds(form) ? 1000 : 1, &time) ||
      __builtin_add_overflow(time, origin, &time)) {
    ctx.fail(invalid_time(ctx));
  }
  return storage::Instant(std::chrono::milliseconds(time));
}

}  // namespace

storage::Instant to_deadline(Context& ctx, std::string_view text, TimeForm form) {
  return deadline_of(ctx, to_integer(ctx, text), form);
}

storage::Instant to_positive_deadline(Context& ctx, std::string_view text, TimeForm form) {
  const std::int64_t time = to_integer(ctx, text);
  if (time <= 0) ctx.fail(invalid_time(ctx));
  return deadline_of(ctx, time, form);
}

void expire_at(Context& ctx, std::string_view key, storage::Instant deadline, Args conditions) {
  if (ctx.has_come(deadline)) {
    if (!ctx.erase(key)) return;
    ctx.changed("del", key);
    return ctx.effect({"DEL", key});
  }
  if (!ctx.set_deadline(key, deadline)) return;
  ctx.changed("expire", key);
  if (!ctx.wants_effects()) return;
  const protocol::NumberText time(deadline.time_since_epoch().count());
  std::vector<std::string_view> effect{"PEXPIREAT", key, time.view()};
  effect.insert(effect.end(), conditions.begin(), conditions.end());
  ctx.effect(effect);
}

bool remove_deadline(Context& ctx, std::string_view key) {
  const storage::Record* record = ctx.find(key);
  if (record == nullptr || !record->deadline()) return false;
  ctx.set_deadline(key, std::nullopt);
  ctx.changed("persist", key);
  ctx.effect({"PERSIST", key});
  return true;
}

}  // namespace cairn::server
