#include <algorithm>
#include <limits>
#include <optional>
#include <string>
#include <vector>

#include <fmt/core.h>

#include "server/commands/data/data_commands.hpp"
#include "server/commands/data/index_range.hpp"
#include "server/table/arguments.hpp"
#include "server/table/command_table.hpp"
#include "server/table/context.hpp"
#include "storage/types/bitmap.hpp"

namespace cairn::server {
namespace {

namespace bitmap = storage::bitmap;
using protocol::equals_ignoring_case;

// Parses a bit offset. `text` counts in steps of `unit` bits, as BITFIELD's "#n" does.
std::size_t to_offset(Context& ctx, std::string_view text, unsigned unit = 1) {
  constexpr const char* kError = "ERR bit offset is not an integer or out of range";
  std::int64_t offset = to_integer(ctx, text, kError);
  if (offset < 0 || __builtin_mul_overflow(offset, unit, &offset) ||
      static_cast<std::size_t>(offset) / 8 >= ctx.max_string_bytes()) {
    return failed(ctx, CommandError(kError), std::size_t{0});
  }
  return offset;
}

void getbit(Context& ctx, Args args) {
  const bitmap::Field bit{to_offset(ctx, args[1])};
  ctx.reply.count(bitmap::read(ctx.find_string(args[0]).value_or(""), bit));
}

void setbit(Context& ctx, Args args) {
  const bitmap::Field bit{to_offset(ctx, args[1])};
  const std::uint64_t value =
      to_integer_between(ctx, args[2], 0, 1, "ERR bit is not an integer or out of range");
  ctx.find_string(args[0]);
  if (ctx.has_failed()) return;
  auto string = ctx.edit_string(args[0], bit.bytes_needed());
  const std::uint64_t old = bitmap::read(string.text(), bit);
  ctx.reply.count(old);
  if (old == value && bit.bytes_needed() <= string.text().size()) return;
  bitmap::write(string, bit, value);
  ctx.changed("setbit", args[0]);
}

// Parses BIT or BYTE, and returns the unit's size in bits.
std::size_t to_unit(Context& ctx, std::string_view text) {
  if (equals_ignoring_case(text, "BIT")) return 1;
  if (equals_ignoring_case(text, "BYTE")) return 8;
  return failed(ctx, syntax_error(), 8);
}

// [start [end [BYTE|BIT]]]
struct BitRangeOptions {
  BitRangeOptions(Context& ctx, Args args) : has_stop(args.size() > 1) {
    if (args.size() > 3) ctx.fail(syntax_error());
    if (!args.empty()) start = to_integer(ctx, args[0]);
    if (has_stop) stop = to_integer(ctx, args[1]);
    if (args.size() > 2) unit = to_unit(ctx, args[2]);
  }

  bitmap::Range in(std::string_view bytes, decltype(clamp_range)& clamp) const {
    const auto [first, count] = clamp(start, stop, bytes.size() * 8 / unit);
    return {first * unit, (first + count) * unit};
  }

  bool has_stop;
  std::int64_t start = 0;
  std::int64_t stop = -1;
  std::size_t unit = 8;
};

void bitcount(Context& ctx, Args args) {
  const BitRangeOptions options(ctx, args.subspan(1));
  const std::string_view bytes = ctx.find_string(args[0]).value_or("");
  ctx.reply.count(bitmap::count(bytes, options.in(bytes, clamp_string_range)));
}

void bitpos(Context& ctx, Args args) {
  const std::int64_t bit = to_integer(ctx, args[1]);
  if (bit != 0 && bit != 1) return ctx.fail(CommandError("ERR The bit argument must be 1 or 0."));
  // If the end and the unit are both bad, Redis reports the unit.
  if (args.size() == 5 && protocol::parse_integer(args[2])) to_unit(ctx, args[4]);
  const BitRangeOptions options(ctx, args.subspan(2));
  const auto bytes = ctx.find_string(args[0]);
  if (!bytes) return ctx.reply.integer(bit == 1 ? -1 : 0);
  const bitmap::Range range = options.in(*bytes, clamp_both_ends);

  if (const auto found = bitmap::find(*bytes, range, bit == 1)) return ctx.reply.count(*found);
  // Without an end offset, the string counts as padded with zeros, as in Redis.
  if (bit == 0 && !options.has_stop && range.begin < range.end) return ctx.reply.count(range.end);
  ctx.reply.integer(-1);
}

struct BitOperation {
  std::string_view keyword;
  bitmap::Operation operation;
  bool is_in_redis_7 = false;
};

BitOperation to_operation(Context& ctx, std::string_view text, std::size_t sources) {
  using enum bitmap::Operation;
  constexpr BitOperation kOperations[] = {
      {"AND", all, true},         {"OR", any, true},    {"XOR", odd, true},
      {"NOT", invert, true},      {"DIFF", only_first}, {"DIFF1", only_others},
      {"ANDOR", first_and_other}, {"ONE", exactly_one},
  };
  for (const BitOperation& each : kOperations) {
    if (!equals_ignoring_case(text, each.keyword)) continue;
    if (each.operation == invert && sources != 1)
      ctx.fail(CommandError("ERR BITOP NOT must be called with a single source key."));
    if (sources < 2 && bitmap::compares_first_with_others(each.operation)) {
      ctx.fail(CommandError(
          fmt::format("ERR BITOP {} must be called with at least two source keys.", each.keyword)));
    }
    return each;
  }
  return failed(ctx, syntax_error(), kOperations[0]);
}

void bitop(Context& ctx, Args args) {
  const BitOperation chosen = to_operation(ctx, args[0], args.size() - 2);
  std::vector<std::string_view> sources;
  for (const auto key : args.subspan(2)) sources.push_back(ctx.find_string(key).value_or(""));
  if (ctx.has_failed()) return;
  const std::string result = bitmap::combine(chosen.operation, sources);
  ctx.reply.count(result.size());
  const bool gives_result = !chosen.is_in_redis_7 && ctx.exports_effects();
  if (!result.empty()) {
    ctx.set_string(args[1], result, std::nullopt);
    ctx.changed("set", args[1]);
    if (gives_result) ctx.effect({"SET", args[1], result});
  } else if (ctx.erase(args[1])) {
    ctx.changed("del", args[1]);
    if (gives_result) ctx.effect({"DEL", args[1]});
  }
}

enum class Overflow : std::uint8_t { wrap, saturate, fail };

// One GET, SET or INCRBY of BITFIELD.
struct FieldStep {
  enum class Action : std::uint8_t { get, set, increment };

  std::int64_t max() const {
    return std::numeric_limits<std::int64_t>::max() >> (63 + (is_signed ? 1 : 0) - field.width);
  }
  std::int64_t min() const { return is_signed ? -max() - 1 : 0; }

  // The value of the low `field.width` bits of `bits`, sign-extended if the field is signed.
  std::int64_t wrapped(std::uint64_t bits) const {
    const unsigned spare = 64 - field.width;
    if (is_signed) return static_cast<std::int64_t>(bits << spare) >> spare;
    return static_cast<std::int64_t>(bits << spare >> spare);
  }

  std::int64_t read(std::string_view bytes) const { return wrapped(bitmap::read(bytes, field)); }

  // What to store in place of `old`, or nothing if the step fails.
  std::optional<std::int64_t> result(std::int64_t old) const {
    std::int64_t sum = 0;
    const bool carried = __builtin_add_overflow(action == Action::set ? 0 : old, operand, &sum);
    if (!carried && sum >= min() && sum <= max()) return sum;
    if (overflow == Overflow::fail) return std::nullopt;
    if (overflow == Overflow::wrap) return wrapped(sum);
    // Saturate. As in Redis, an unsigned SET treats a negative operand as a huge positive one.
    return operand > 0 || (action == Action::set && !is_signed) ? max() : min();
  }

  Action action = Action::get;
  Overflow overflow = Overflow::wrap;
  bool is_signed = false;
  bitmap::Field field;
  std::int64_t operand = 0;
};

Overflow to_overflow(Context& ctx, std::string_view text) {
  if (equals_ignoring_case(text, "WRAP")) return Overflow::wrap;
  if (equals_ignoring_case(text, "SAT")) return Overflow::saturate;
  if (equals_ignoring_case(text, "FAIL")) return Overflow::fail;
  return failed(ctx, CommandError("ERR Invalid OVERFLOW type specified"), Overflow::wrap);
}

FieldStep take_step(Context& ctx, Options& options, FieldStep::Action action, Overflow overflow) {
  constexpr const char* kBadType =
      "ERR Invalid bitfield type. Use something like i16 u8. Note that u64 is not supported but "
      "i64 is.";
  const std::string_view type = options.next();
  FieldStep step{action, overflow, type.starts_with('i')};
  if (!step.is_signed && !type.starts_with('u')) return failed(ctx, CommandError(kBadType), step);
  step.field.width = to_integer_between(ctx, type.substr(1), 1, step.is_signed ? 64 : 63, kBadType);
  const std::string_view offset = options.next();
  step.field.offset = offset.starts_with('#') ? to_offset(ctx, offset.substr(1), step.field.width)
                                              : to_offset(ctx, offset);
  if (action != FieldStep::Action::get) step.operand = to_integer(ctx, options.next());
  return step;
}

std::vector<FieldStep> to_steps(Context& ctx, Args args) {
  using enum FieldStep::Action;
  std::vector<FieldStep> steps;
  Overflow overflow = Overflow::wrap;
  for (Options options(args); !options.done();) {
    if (options.take("GET", 2)) {
      steps.push_back(take_step(ctx, options, get, overflow));
    } else if (options.take("SET", 3)) {
      steps.push_back(take_step(ctx, options, set, overflow));
    } else if (options.take("INCRBY", 3)) {
      steps.push_back(take_step(ctx, options, increment, overflow));
    } else if (options.take("OVERFLOW", 1)) {
      overflow = to_overflow(ctx, options.next());
    } else {
      options.refuse(ctx);
    }
  }
  return steps;
}

void write_fields(Context& ctx, std::string_view key, const std::vector<FieldStep>& steps,
                  std::size_t bytes_needed) {
  ctx.find_string(key);
  if (ctx.has_failed()) return;
  auto string = ctx.edit_string(key, bytes_needed);
  const bool grows = bytes_needed > string.text().size();
  if (grows) string.write(bytes_needed, "");
  bool wrote = false;
  for (const FieldStep& step : steps) {
    const std::int64_t old = step.read(string.text());
    if (step.action == FieldStep::Action::get) {
      ctx.reply.integer(old);
    } else if (const auto result = step.result(old)) {
      ctx.reply.integer(step.action == FieldStep::Action::set ? old : *result);
      if (*result != old) bitmap::write(string, step.field, *result);
      wrote = wrote || grows || *result != old;
    } else {
      ctx.reply.null();
    }
  }
  if (wrote || grows) ctx.changed(wrote ? "setbit" : "", key);
}

void bitfield(Context& ctx, Args args) {
  const std::vector<FieldStep> steps = to_steps(ctx, args.subspan(1));
  std::size_t bytes_needed = 0;
  for (const FieldStep& step : steps) {
    if (step.action == FieldStep::Action::get) continue;
    bytes_needed = std::max(bytes_needed, step.field.bytes_needed());
  }
  ctx.reply.array(steps.size());
  if (bytes_needed == 0) {
    const std::string_view bytes = ctx.find_string(args[0]).value_or("");
    for (const FieldStep& step : steps) ctx.reply.integer(step.read(bytes));
  } else if (ctx.command.has(kWrite)) {
    write_fields(ctx, args[0], steps, bytes_needed);
  } else {
    return ctx.fail(CommandError("ERR BITFIELD_RO only supports the GET subcommand"));
  }
}

KeyUse bitfield_key_use(protocol::Words request) {
  for (Options options(request.subspan(2)); !options.done(); options.next()) {
    if (options.take("GET", 2)) {
      options.next();
    } else if (!options.take("OVERFLOW", 1)) {
      return kRW | kAccess | kUpdate;
    }
  }
  return kRO | kAccess;
}

}  // namespace

void add_bitmap_commands(CommandTable& table) {
  // clang-format off
  table.add(Group::bitmap, {
      {"getbit", getbit, 3, kReadOnly | kFast, {key(1, kRO | kAccess)}, "2.2.0",
       "key offset", "Get one bit of a string."},
      {"setbit", setbit, 4, kWrite | kDenyOom, {key(1, kRW | kAccess | kUpdate)}, "2.2.0",
       "key offset value", "Set or clear one bit of a string, and get what it was."},
      {"bitcount", bitcount, -2, kReadOnly, {key(1, kRO | kAccess)}, "2.6.0",
       "key [start [end [BYTE|BIT]]]", "Count the bits that are set."},
      {"bitpos", bitpos, -3, kReadOnly, {key(1, kRO | kAccess)}, "2.8.7",
       "key bit [start [end [BYTE|BIT]]]", "Find the first bit that is set, or clear."},
      {"bitop", bitop, -4, kWrite | kDenyOom,
       {key(2, kOW | kUpdate), keys(3, -1, kRO | kAccess)}, "2.6.0",
       "AND|OR|XOR|NOT|DIFF|DIFF1|ANDOR|ONE destkey key [key ...]",
       "Combine strings bit by bit, and store the result."},
      {"bitfield", bitfield, -2, kWrite | kDenyOom,
       {variable_key(1, kRW | kAccess | kUpdate, bitfield_key_use)}, "3.2.0",
       "key [<GET encoding offset | SET encoding offset value | INCRBY encoding offset increment | "
       "OVERFLOW WRAP|SAT|FAIL> ...]",
       "Get, set and increment integers of any width inside a string."},
      {"bitfield_ro", bitfield, -2, kReadOnly | kFast, {key(1, kRO | kAccess)}, "6.0.0",
       "key [GET encoding offset ...]", "Get integers of any width from inside a string."},
  });
  // clang-format on
}

}  // namespace cairn::server
