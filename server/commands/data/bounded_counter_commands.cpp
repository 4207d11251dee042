// INCREX: an increment with bounds and an expiry, as a rate limiter needs.

#include <algorithm>
#include <cmath>
#include <limits>
#include <optional>
#include <string>

#include <fmt/core.h>

#include "server/commands/data/data_commands.hpp"
#include "server/commands/data/deadlines.hpp"
#include "server/table/arguments.hpp"
#include "server/table/command_table.hpp"
#include "server/table/context.hpp"

namespace cairn::server {
namespace {

// The two kinds of number that INCREX counts in.
struct IntegerCounter {
  using Number = std::int64_t;
  static constexpr std::string_view kEvent = "incrby";

  static Number argument(std::string_view text, std::string_view name) {
    if (const auto number = protocol::parse_integer(text)) return *number;
    throw CommandError(fmt::format("ERR {} is not an integer or out of range", name));
  }
  static Number stored(std::string_view text) { return to_integer(text); }
  static std::optional<Number> sum(Number a, Number b) {
    return __builtin_add_overflow(a, b, &a) ? std::nullopt : std::optional(a);
  }
  static std::optional<Number> difference(Number a, Number b) {
    return __builtin_sub_overflow(a, b, &a) ? std::nullopt : std::optional(a);
  }
  static std::string text(Number number) { return std::to_string(number); }
  static void write(protocol::Reply& reply, Number number) { reply.integer(number); }
};

struct FloatCounter {
  using Number = long double;
  static constexpr std::string_view kEvent = "incrbyfloat";

  static Number argument(std::string_view text, std::string_view name) {
    if (const auto number = protocol::parse_long_double(text)) return *number;
    throw CommandError(fmt::format("ERR {} is not a valid float", name));
  }
  static Number stored(std::string_view text) {
    const auto number = protocol::parse_long_double(text);
    if (!number) throw CommandError(kNotAFloat);
    if (std::isinf(*number)) throw CommandError("ERR value cannot be Infinity");
    return *number;
  }
  static std::optional<Number> sum(Number a, Number b) {
    return std::isfinite(a + b) ? std::optional(a + b) : std::nullopt;
  }
  static std::optional<Number> difference(Number a, Number b) { return sum(a, -b); }
  static std::string text(Number number) { return protocol::format_long_double(number); }
  static void write(protocol::Reply& reply, Number number) { reply.real(text(number)); }
};

// The options come in any order, and none may repeat.
struct IncrexOptions {
  explicit IncrexOptions(Args args) {
    for (Options options(args); !options.done();) {
      if (!take_arithmetic(options) && !take_expiry(options)) throw syntax_error();
    }
  }

  bool take_arithmetic(Options& options) {
    if (!increment && options.take("BYINT", 1)) {
      increment = options.next();
      IntegerCounter::argument(*increment, "Increment");
    } else if (!increment && options.take("BYFLOAT", 1)) {
      increment = options.next();
      is_float = true;
      if (std::isinf(FloatCounter::argument(*increment, "Increment")))
        throw CommandError("ERR BYFLOAT increment cannot be Infinity");
    } else if (!lower && options.take("LBOUND", 1)) {
      lower = options.next();
    } else if (!upper && options.take("UBOUND", 1)) {
      upper = options.next();
    } else {
      return !saturates && options.flag("SATURATE", saturates);
    }
    return true;
  }

  bool take_expiry(Options& options) {
    if (persists) return false;
    if (!keeps_deadline && options.flag("ENX", keeps_deadline)) return true;
    if (form) return false;
    for (const auto& [keyword, its_form] : kTimeOptions) {
      if (!options.take(keyword, 1)) continue;
      form = its_form;
      time = options.next();
      return true;
    }
    return !keeps_deadline && options.flag("PERSIST", persists);
  }

  storage::Deadline deadline(Context& ctx) const {
    if (form) return to_positive_deadline(ctx, time, *form);
    if (keeps_deadline) throw CommandError("ERR ENX flag requires an expiration");
    return std::nullopt;
  }

  std::optional<std::string_view> increment;
  bool is_float = false;
  std::optional<std::string_view> lower;
  std::optional<std::string_view> upper;
  bool saturates = false;
  std::optional<TimeForm> form;
  std::string_view time;
  bool keeps_deadline = false;  // ENX: the time is only for a key that has no deadline
  bool persists = false;
};

template <class Counter>
struct BoundedStep {
  using Number = typename Counter::Number;
  using Limits = std::numeric_limits<Number>;

  explicit BoundedStep(const IncrexOptions& options)
      : increment(Counter::argument(options.increment.value_or("1"), "Increment")),
        lower(options.lower ? Counter::argument(*options.lower, "LBOUND") : Limits::lowest()),
        upper(options.upper ? Counter::argument(*options.upper, "UBOUND") : Limits::max()),
        saturates(options.saturates) {
    if (lower > upper) throw CommandError("ERR LBOUND can't be greater than UBOUND");
  }

  // The counter's next value, or nothing if the bounds refuse the step.
  std::optional<Number> after(Number old) const {
    const std::optional<Number> sum = Counter::sum(old, increment);
    if (sum && *sum >= lower && *sum <= upper) return sum;
    if (!saturates) return std::nullopt;
    if (!sum) return increment > 0 ? upper : lower;
    return std::clamp(*sum, lower, upper);
  }

  Number increment;
  Number lower;
  Number upper;
  bool saturates;
};

// The effect of the arithmetic alone. A workspace's commit replays it, and so raises its event.
void give_increx_effect(Context& ctx, std::string_view key, const IncrexOptions& options,
                        std::string_view result, std::string_view applied) {
  if (!options.is_float) return ctx.effect({"INCRBY", key, applied});
  // The precision of a long double depends on the processor.
  if (ctx.exports_effects()) return ctx.effect({"SET", key, result, "KEEPTTL"});
  ctx.effect({"INCREX", key, "BYFLOAT", "0", "SATURATE", "LBOUND", result, "UBOUND", result});
}

template <class Counter>
void increment_within_bounds(Context& ctx, std::string_view key, const IncrexOptions& options) {
  const BoundedStep<Counter> step(options);
  storage::Deadline deadline = options.deadline(ctx);
  const storage::Record* record = ctx.find(key, storage::String::kType);
  const auto old = Counter::stored(record != nullptr ? record->text() : "0");
  const auto next = step.after(old);
  const auto applied = Counter::difference(next.value_or(old), old);
  if (!applied) throw CommandError("ERR applied increment would overflow");
  ctx.reply.array(2);
  Counter::write(ctx.reply, next.value_or(old));
  Counter::write(ctx.reply, *applied);
  if (!next) return;

  if (options.keeps_deadline && record != nullptr && record->deadline()) deadline.reset();
  if (deadline && ctx.has_come(*deadline)) return expire_at(ctx, key, *deadline);
  const std::string text = Counter::text(*next);
  record != nullptr ? ctx.replace_text(key, *record, text)
                    : ctx.set_string(key, text, std::nullopt);
  ctx.changed(Counter::kEvent, key);
  if (ctx.wants_effects()) give_increx_effect(ctx, key, options, text, Counter::text(*applied));
  if (deadline) expire_at(ctx, key, *deadline);
  if (options.persists) remove_deadline(ctx, key);
}

void increx(Context& ctx, Args args) {
  const IncrexOptions options(args.subspan(1));
  options.is_float ? increment_within_bounds<FloatCounter>(ctx, args[0], options)
                   : increment_within_bounds<IntegerCounter>(ctx, args[0], options);
}

}  // namespace

void add_bounded_counter_commands(CommandTable& table) {
  // clang-format off
  table.add(Group::string, {
      {"increx", increx, -2, kWrite | kDenyOom | kFast | kConditional,
       {key(1, kRW | kAccess | kUpdate)}, "8.8.0",
       "key [BYFLOAT increment|BYINT increment] [SATURATE] [LBOUND lower] [UBOUND upper] "
       "[EX seconds|PX milliseconds|EXAT unix-time-seconds|PXAT unix-time-milliseconds|PERSIST] "
       "[ENX]", "Add to a number within bounds, and change its expiry."},
  });
  // clang-format on
}

}  // namespace cairn::server
