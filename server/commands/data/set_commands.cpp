#include "server/commands/data/data_commands.hpp"
#include "server/commands/data/erasing.hpp"
#include "server/commands/data/sampling.hpp"
#include "server/commands/data/scan.hpp"
#include "server/commands/data/storing.hpp"
#include "server/table/arguments.hpp"
#include "server/table/command_table.hpp"
#include "server/table/context.hpp"
#include "storage/types/set.hpp"

namespace cairn::server {
namespace {

using storage::Set;
using Sets = std::vector<const Set*>;  // null for an absent key

std::size_t size_of(const Set* set) {
  return set != nullptr ? set->size() : 0;
}

bool has(const Set* set, std::string_view member) {
  return set != nullptr && set->contains(member);
}

void reply_with_members(Context& ctx, const Set* set) {
  ctx.reply.set(size_of(set));
  if (set != nullptr) set->for_each([&](std::string_view member) { ctx.reply.bulk(member); });
}

void sadd(Context& ctx, Args args) {
  auto set = ctx.edit<Set>(args[0]);
  std::size_t added = 0;
  for (const std::string_view member : args.subspan(1)) added += set.insert(member) ? 1 : 0;
  if (added > 0) ctx.changed("sadd", args[0]);
  ctx.reply.count(added);
}

void smove(Context& ctx, Args args) {
  const auto* source = ctx.find<Set>(args[0]);
  if (source == nullptr) return ctx.reply.integer(0);
  ctx.find<Set>(args[1]);
  if (ctx.has_failed()) return;
  const bool is_member = source->contains(args[2]);
  ctx.reply.integer(is_member ? 1 : 0);
  if (!is_member || args[0] == args[1]) return;
  ctx.edit<Set>(args[0]).erase(args[2]);
  ctx.changed("srem", args[0]);
  if (ctx.edit<Set>(args[1]).insert(args[2])) ctx.changed("sadd", args[1]);
}

void spop(Context& ctx, Args args) {
  if (args.size() > 2) return ctx.fail(syntax_error());
  const std::size_t wanted = args.size() == 2 ? to_count(ctx, args[1]) : 1;
  const auto* set = ctx.find<Set>(args[0]);
  const std::size_t count = std::min(wanted, size_of(set));
  if (args.size() == 2) ctx.reply.set(count);
  if (args.size() == 1 && count == 0) ctx.reply.null();
  if (count == 0) return;

  auto editor = ctx.edit<Set>(args[0]);
  sample(ctx, *set, count, Repeats::no, [&](std::string_view member) {
    ctx.reply.bulk(member);
    editor.erase(member);
    ctx.pinned_effect({"SREM", args[0], member});
  });
  ctx.changed("spop", args[0]);
}

void srandmember(Context& ctx, Args args) {
  if (args.size() > 2) return ctx.fail(syntax_error());
  if (args.size() == 1) return reply_with_one(ctx, ctx.find<Set>(args[0]));
  const SampleOptions options(ctx, args.subspan(1), "");
  reply_with_sample(ctx, ctx.find<Set>(args[0]), options,
                    [&](std::string_view member) { ctx.reply.bulk(member); });
}

void scard(Context& ctx, Args args) {
  ctx.reply.count(size_of(ctx.find<Set>(args[0])));
}

void sismember(Context& ctx, Args args) {
  ctx.reply.integer(has(ctx.find<Set>(args[0]), args[1]) ? 1 : 0);
}

void smismember(Context& ctx, Args args) {
  const auto* set = ctx.find<Set>(args[0]);
  ctx.reply.array(args.size() - 1);
  for (const std::string_view member : args.subspan(1)) ctx.reply.integer(has(set, member) ? 1 : 0);
}

void smembers(Context& ctx, Args args) {
  reply_with_members(ctx, ctx.find<Set>(args[0]));
}

void sscan(Context& ctx, Args args) {
  const std::uint64_t cursor = to_cursor(ctx, args[1]);
  const auto* set = ctx.find<Set>(args[0]);
  ScanReply page(ctx);
  if (set == nullptr) return page.finish(0);
  const ScanOptions options(ctx, args.subspan(2), ScanOf::members);
  if (ctx.has_failed()) return;
  page.finish(set->scan(cursor, options.count, [&](std::string_view member) {
    if (options.matches(member)) page.add(member);
  }));
}

Sets find_sets(Context& ctx, Args keys) {
  Sets sets;
  for (const std::string_view key : keys) sets.push_back(ctx.find<Set>(key));
  if (ctx.has_failed()) sets.assign(1, nullptr);
  return sets;
}

// Visits the members that all the sets have, and counts them up to `limit` unless that is 0.
std::size_t visit_common(Sets sets, std::size_t limit, Set::Visit visit) {
  std::ranges::sort(sets, {}, [](const Set* set) { return std::pair(size_of(set), set); });
  sets.erase(std::ranges::unique(sets).begin(), sets.end());
  if (sets[0] == nullptr) return 0;
  return count_up_to(limit, *sets[0], [&](std::string_view member) {
    const bool is_common =
        std::all_of(sets.begin() + 1, sets.end(), [&](auto* set) { return has(set, member); });
    if (is_common) visit(member);
    return is_common;
  });
}

void intersect(const Sets& sets, Set::Editor& result) {
  visit_common(sets, 0, [&](std::string_view member) { result.insert(member); });
}

void unite(const Sets& sets, Set::Editor& result) {
  for (const Set* set : std::set(sets.begin(), sets.end())) {
    if (set != nullptr) set->for_each([&](std::string_view member) { result.insert(member); });
  }
}

// Probes the sets that are at least as large as the first, and iterates over the smaller ones.
void subtract(const Sets& sets, Set::Editor& result) {
  if (sets[0] == nullptr) return;
  Sets larger;
  Sets smaller;
  for (const Set* set : std::set(sets.begin() + 1, sets.end())) {
    if (set != nullptr) (set->size() >= sets[0]->size() ? larger : smaller).push_back(set);
  }
  sets[0]->for_each([&](std::string_view member) {
    if (std::ranges::none_of(larger, [&](auto* set) { return has(set, member); })) {
      result.insert(member);
    }
  });
  for (const Set* set : smaller) set->for_each([&](auto member) { result.erase(member); });
}

template <auto Combine>
void combine(Context& ctx, Args args) {
  NewValue<Set> result(ctx);
  Combine(find_sets(ctx, args), result.editor);
  reply_with_members(ctx, result.value.get());
}

template <auto Combine>
void combine_and_store(Context& ctx, Args args) {
  NewValue<Set> result(ctx);
  Combine(find_sets(ctx, args.subspan(1)), result.editor);
  result.store(ctx, args[0], ctx.command.name);
}

// An intersection yields no member twice, so members go straight into the reply.
void sinter(Context& ctx, Args args) {
  const auto start = ctx.reply.mark();
  const std::size_t found = visit_common(find_sets(ctx, args), 0,
                                         [&](std::string_view member) { ctx.reply.bulk(member); });
  ctx.reply.insert_header(start, &protocol::Reply::set, found);
}

void sintercard(Context& ctx, Args args) {
  const std::size_t key_count = to_count(ctx, args[0], "ERR numkeys should be greater than 0", 1);
  if (key_count >= args.size()) {
    return ctx.fail(CommandError("ERR Number of keys can't be greater than number of args"));
  }
  std::size_t limit = 0;
  for (Options options(args.subspan(1 + key_count)); !options.done();) {
    if (!options.take("LIMIT", 1)) return ctx.fail(syntax_error());
    limit = to_count(ctx, options.next(), "ERR LIMIT can't be negative");
  }
  ctx.reply.count(
      visit_common(find_sets(ctx, args.subspan(1, key_count)), limit, [](std::string_view) {}));
}

}  // namespace

void add_set_commands(CommandTable& table) {
  constexpr KeySpec kRead = key(1, kRO | kAccess);
  constexpr KeySpec kAllRead = keys(1, -1, kRO | kAccess);
  constexpr KeySpec kSources = keys(2, -1, kRO | kAccess);
  constexpr KeySpec kTaken = key(1, kRW | kAccess | kDelete);
  // clang-format off
  table.add(Group::set, {
      {"sadd", sadd, -3, kWrite | kDenyOom | kFast, {key(1, kRW | kInsert)}, "1.0.0",
       "key member [member ...]", "Add members, and count the new ones."},
      {"srem", erase_by_name<Set>, -3, kWrite | kFast, {key(1, kRW | kDelete)}, "1.0.0",
       "key member [member ...]", "Remove members."},
      {"smove", smove, 4, kWrite | kFast | kConditional, {kTaken, key(2, kRW | kInsert)}, "1.0.0",
       "source destination member", "Move a member to another set."},
      {"spop", spop, -2, kWrite | kFast | kConditional, {kTaken}, "1.0.0",
       "key [count]", "Remove members at random, and get them."},
      {"srandmember", srandmember, -2, kReadOnly, {kRead}, "1.0.0",
       "key [count]", "Pick members at random. A negative count allows repeats."},
      {"scard", scard, 2, kReadOnly | kFast, {key(1, kRO)}, "1.0.0",
       "key", "Count the members."},
      {"sismember", sismember, 3, kReadOnly | kFast, {key(1, kRO)}, "1.0.0",
       "key member", "Tell whether a set has a member."},
      {"smismember", smismember, -3, kReadOnly | kFast, {kRead}, "6.2.0",
       "key member [member ...]", "Tell which of several members a set has."},
      {"smembers", smembers, 2, kReadOnly | kUnordered, {kRead}, "1.0.0",
       "key", "Get all members."},
      {"sscan", sscan, -3, kReadOnly, {kRead}, "2.8.0",
       "key cursor [MATCH pattern] [COUNT count]", "Walk through the members, a few a call."},
      {"sinter", sinter, -2, kReadOnly | kUnordered, {kAllRead}, "1.0.0",
       "key [key ...]", "Get the members that all of the sets have."},
      {"sunion", combine<unite>, -2, kReadOnly | kUnordered, {kAllRead}, "1.0.0",
       "key [key ...]", "Get the members that any of the sets has."},
      {"sdiff", combine<subtract>, -2, kReadOnly | kUnordered, {kAllRead}, "1.0.0",
       "key [key ...]", "Get the members that only the first set has."},
      {"sinterstore", combine_and_store<intersect>, -3, kWrite | kDenyOom,
       {key(1, kRW | kUpdate), kSources}, "1.0.0",
       "destination key [key ...]", "Store the result of SINTER."},
      {"sunionstore", combine_and_store<unite>, -3, kWrite | kDenyOom,
       {key(1, kOW | kUpdate), kSources}, "1.0.0",
       "destination key [key ...]", "Store the result of SUNION."},
      {"sdiffstore", combine_and_store<subtract>, -3, kWrite | kDenyOom,
       {key(1, kOW | kUpdate), kSources}, "1.0.0",
       "destination key [key ...]", "Store the result of SDIFF."},
      {"sintercard", sintercard, -3, kReadOnly, {counted_keys(1, kRO | kAccess)}, "7.0.0",
       "numkeys key [key ...] [LIMIT limit]", "Count the members that all of the sets have."},
  });
  // clang-format on
}

}  // namespace cairn::server
