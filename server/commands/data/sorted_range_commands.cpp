// Sorted sets: ranges by rank, by score and by member.

#include <string>

#include "server/commands/data/data_commands.hpp"
#include "server/commands/data/index_range.hpp"
#include "server/commands/data/scoring.hpp"
#include "server/commands/data/storing.hpp"
#include "server/table/arguments.hpp"
#include "server/table/command_table.hpp"
#include "server/table/context.hpp"

namespace cairn::server {
namespace {

using storage::Direction;
using storage::SortedSet;
using Item = SortedSet::Item;

enum class By : std::uint8_t { rank, score, lex };

// One end of a range of scores or of members.
struct Bound {
  Bound() = default;
  Bound(Context& ctx, std::string_view text, By kind) : by(kind), is_open(text.starts_with('(')) {
    if (by == By::score) {
      const auto number = protocol::parse_loose_double(text.substr(is_open ? 1 : 0));
      if (!number) ctx.fail(CommandError("ERR min or max is not a float"));
      score = number.value_or(0);
    } else if (text == "-" || text == "+") {
      infinity = text == "-" ? -1 : 1;
    } else if (is_open || text.starts_with('[')) {
      member = text.substr(1);
    } else {
      ctx.fail(CommandError("ERR min or max not valid string range item"));
    }
  }

  // The number of items below this bound, or with `with_equal`, at or below it.
  std::size_t rank_in(const SortedSet& set, bool with_equal) const {
    if (infinity != 0) return infinity < 0 ? 0 : set.size();
    return set.count_while([&](Item item) {
      const auto order = by == By::score ? item.score <=> score : item.member <=> member;
      return with_equal ? std::is_lteq(order) : std::is_lt(order);
    });
  }

  By by = By::score;
  bool is_open = false;
  int infinity = 0;
  double score = 0;
  std::string_view member;
};

// A range as a command gives it. Going backward, ranks count from the back and scores start high.
class Range {
 public:
  Range(Context& ctx, std::string_view from, std::string_view to, By by,
        Direction direction = Direction::forward)
      : by_(by), backward_(direction == Direction::backward) {
    if (by == By::rank) {
      start_ = to_integer(ctx, from);
      stop_ = to_integer(ctx, to);
    } else {
      min_ = Bound(ctx, backward_ ? to : from, by);
      max_ = Bound(ctx, backward_ ? from : to, by);
    }
  }

  IndexRange ranks_in(const SortedSet& set) const {
    if (by_ == By::rank) {
      const auto [first, count] = clamp_range(start_, stop_, set.size());
      return {backward_ ? set.size() - first - count : first, count};
    }
    const std::size_t first = min_.rank_in(set, min_.is_open);
    return {first, std::max(first, max_.rank_in(set, !max_.is_open)) - first};
  }

 private:
  By by_;
  bool backward_;
  std::int64_t start_ = 0;
  std::int64_t stop_ = 0;
  Bound min_;
  Bound max_;
};

// Whether this is a BYLEX range over unequal scores, whose result depends on the implementation.
bool is_ambiguous(By by, const SortedSet& set) {
  if (by != By::lex) return false;
  double lowest = 0;
  set.for_range(0, 1, Direction::forward, [&](Item item) { lowest = item.score; });
  return set.count_while([&](Item item) { return item.score <= lowest; }) < set.size();
}

// What a command's name implies, as ZREVRANGEBYSCORE implies REV and BYSCORE. Options set the rest.
struct Form {
  std::optional<By> by;
  std::optional<Direction> direction;
  bool stores = false;
};

struct RangeOptions {
  RangeOptions(Context& ctx, Args args, Form form) {
    for (Options options(args); !options.done();) {
      if (!form.stores && options.take("WITHSCORES")) {
        scores = Scores::shown;
      } else if (options.take("LIMIT", 2)) {
        offset = to_integer(ctx, options.next());
        limit = to_integer(ctx, options.next());
      } else if (!form.direction && options.take("REV")) {
        form.direction = Direction::backward;
      } else if (!form.by && options.take("BYLEX")) {
        form.by = By::lex;
      } else if (!form.by && options.take("BYSCORE")) {
        form.by = By::score;
      } else {
        options.refuse(ctx);
      }
    }
    by = form.by.value_or(By::rank);
    direction = form.direction.value_or(Direction::forward);
    check(ctx);
  }

  void check(Context& ctx) const {
    if (limit != -1 && by == By::rank) {
      ctx.fail(CommandError(
          "ERR syntax error, LIMIT is only supported in combination with either BYSCORE or BYLEX"));
    }
    if (scores == Scores::shown && by == By::lex) {
      ctx.fail(
          CommandError("ERR syntax error, WITHSCORES not supported in combination with BYLEX"));
    }
  }

  // As unsigned numbers, a negative offset skips everything and a negative limit is none.
  IndexRange limited(IndexRange all) const {
    if (by == By::rank) return all;
    const std::size_t skipped = std::min<std::size_t>(offset, all.count);
    const std::size_t count = std::min<std::size_t>(limit, all.count - skipped);
    return {all.first + (direction == Direction::forward ? skipped : all.count - skipped - count),
            count};
  }

  By by = By::rank;
  Direction direction = Direction::forward;
  Scores scores = Scores::hidden;
  std::int64_t offset = 0;
  std::int64_t limit = -1;
};

void reply_with_range(Context& ctx, Args args, Form form) {
  const RangeOptions options(ctx, args.subspan(3), form);
  const Range range(ctx, args[1], args[2], options.by, options.direction);
  const auto* set = ctx.find<SortedSet>(args[0]);
  if (set == nullptr) return ctx.reply.array(0);
  const auto [first, count] = options.limited(range.ranks_in(*set));
  start_members(ctx.reply, count, options.scores);
  set->for_range(first, count, options.direction,
                 [&](Item item) { write_member(ctx, item, options.scores); });
}

void zrange(Context& ctx, Args args) {
  reply_with_range(ctx, args, {});
}

template <By Kind, Direction Way>
void zrange_as(Context& ctx, Args args) {
  reply_with_range(ctx, args, {Kind, Way});
}

void zrangestore(Context& ctx, Args args) {
  const RangeOptions options(ctx, args.subspan(4), {.stores = true});
  const Range range(ctx, args[2], args[3], options.by, options.direction);
  NewValue<SortedSet> result(ctx);
  Replicate how = Replicate::by_request;
  if (const auto* set = ctx.find<SortedSet>(args[1])) {
    if (is_ambiguous(options.by, *set)) how = Replicate::by_result;
    const auto [first, count] = options.limited(range.ranks_in(*set));
    set->for_range(first, count, Direction::forward,
                   [&](Item item) { result.editor.set(item.member, item.score); });
  }
  result.store(ctx, args[0], "zrangestore", how);
}

IndexRange find_range(Context& ctx, Args args, By by) {
  const Range range(ctx, args[1], args[2], by);
  const auto* set = ctx.find<SortedSet>(args[0]);
  return set != nullptr ? range.ranks_in(*set) : IndexRange{};
}

template <By Kind>
void count_range(Context& ctx, Args args) {
  ctx.reply.count(find_range(ctx, args, Kind).count);
}

template <By Kind>
void remove_range(Context& ctx, Args args) {
  const auto [first, count] = find_range(ctx, args, Kind);
  ctx.reply.count(count);
  if (count == 0) return;
  const bool by_rank =
      Kind == By::lex && ctx.exports_effects() && is_ambiguous(Kind, *ctx.find<SortedSet>(args[0]));
  ctx.edit<SortedSet>(args[0]).erase_range(first, count);
  ctx.changed(ctx.command.name, args[0]);
  if (!by_rank) return;
  ctx.effect(
      {"ZREMRANGEBYRANK", args[0], std::to_string(first), std::to_string(first + count - 1)});
}

}  // namespace

void add_sorted_range_commands(CommandTable& table) {
  using enum By;
  using enum Direction;
  constexpr KeySpec kRead = key(1, kRO | kAccess);
  constexpr KeySpec kCut = key(1, kRW | kDelete);
  // clang-format off
  table.add(Group::sorted_set, {
      {"zrange", zrange, -4, kReadOnly, {kRead}, "1.2.0",
       "key start stop [BYSCORE|BYLEX] [REV] [LIMIT offset count] [WITHSCORES]",
       "Get the members in a range of ranks, scores or names."},
      {"zrangestore", zrangestore, -5, kWrite | kDenyOom,
       {key(1, kOW | kUpdate), key(2, kRO | kAccess)}, "6.2.0",
       "dst src min max [BYSCORE|BYLEX] [REV] [LIMIT offset count]", "Store the result of ZRANGE."},
      {"zrevrange", zrange_as<rank, backward>, -4, kReadOnly, {kRead}, "1.2.0",
       "key start stop [WITHSCORES]", "An older form of ZRANGE with REV."},
      {"zrangebyscore", zrange_as<score, forward>, -4, kReadOnly, {kRead}, "1.0.5",
       "key min max [WITHSCORES] [LIMIT offset count]", "An older form of ZRANGE with BYSCORE."},
      {"zrevrangebyscore", zrange_as<score, backward>, -4, kReadOnly, {kRead}, "2.2.0",
       "key max min [WITHSCORES] [LIMIT offset count]", "An older form of ZRANGE with BYSCORE REV."},
      {"zrangebylex", zrange_as<lex, forward>, -4, kReadOnly, {kRead}, "2.8.9",
       "key min max [LIMIT offset count]", "An older form of ZRANGE with BYLEX."},
      {"zrevrangebylex", zrange_as<lex, backward>, -4, kReadOnly, {kRead}, "2.8.9",
       "key max min [LIMIT offset count]", "An older form of ZRANGE with BYLEX REV."},
      {"zcount", count_range<score>, 4, kReadOnly | kFast, {kRead}, "2.0.0",
       "key min max", "Count the members in a range of scores."},
      {"zlexcount", count_range<lex>, 4, kReadOnly | kFast, {kRead}, "2.8.9",
       "key min max", "Count the members in a range of names."},
      {"zremrangebyrank", remove_range<rank>, 4, kWrite, {kCut}, "2.0.0",
       "key start stop", "Remove the members in a range of ranks."},
      {"zremrangebyscore", remove_range<score>, 4, kWrite, {kCut}, "1.2.0",
       "key min max", "Remove the members in a range of scores."},
      {"zremrangebylex", remove_range<lex>, 4, kWrite, {kCut}, "2.8.9",
       "key min max", "Remove the members in a range of names."},
  });
  // clang-format on
}

}  // namespace cairn::server
