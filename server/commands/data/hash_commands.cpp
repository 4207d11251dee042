#include "server/commands/data/data_commands.hpp"
#include "server/commands/data/hashing.hpp"
#include "server/commands/data/increments.hpp"
#include "server/commands/data/sampling.hpp"
#include "server/commands/data/scan.hpp"
#include "server/table/arguments.hpp"
#include "server/table/command_table.hpp"
#include "server/table/context.hpp"
#include "storage/types/hash.hpp"

namespace cairn::server {
namespace {

using storage::Hash;
using storage::Pair;

std::optional<storage::TimedValue> find_timed_field(Context& ctx, Args args) {
  const auto hash = find_hash(ctx, args[0]);
  return hash ? hash->find_timed(args[1]) : std::nullopt;
}

std::optional<std::string_view> find_field(Context& ctx, Args args) {
  const auto value = find_timed_field(ctx, args);
  return value ? std::optional(value->text) : std::nullopt;
}

void set_field(Context& ctx, Args args, storage::TimedValue value, std::string_view event) {
  if (ctx.has_failed()) return;
  edit_hash(ctx, args[0], args.subspan(1, 1)).set(args[1], value.text, value.deadline);
  ctx.changed(event, args[0]);
}

// Returns how many of the fields are new.
std::size_t set_fields(Context& ctx, Args args) {
  if (args.size() % 2 == 0)
    return failed(ctx, protocol::wrong_arity(ctx.command.name), std::size_t{0});
  auto hash = edit_hash(ctx, args[0], args.subspan(1), 2);
  if (ctx.has_failed()) return 0;
  std::size_t added = 0;
  for (std::size_t i = 1; i < args.size(); i += 2) added += hash.set(args[i], args[i + 1]) ? 1 : 0;
  ctx.changed("hset", args[0]);
  return added;
}

void hset(Context& ctx, Args args) {
  ctx.reply.count(set_fields(ctx, args));
}

void hmset(Context& ctx, Args args) {
  set_fields(ctx, args);
  ctx.reply.ok();
}

void hsetnx(Context& ctx, Args args) {
  if (find_field(ctx, args)) return ctx.reply.integer(0);
  set_field(ctx, args, {args[2]}, "hset");
  ctx.reply.integer(1);
}

void hincrby(Context& ctx, Args args) {
  const std::int64_t increment = to_integer(ctx, args[2]);
  const auto [old, deadline] = find_timed_field(ctx, args).value_or(storage::TimedValue{"0"});
  const auto value = protocol::parse_integer(old);
  if (!value) return ctx.fail(CommandError("ERR hash value is not an integer"));
  const std::int64_t sum = checked_sum(ctx, *value, increment);
  set_field(ctx, args, {protocol::NumberText(sum).view(), deadline}, "hincrby");
  ctx.reply.integer(sum);
}

void hincrbyfloat(Context& ctx, Args args) {
  const long double increment = to_long_double(ctx, args[2]);
  if (std::isinf(increment)) return ctx.fail(CommandError("ERR value is NaN or Infinity"));
  const auto [text, deadline] = find_timed_field(ctx, args).value_or(storage::TimedValue{"0"});
  const auto old = protocol::parse_long_double(text);
  if (!old) return ctx.fail(CommandError("ERR hash value is not a float"));
  const std::string sum = protocol::format_long_double(checked_sum(ctx, *old, increment));
  set_field(ctx, args, {sum, deadline}, "hincrbyfloat");
  // Replicate the sum, since the precision of a long double depends on the processor.
  if (ctx.exports_effects()) {
    ctx.effect({"HSET", args[0], args[1], sum});
    if (deadline) give_fields_effect(ctx, "HPEXPIREAT", args[0], deadline, args.subspan(1, 1));
  }
  ctx.reply.bulk(sum);
}

void hdel(Context& ctx, Args args) {
  auto hash = edit_existing_hash(ctx, args[0], args.subspan(1));
  if (!hash) return ctx.reply.integer(0);
  std::size_t removed = 0;
  for (const std::string_view field : args.subspan(1)) removed += hash->erase(field) ? 1 : 0;
  if (removed > 0) ctx.changed("hdel", args[0]);
  ctx.reply.count(removed);
}

void hget(Context& ctx, Args args) {
  ctx.reply.bulk_or_null(find_field(ctx, args));
}

void hmget(Context& ctx, Args args) {
  const auto hash = find_hash(ctx, args[0]);
  if (ctx.has_failed()) return;
  ctx.reply.array(args.size() - 1);
  for (const std::string_view field : args.subspan(1)) {
    ctx.reply.bulk_or_null(hash ? hash->find(field) : std::nullopt);
  }
}

void hexists(Context& ctx, Args args) {
  ctx.reply.integer(find_field(ctx, args) ? 1 : 0);
}

void hstrlen(Context& ctx, Args args) {
  ctx.reply.count(find_field(ctx, args).value_or("").size());
}

void hlen(Context& ctx, Args args) {
  const auto hash = find_hash(ctx, args[0]);
  ctx.reply.count(hash ? hash->size() : 0);
}

void hgetall(Context& ctx, Args args) {
  const auto hash = find_hash(ctx, args[0]);
  if (!hash) return ctx.reply.map(0);
  ctx.reply.map(hash->size());
  hash->for_each([&](Pair field) {
    ctx.reply.bulk(field.name);
    ctx.reply.bulk(field.value);
  });
}

template <std::string_view Pair::* Part>
void list_all(Context& ctx, Args args) {
  const auto hash = find_hash(ctx, args[0]);
  if (!hash) return ctx.reply.array(0);
  ctx.reply.array(hash->size());
  hash->for_each([&](Pair field) { ctx.reply.bulk(field.*Part); });
}

void hrandfield(Context& ctx, Args args) {
  std::optional<Hash::View> hash;
  Hash survivors;
  const auto find = [&]() -> const Hash::View* {
    // A pick is tried again if it meets an expired field, so where nearly all are, copy the rest.
    constexpr std::size_t kMostTries = 64;
    hash = find_hash(ctx, args[0]);
    if (hash && hash->size() * kMostTries < hash->size_with_hidden()) {
      hash->for_each([&](Pair field) { Hash::Editor(survivors, {}).set(field.name, field.value); });
      hash = survivors.at(storage::Instant::min());
    }
    return hash && hash->size() > 0 ? &*hash : nullptr;
  };
  if (args.size() == 1) return reply_with_one(ctx, find());
  const SampleOptions options(ctx, args.subspan(1), "WITHVALUES");
  reply_with_sample(ctx, find(), options, [&](Pair field) {
    if (options.with_values) ctx.reply.pair();
    ctx.reply.bulk(field.name);
    if (options.with_values) ctx.reply.bulk(field.value);
  });
}

void hscan(Context& ctx, Args args) {
  const std::uint64_t cursor = to_cursor(ctx, args[1]);
  const auto hash = find_hash(ctx, args[0]);
  ScanReply page(ctx);
  if (!hash) return page.finish(0);
  const ScanOptions options(ctx, args.subspan(2), ScanOf::fields);
  if (ctx.has_failed()) return;
  page.finish(hash->scan(cursor, options.count, [&](Pair field) {
    if (!options.matches(field.name)) return;
    page.add(field.name);
    if (!options.only_names) page.add(field.value);
  }));
}

}  // namespace

void add_hash_commands(CommandTable& table) {
  constexpr Flags kGrows = kWrite | kDenyOom | kFast;
  constexpr KeySpec kRead = key(1, kRO | kAccess);
  // clang-format off
  table.add(Group::hash, {
      {"hset", hset, -4, kGrows, {key(1, kRW | kUpdate)}, "2.0.0",
       "key field value [field value ...]", "Set fields, and count the new ones."},
      {"hmset", hmset, -4, kGrows, {key(1, kRW | kUpdate)}, "2.0.0",
       "key field value [field value ...]", "Set fields. An older form of HSET."},
      {"hsetnx", hsetnx, 4, kGrows | kConditional, {key(1, kRW | kInsert)}, "2.0.0",
       "key field value", "Set a field if it is absent."},
      {"hincrby", hincrby, 4, kGrows, {key(1, kRW | kAccess | kUpdate)}, "2.0.0",
       "key field increment", "Add to the integer in a field."},
      {"hincrbyfloat", hincrbyfloat, 4, kGrows, {key(1, kRW | kAccess | kUpdate)}, "2.6.0",
       "key field increment", "Add to the floating-point number in a field."},
      {"hdel", hdel, -3, kWrite | kFast, {key(1, kRW | kDelete)}, "2.0.0",
       "key field [field ...]", "Delete fields."},
      {"hget", hget, 3, kReadOnly | kFast, {kRead}, "2.0.0",
       "key field", "Get a field's value."},
      {"hmget", hmget, -3, kReadOnly | kFast, {kRead}, "2.0.0",
       "key field [field ...]", "Get the values of several fields."},
      {"hexists", hexists, 3, kReadOnly | kFast, {key(1, kRO)}, "2.0.0",
       "key field", "Tell whether a field exists."},
      {"hstrlen", hstrlen, 3, kReadOnly | kFast, {key(1, kRO)}, "3.2.0",
       "key field", "Get the length of a field's value."},
      {"hlen", hlen, 2, kReadOnly | kFast, {key(1, kRO)}, "2.0.0",
       "key", "Count the fields."},
      {"hgetall", hgetall, 2, kReadOnly | kUnorderedPairs, {kRead}, "2.0.0",
       "key", "Get all fields and their values."},
      {"hkeys", list_all<&Pair::name>, 2, kReadOnly, {kRead}, "2.0.0",
       "key", "Get the names of all fields."},
      {"hvals", list_all<&Pair::value>, 2, kReadOnly, {kRead}, "2.0.0",
       "key", "Get the values of all fields."},
      {"hrandfield", hrandfield, -2, kReadOnly, {kRead}, "6.2.0",
       "key [count [WITHVALUES]]", "Pick fields at random. A negative count allows repeats."},
      {"hscan", hscan, -3, kReadOnly, {kRead}, "2.8.0",
       "key cursor [MATCH pattern] [COUNT count] [NOVALUES]",
       "Walk through the fields, a few a call."},
  });
  // clang-format on
}

}  // namespace cairn::server
