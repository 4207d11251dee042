#include <limits>
#include <string>

#include "server/commands/data/data_commands.hpp"
#include "server/commands/data/increments.hpp"
#include "server/table/arguments.hpp"
#include "server/table/command_table.hpp"
#include "server/table/context.hpp"

// INCR and its like. In a workspace the effect is the increment itself, and not a SET of the sum,
// so that increments add up when they are replayed on newer data.
namespace cairn::server {
namespace {

using storage::Record;

void store_number(Context& ctx, std::string_view key, const Record* old, std::string_view number) {
  old != nullptr ? ctx.replace_text(key, *old, number) : ctx.set_string(key, number, std::nullopt);
}

void add(Context& ctx, std::string_view key, std::int64_t increment) {
  const Record* old = ctx.find(key, storage::String::kType);
  const auto value = old != nullptr ? protocol::parse_integer(old->text()) : 0;
  if (!value) return ctx.fail(CommandError(kNotAnInteger));
  const std::int64_t sum = checked_sum(ctx, *value, increment);
  store_number(ctx, key, old, protocol::NumberText(sum).view());
  ctx.changed("incrby", key);
  ctx.reply.integer(sum);
}

void incr(Context& ctx, Args args) {
  add(ctx, args[0], 1);
}

void decr(Context& ctx, Args args) {
  add(ctx, args[0], -1);
}

void incrby(Context& ctx, Args args) {
  add(ctx, args[0], to_integer(ctx, args[1]));
}

void decrby(Context& ctx, Args args) {
  const std::int64_t decrement = to_integer(ctx, args[1]);
  if (decrement == std::numeric_limits<std::int64_t>::min()) {
    return ctx.fail(CommandError("ERR decrement would overflow"));
  }
  add(ctx, args[0], -decrement);
}

void incrbyfloat(Context& ctx, Args args) {
  const Record* old = ctx.find(args[0], storage::String::kType);
  const auto value = old != nullptr ? protocol::parse_long_double(old->text()) : 0;
  if (!value) return ctx.fail(CommandError(kNotAFloat));
  const std::string sum =
      protocol::format_long_double(checked_sum(ctx, *value, to_long_double(ctx, args[1])));
  ctx.reply.bulk(sum);
  store_number(ctx, args[0], old, sum);
  ctx.changed("incrbyfloat", args[0]);
  // Replicate the sum, since the precision of a long double depends on the processor.
  if (ctx.exports_effects()) ctx.effect({"SET", args[0], sum, "KEEPTTL"});
}

}  // namespace

void add_counter_commands(CommandTable& table) {
  constexpr Flags kFlags = kWrite | kDenyOom | kFast;
  constexpr KeySpec kCounter = key(1, kRW | kAccess | kUpdate);
  // clang-format off
  table.add(Group::string, {
      {"incr", incr, 2, kFlags, {kCounter}, "1.0.0",
       "key", "Add one to an integer."},
      {"decr", decr, 2, kFlags, {kCounter}, "1.0.0",
       "key", "Subtract one from an integer."},
      {"incrby", incrby, 3, kFlags, {kCounter}, "1.0.0",
       "key increment", "Add to an integer."},
      {"decrby", decrby, 3, kFlags, {kCounter}, "1.0.0",
       "key decrement", "Subtract from an integer."},
      {"incrbyfloat", incrbyfloat, 3, kFlags, {kCounter}, "2.6.0",
       "key increment", "Add to a floating-point number."},
  });
  // clang-format on
}

}  // namespace cairn::server
