// Sorted sets: single members, and the two ends.

#include <absl/container/inlined_vector.h>

#include "server/commands/data/data_commands.hpp"
#include "server/commands/data/erasing.hpp"
#include "server/commands/data/popping.hpp"
#include "server/commands/data/sampling.hpp"
#include "server/commands/data/scan.hpp"
#include "server/commands/data/scoring.hpp"
#include "server/table/arguments.hpp"
#include "server/table/command_table.hpp"
#include "server/table/context.hpp"

namespace cairn::server {
namespace {

using storage::Direction;
using storage::SortedSet;
using Item = SortedSet::Item;

constexpr EndNames kMinAndMax{"MIN", "MAX"};

bool take_rule(Options& options, ScoreRules& rules) {
  static constexpr std::pair<std::string_view, bool ScoreRules::*> kRules[] = {
      {"NX", &ScoreRules::only_new},      {"XX", &ScoreRules::only_existing},
      {"GT", &ScoreRules::only_greater},  {"LT", &ScoreRules::only_less},
      {"CH", &ScoreRules::count_changed}, {"INCR", &ScoreRules::increment},
  };
  for (const auto& [keyword, rule] : kRules) {
    if (options.take(keyword)) return rules.*rule = true;
  }
  return false;
}

void add_with_rules(Context& ctx, Args args, ScoreRules rules) {
  Options options(args.subspan(1));
  while (take_rule(options, rules)) {
  }
  const Args words = options.rest();
  if (words.empty() || words.size() % 2 != 0) return ctx.fail(syntax_error());
  if (rules.only_new && rules.only_existing) {
    return ctx.fail(CommandError("ERR XX and NX options at the same time are not compatible"));
  }
  if (int{rules.only_new} + int{rules.only_greater} + int{rules.only_less} > 1) {
    return ctx.fail(
        CommandError("ERR GT, LT, and/or NX options at the same time are not compatible"));
  }
  if (rules.increment && words.size() > 2) {
    return ctx.fail(CommandError("ERR INCR option supports a single increment-element pair"));
  }
  absl::InlinedVector<Item, 8> items;
  for (std::size_t i = 0; i < words.size() && !ctx.has_failed(); i += 2) {
    items.push_back({to_double(ctx, words[i]), words[i + 1]});
  }
  add_scores(ctx, args[0], items, rules);
}

void zadd(Context& ctx, Args args) {
  add_with_rules(ctx, args, {});
}

void zincrby(Context& ctx, Args args) {
  add_with_rules(ctx, args, {.increment = true});
}

void zcard(Context& ctx, Args args) {
  const auto* set = ctx.find<SortedSet>(args[0]);
  ctx.reply.count(set != nullptr ? set->size() : 0);
}

void write_score(Context& ctx, const SortedSet* set, std::string_view member) {
  const auto score = set != nullptr ? set->score(member) : std::nullopt;
  score ? ctx.reply_real(*score) : ctx.reply.null();
}

void zscore(Context& ctx, Args args) {
  write_score(ctx, ctx.find<SortedSet>(args[0]), args[1]);
}

void zmscore(Context& ctx, Args args) {
  const auto* set = ctx.find<SortedSet>(args[0]);
  ctx.reply.array(args.size() - 1);
  for (const std::string_view member : args.subspan(1)) write_score(ctx, set, member);
}

template <End From>
void zrank(Context& ctx, Args args) {
  const bool with_score = args.size() > 2;
  if (args.size() > 3) return ctx.fail(protocol::wrong_arity(ctx.command.name));
  if (with_score && !protocol::equals_ignoring_case(args[2], "WITHSCORE")) {
    return ctx.fail(ctx.spelling() == Spelling::redis_7 ? protocol::wrong_arity(ctx.command.name)
                                                        : syntax_error());
  }
  const auto* set = ctx.find<SortedSet>(args[0]);
  const auto rank = set != nullptr ? set->rank(args[1]) : std::nullopt;
  if (!rank) return with_score ? ctx.reply.null_array() : ctx.reply.null();
  if (with_score) ctx.reply.array(2);
  ctx.reply.count(From == End::front ? *rank : set->size() - 1 - *rank);
  if (with_score) write_score(ctx, set, args[1]);
}

void zrandmember(Context& ctx, Args args) {
  if (args.size() == 1) return reply_with_one(ctx, ctx.find<SortedSet>(args[0]));
  const SampleOptions options(ctx, args.subspan(1), "WITHSCORES");
  reply_with_sample(ctx, ctx.find<SortedSet>(args[0]), options,
                    [&](Item item) { write_member(ctx, item, Scores{options.with_values}); });
}

void zscan(Context& ctx, Args args) {
  const std::uint64_t cursor = to_cursor(ctx, args[1]);
  const auto* set = ctx.find<SortedSet>(args[0]);
  ScanReply page(ctx);
  if (set == nullptr) return page.finish(0);
  const ScanOptions options(ctx, args.subspan(2), ScanOf::scored_members);
  if (ctx.has_failed()) return;
  // Even the newer servers write 17 digits when they scan a large sorted set.
  const auto digits = set->encoding() == "listpack" ? ctx.digits() : protocol::Digits::seventeen;
  page.finish(set->scan(cursor, options.count, [&](Item item) {
    if (!options.matches(item.member)) return;
    page.add(item.member);
    if (!options.only_names) page.add(protocol::NumberText(item.score, digits).view());
  }));
}

// How a reply wraps each member and its score: not at all, by Reply::pair(), or in an array.
enum class Framing : std::uint8_t { none, pair, array };

// The key must hold a sorted set of at least `count` members.
void pop_scored_from(Context& ctx, std::string_view key, End end, std::size_t count,
                     Framing framing) {
  if (count == 0) return;
  auto editor = ctx.edit<SortedSet>(key);
  const bool lowest = end == End::front;
  const std::size_t first = lowest ? 0 : editor.sorted_set().size() - count;
  const Direction direction = lowest ? Direction::forward : Direction::backward;
  editor.sorted_set().for_range(first, count, direction, [&](Item item) {
    if (framing == Framing::pair) ctx.reply.pair();
    if (framing == Framing::array) ctx.reply.array(2);
    ctx.reply.bulk(item.member);
    ctx.reply_real(item.score);
    ctx.pinned_effect({"ZREM", key, item.member});
  });
  editor.erase_range(first, count);
  ctx.changed(lowest ? "zpopmin" : "zpopmax", key);
}

template <End Which>
void zpop(Context& ctx, Args args) {
  if (args.size() > 2) return ctx.fail(syntax_error());
  const bool counted = args.size() == 2;
  const std::size_t wanted = counted ? to_count(ctx, args[1]) : 1;
  const auto* set = ctx.find<SortedSet>(args[0]);
  const std::size_t count = set != nullptr ? std::min(wanted, set->size()) : 0;
  counted ? ctx.reply.pairs(count) : ctx.reply.array(2 * count);
  pop_scored_from(ctx, args[0], Which, count, counted ? Framing::pair : Framing::none);
}

template <End Which>
void bzpop(Context& ctx, Args args) {
  const auto key = await_first_to_pop<SortedSet>(ctx, args.first(args.size() - 1),
                                                 to_pop_timeout(ctx, args.back()));
  if (!key) return;
  ctx.reply.array(3);
  ctx.reply.bulk(*key);
  pop_scored_from(ctx, *key, Which, 1, Framing::none);
}

void pop_many(Context& ctx, std::string_view key, const MultiPop& order) {
  const std::size_t count = std::min(order.count, ctx.find<SortedSet>(key)->size());
  ctx.reply.array(2);
  ctx.reply.bulk(key);
  ctx.reply.array(count);
  pop_scored_from(ctx, key, order.end, count, Framing::array);
}

void zmpop(Context& ctx, Args args) {
  const MultiPop order(ctx, args, kMinAndMax);
  const auto key = first_to_pop<SortedSet>(ctx, order.keys);
  key ? pop_many(ctx, *key, order) : ctx.reply.null_array();
}

void bzmpop(Context& ctx, Args args) {
  const MultiPop order(ctx, args.subspan(1), kMinAndMax);
  const auto key = await_first_to_pop<SortedSet>(ctx, order.keys, to_pop_timeout(ctx, args[0]));
  if (key) pop_many(ctx, *key, order);
}

}  // namespace

void add_sorted_set_commands(CommandTable& table) {
  using enum End;
  constexpr Flags kWaits = kWrite | kNoScript | kBlocking | kFast;
  constexpr KeyUse kTaken = kRW | kAccess | kDelete;
  constexpr KeySpec kRead = key(1, kRO | kAccess);
  // clang-format off
  table.add(Group::sorted_set, {
      {"zadd", zadd, -4, kWrite | kDenyOom | kFast, {key(1, kRW | kUpdate)}, "1.2.0",
       "key [NX|XX] [GT|LT] [CH] [INCR] score member [score member ...]",
       "Add members, or change their scores."},
      {"zincrby", zincrby, 4, kWrite | kDenyOom | kFast, {key(1, kRW | kAccess | kUpdate)}, "1.2.0",
       "key increment member", "Add to a member's score."},
      {"zrem", erase_by_name<SortedSet>, -3, kWrite | kFast, {key(1, kRW | kDelete)}, "1.2.0",
       "key member [member ...]", "Remove members."},
      {"zcard", zcard, 2, kReadOnly | kFast, {key(1, kRO)}, "1.2.0",
       "key", "Count the members."},
      {"zscore", zscore, 3, kReadOnly | kFast, {kRead}, "1.2.0",
       "key member", "Get a member's score."},
      {"zmscore", zmscore, -3, kReadOnly | kFast, {kRead}, "6.2.0",
       "key member [member ...]", "Get the scores of several members."},
      {"zrank", zrank<front>, -3, kReadOnly | kFast, {kRead}, "2.0.0",
       "key member [WITHSCORE]", "Get a member's place, from the lowest score."},
      {"zrevrank", zrank<back>, -3, kReadOnly | kFast, {kRead}, "2.0.0",
       "key member [WITHSCORE]", "Get a member's place, from the highest score."},
      {"zrandmember", zrandmember, -2, kReadOnly, {kRead}, "6.2.0",
       "key [count [WITHSCORES]]", "Pick members at random. A negative count allows repeats."},
      {"zscan", zscan, -3, kReadOnly, {kRead}, "2.8.0",
       "key cursor [MATCH pattern] [COUNT count] [NOSCORES]",
       "Walk through the members, a few a call."},
      {"zpopmin", zpop<front>, -2, kWrite | kFast | kConditional, {key(1, kTaken)}, "5.0.0",
       "key [count]", "Take the members with the lowest scores."},
      {"zpopmax", zpop<back>, -2, kWrite | kFast | kConditional, {key(1, kTaken)}, "5.0.0",
       "key [count]", "Take the members with the highest scores."},
      {"bzpopmin", bzpop<front>, -3, kWaits | kConditional, {keys(1, -2, kTaken)}, "5.0.0",
       "key [key ...] timeout", "Take the lowest member of the first sorted set, or wait for one."},
      {"bzpopmax", bzpop<back>, -3, kWaits | kConditional, {keys(1, -2, kTaken)}, "5.0.0",
       "key [key ...] timeout", "Take the highest member of the first sorted set, or wait for one."},
      {"zmpop", zmpop, -4, kWrite | kConditional, {counted_keys(1, kTaken)}, "7.0.0",
       "numkeys key [key ...] MIN|MAX [COUNT count]", "Take members from the first sorted set."},
      {"bzmpop", bzmpop, -5, kWrite | kBlocking | kConditional, {counted_keys(2, kTaken)}, "7.0.0",
       "timeout numkeys key [key ...] MIN|MAX [COUNT count]", "Do ZMPOP, or wait until it can."},
  });
  // clang-format on
}

}  // namespace cairn::server
