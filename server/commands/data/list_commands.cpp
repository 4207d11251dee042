#include "server/commands/data/data_commands.hpp"
#include "server/commands/data/index_range.hpp"
#include "server/commands/data/popping.hpp"
#include "server/table/arguments.hpp"
#include "server/table/command_table.hpp"
#include "server/table/context.hpp"
#include "storage/types/list.hpp"

namespace cairn::server {
namespace {

using storage::Direction;
using storage::List;

constexpr EndNames kEnds{"LEFT", "RIGHT"};
constexpr EndNames kPushEvents{"lpush", "rpush"};
constexpr EndNames kPopEvents{"lpop", "rpop"};

void push_one(List::Editor list, End end, std::string_view element) {
  list.insert(end == End::front ? 0 : list.size(), element);
}

template <End Which>
void push(Context& ctx, Args args) {
  const auto list = ctx.edit<List>(args[0]);
  for (const std::string_view element : args.subspan(1)) push_one(list, Which, element);
  ctx.reply.count(list.size());
  ctx.changed(kPushEvents.of(Which), args[0]);
}

template <End Which>
void push_if_exists(Context& ctx, Args args) {
  ctx.find<List>(args[0]) != nullptr ? push<Which>(ctx, args) : ctx.reply.integer(0);
}

void reply_with(Context& ctx, const List& list, std::size_t start, std::size_t count,
                Direction direction) {
  if (count == 0) return;
  list.walk(start, direction, [&](std::string_view element) {
    ctx.reply.bulk(element);
    return --count > 0;
  });
}

// The key must hold a list. If `wanted` is given the reply is an array, and otherwise one element.
void pop_from(Context& ctx, std::string_view key, End end, std::optional<std::size_t> wanted) {
  auto editor = ctx.edit<List>(key);
  const List& list = editor.list();
  const std::size_t count = std::min(wanted.value_or(1), list.size());
  if (wanted) ctx.reply.array(count);
  if (count == 0) return;
  const bool front = end == End::front;
  reply_with(ctx, list, front ? 0 : list.size() - 1, count,
             front ? Direction::forward : Direction::backward);
  editor.erase(front ? 0 : list.size() - count, count);
  ctx.changed(kPopEvents.of(end), key);
  if (!ctx.wants_effects()) return;
  ctx.pinned_effect({kPopEvents.of(end), key, std::to_string(count)});
}

template <End Which>
void pop(Context& ctx, Args args) {
  if (args.size() > 2) return ctx.fail(protocol::wrong_arity(ctx.command.name));
  std::optional<std::size_t> count;
  if (args.size() == 2) count = to_count(ctx, args[1]);
  if (ctx.find<List>(args[0]) != nullptr) return pop_from(ctx, args[0], Which, count);
  count ? ctx.reply.null_array() : ctx.reply.null();
}

void pop_with_key(Context& ctx, std::string_view key, End end, std::optional<std::size_t> count) {
  ctx.reply.array(2);
  ctx.reply.bulk(key);
  pop_from(ctx, key, end, count);
}

template <End Which>
void blocking_pop(Context& ctx, Args args) {
  const auto key =
      await_first_to_pop<List>(ctx, args.first(args.size() - 1), to_pop_timeout(ctx, args.back()));
  if (key) pop_with_key(ctx, *key, Which, std::nullopt);
}

void lmpop(Context& ctx, Args args) {
  const MultiPop order(ctx, args, kEnds);
  const auto key = first_to_pop<List>(ctx, order.keys);
  key ? pop_with_key(ctx, *key, order.end, order.count) : ctx.reply.null_array();
}

void blmpop(Context& ctx, Args args) {
  const MultiPop order(ctx, args.subspan(1), kEnds);
  const auto key = await_first_to_pop<List>(ctx, order.keys, to_pop_timeout(ctx, args[0]));
  if (key) pop_with_key(ctx, *key, order.end, order.count);
}

// Returns false, with no reply written, if the source key is absent.
bool move_element(Context& ctx, Args keys, End from, End to) {
  const auto* source = ctx.find<List>(keys[0]);
  if (source == nullptr) return false;
  const std::size_t index = from == End::front ? 0 : source->size() - 1;
  ctx.find<List>(keys[1]);
  if (ctx.has_failed()) return false;
  const std::string element(source->at(index));
  const auto destination = ctx.edit<List>(keys[1]);
  ctx.edit<List>(keys[0]).erase(index, 1);
  push_one(destination, to, element);
  ctx.changed(kPushEvents.of(to), keys[1]);
  ctx.changed(kPopEvents.of(from), keys[0]);
  ctx.pinned_effect({"LMOVE", keys[0], keys[1], kEnds.of(from), kEnds.of(to)});
  ctx.reply.bulk(element);
  return true;
}

void move_or_block(Context& ctx, Args args, End from, End to) {
  const Timeout timeout = to_pop_timeout(ctx, args.back());
  if (move_element(ctx, args, from, to)) return;
  if (!ctx.block({args.first(1), List::kType, timeout})) ctx.reply.null();
}

void lmove(Context& ctx, Args args) {
  if (!move_element(ctx, args, kEnds.parse(ctx, args[2]), kEnds.parse(ctx, args[3])))
    ctx.reply.null();
}

void rpoplpush(Context& ctx, Args args) {
  if (!move_element(ctx, args, End::back, End::front)) ctx.reply.null();
}

void blmove(Context& ctx, Args args) {
  move_or_block(ctx, args, kEnds.parse(ctx, args[2]), kEnds.parse(ctx, args[3]));
}

void brpoplpush(Context& ctx, Args args) {
  move_or_block(ctx, args, End::back, End::front);
}

void llen(Context& ctx, Args args) {
  const auto* list = ctx.find<List>(args[0]);
  ctx.reply.count(list != nullptr ? list->size() : 0);
}

std::optional<std::size_t> to_index(Context& ctx, std::string_view text, const List& list) {
  const std::int64_t given = to_integer(ctx, text);
  const std::size_t index = static_cast<std::size_t>(given) + (given < 0 ? list.size() : 0);
  return index < list.size() ? std::optional(index) : std::nullopt;
}

void lindex(Context& ctx, Args args) {
  const auto* list = ctx.find<List>(args[0]);
  const auto index = list != nullptr ? to_index(ctx, args[1], *list) : std::nullopt;
  index ? ctx.reply.bulk(list->at(*index)) : ctx.reply.null();
}

void lset(Context& ctx, Args args) {
  const auto* list = ctx.find<List>(args[0]);
  if (list == nullptr) return ctx.fail(no_such_key());
  const auto index = to_index(ctx, args[1], *list);
  if (!index) return ctx.fail(CommandError("ERR index out of range"));
  if (ctx.has_failed()) return;
  auto editor = ctx.edit<List>(args[0]);
  editor.erase(*index, 1);
  editor.insert(*index, args[2]);
  ctx.changed("lset", args[0]);
  ctx.reply.ok();
}

void lrange(Context& ctx, Args args) {
  const std::int64_t start = to_integer(ctx, args[1]);
  const std::int64_t stop = to_integer(ctx, args[2]);
  const auto* list = ctx.find<List>(args[0]);
  if (list == nullptr) return ctx.reply.array(0);
  const auto [first, count] = clamp_range(start, stop, list->size());
  ctx.reply.array(count);
  reply_with(ctx, *list, first, count, Direction::forward);
}

void ltrim(Context& ctx, Args args) {
  const std::int64_t start = to_integer(ctx, args[1]);
  const std::int64_t stop = to_integer(ctx, args[2]);
  ctx.reply.ok();
  if (ctx.find<List>(args[0]) == nullptr) return;
  auto list = ctx.edit<List>(args[0]);
  const auto [first, count] = clamp_range(start, stop, list.size());
  list.erase(0, first);
  list.erase(count, list.size() - count);
  ctx.changed("ltrim", args[0]);
}

void linsert(Context& ctx, Args args) {
  const End side = EndNames{"BEFORE", "AFTER"}.parse(ctx, args[1]);
  const auto* list = ctx.find<List>(args[0]);
  if (list == nullptr) return ctx.reply.integer(0);
  std::size_t pivot = 0;
  list->walk(0, Direction::forward,
             [&](auto element) { return element != args[2] && ++pivot > 0; });
  if (pivot == list->size()) return ctx.reply.integer(-1);
  auto editor = ctx.edit<List>(args[0]);
  editor.insert(side == End::front ? pivot : pivot + 1, args[3]);
  ctx.reply.count(editor.size());
  ctx.changed("linsert", args[0]);
}

void lrem(Context& ctx, Args args) {
  const std::int64_t count = to_integer(ctx, args[1]);
  const auto* list = ctx.find<List>(args[0]);
  if (list == nullptr) return ctx.reply.integer(0);
  const std::size_t most = count < 0 ? -static_cast<std::size_t>(count) : count;
  const std::size_t removed =
      ctx.edit<List>(args[0]).remove(args[2], most == 0 ? list->size() : most,
                                     count < 0 ? Direction::backward : Direction::forward);
  if (removed > 0) ctx.changed("lrem", args[0]);
  // Redis 8 and Valkey refuse the lowest count, which removes every copy as 0 does.
  if (removed > 0 && count < -kMaxInteger) ctx.effect({"LREM", args[0], "0", args[2]});
  ctx.reply.count(removed);
}

struct PositionOptions {
  PositionOptions(Context& ctx, Args args) {
    for (Options options(args); !options.done();) {
      if (options.take("RANK", 1)) {
        rank = std::max(to_integer(ctx, options.next()), -kMaxInteger);
        if (rank == 0) {
          options.refuse(ctx, CommandError("ERR RANK can't be zero: use 1 to start from the first "
                                           "match, 2 from the second ... or "
                                           "use negative to start from the end of the list"));
        }
      } else if (options.take("COUNT", 1)) {
        count = to_count(ctx, options.next(), "ERR COUNT can't be negative");
      } else if (options.take("MAXLEN", 1)) {
        max_compared = to_count(ctx, options.next(), "ERR MAXLEN can't be negative");
      } else {
        options.refuse(ctx);
      }
    }
  }

  std::int64_t rank = 1;
  std::optional<std::size_t> count;  // for COUNT and MAXLEN, 0 is no limit
  std::size_t max_compared = 0;
};

void lpos(Context& ctx, Args args) {
  const PositionOptions options(ctx, args.subspan(2));
  const protocol::Reply::Mark start = ctx.reply.mark();
  std::size_t found = 0;
  if (const auto* list = ctx.find<List>(args[0])) {
    const bool forward = options.rank > 0;
    const std::size_t last = list->size() - 1;
    std::int64_t to_skip = std::abs(options.rank) - 1;
    std::size_t compared = 0;
    const auto compare = [&](std::string_view element) {
      if (element == args[1] && to_skip-- <= 0) {
        ctx.reply.count(forward ? compared : last - compared);
        if (++found == options.count.value_or(1)) return false;
      }
      return ++compared != options.max_compared;
    };
    list->walk(forward ? 0 : last, forward ? Direction::forward : Direction::backward, compare);
  }
  if (options.count) return ctx.reply.insert_header(start, &protocol::Reply::array, found);
  if (found == 0) ctx.reply.null();
}

}  // namespace

void add_list_commands(CommandTable& table) {
  using enum End;
  constexpr Flags kGrows = kWrite | kDenyOom;
  constexpr Flags kWaits = kNoScript | kBlocking;
  constexpr KeyUse kTaken = kRW | kAccess | kDelete;
  constexpr KeySpec kRead = key(1, kRO | kAccess);
  constexpr KeySpec kAddedTo = key(1, kRW | kInsert);
  const std::vector<KeySpec> moved{key(1, kTaken), key(2, kRW | kInsert)};
  // clang-format off
  table.add(Group::list, {
      {"lpush", push<front>, -3, kGrows | kFast, {kAddedTo}, "1.0.0",
       "key element [element ...]", "Add elements at the front."},
      {"rpush", push<back>, -3, kGrows | kFast, {kAddedTo}, "1.0.0",
       "key element [element ...]", "Add elements at the back."},
      {"lpushx", push_if_exists<front>, -3, kGrows | kFast | kConditional, {kAddedTo}, "2.2.0",
       "key element [element ...]", "Add elements at the front of a list that exists."},
      {"rpushx", push_if_exists<back>, -3, kGrows | kFast | kConditional, {kAddedTo}, "2.2.0",
       "key element [element ...]", "Add elements at the back of a list that exists."},
      {"lpop", pop<front>, -2, kWrite | kFast | kConditional, {key(1, kTaken)}, "1.0.0",
       "key [count]", "Take elements from the front."},
      {"rpop", pop<back>, -2, kWrite | kFast | kConditional, {key(1, kTaken)}, "1.0.0",
       "key [count]", "Take elements from the back."},
      {"blpop", blocking_pop<front>, -3, kWrite | kWaits | kConditional, {keys(1, -2, kTaken)}, "2.0.0",
       "key [key ...] timeout", "Take the front element of the first list, or wait for one."},
      {"brpop", blocking_pop<back>, -3, kWrite | kWaits | kConditional, {keys(1, -2, kTaken)}, "2.0.0",
       "key [key ...] timeout", "Take the back element of the first list, or wait for one."},
      {"lmpop", lmpop, -4, kWrite | kConditional, {counted_keys(1, kTaken)}, "7.0.0",
       "numkeys key [key ...] LEFT|RIGHT [COUNT count]", "Take elements from the first list."},
      {"blmpop", blmpop, -5, kWrite | kBlocking | kConditional, {counted_keys(2, kTaken)}, "7.0.0",
       "timeout numkeys key [key ...] LEFT|RIGHT [COUNT count]", "Do LMPOP, or wait until it can."},
      {"lmove", lmove, 5, kGrows | kConditional, moved, "6.2.0",
       "source destination LEFT|RIGHT LEFT|RIGHT", "Move an element between the ends of lists."},
      {"blmove", blmove, 6, kGrows | kWaits | kConditional, moved, "6.2.0",
       "source destination LEFT|RIGHT LEFT|RIGHT timeout", "Do LMOVE, or wait until it can."},
      {"rpoplpush", rpoplpush, 3, kGrows | kConditional, moved, "1.2.0",
       "source destination", "An older form of LMOVE with RIGHT LEFT."},
      {"brpoplpush", brpoplpush, 4, kGrows | kWaits | kConditional, moved, "2.2.0",
       "source destination timeout", "An older form of BLMOVE with RIGHT LEFT."},
      {"llen", llen, 2, kReadOnly | kFast, {key(1, kRO)}, "1.0.0",
       "key", "Count the elements."},
      {"lindex", lindex, 3, kReadOnly, {kRead}, "1.0.0",
       "key index", "Get the element at an index."},
      {"lrange", lrange, 4, kReadOnly, {kRead}, "1.0.0",
       "key start stop", "Get the elements between two indexes."},
      {"lpos", lpos, -3, kReadOnly, {kRead}, "6.0.6",
       "key element [RANK rank] [COUNT num-matches] [MAXLEN len]", "Find an element's indexes."},
      {"lset", lset, 4, kGrows, {key(1, kRW | kUpdate)}, "1.0.0",
       "key index element", "Replace the element at an index."},
      {"linsert", linsert, 5, kGrows | kConditional, {kAddedTo}, "2.2.0",
       "key BEFORE|AFTER pivot element", "Add an element beside another."},
      {"ltrim", ltrim, 4, kWrite, {key(1, kRW | kDelete)}, "1.0.0",
       "key start stop", "Keep only the elements between two indexes."},
      {"lrem", lrem, 4, kWrite, {key(1, kRW | kDelete)}, "1.0.0",
       "key count element", "Remove copies of an element: from the back if count is negative."},
  });
  // clang-format on
}

}  // namespace cairn::server
