#include "server/commands/data/field_options.hpp"

#include <array>
#include <utility>

#include <fmt/core.h>

#include "server/table/arguments.hpp"
#include "storage/encodings/timed_value.hpp"

namespace cairn::server {
namespace {

storage::Instant to_field_deadline(Context& ctx, std::string_view text, TimeForm form) {
  if (to_integer(text) < 0) throw CommandError("ERR invalid expire time, must be >= 0");
  const storage::Instant deadline = to_deadline(ctx, text, form);
  // Valkey has no such limit, so a deadline from there is brought back to it instead.
  if (deadline <= storage::TimedValue::kLatest || ctx.is_replayed())
    return std::min(deadline, storage::TimedValue::kLatest);
  throw CommandError(fmt::format("ERR invalid expire time in '{}' command", ctx.command.name));
}

CommandError unknown_argument(std::string_view word) {
  return CommandError{
      fmt::format("ERR unknown argument: {:.128}", word.substr(0, word.find('\0')))};
}

// Takes what follows the word FIELDS: a count, and then `width` words for each field.
Args take_fields(Options& options, Args earlier, std::size_t width, const char* if_bad_count) {
  if (!earlier.empty()) throw CommandError("ERR FIELDS keyword specified multiple times");
  const auto count = static_cast<std::size_t>(to_integer_between(
      options.next(), 1, std::numeric_limits<std::int32_t>::max(), if_bad_count));
  const Args rest = options.rest();
  if (count * width > rest.size()) throw CommandError("ERR wrong number of arguments");
  options = Options(rest.subspan(count * width));
  return rest.first(count * width);
}

constexpr const char* kFieldsMissing = "ERR missing FIELDS argument";

}  // namespace

Args to_fields(Args args) {
  Options options(args);
  if (!options.take("FIELDS"))
    throw CommandError("ERR Mandatory argument FIELDS is missing or not at the right position");
  const std::int64_t count = to_integer_between(options.next(), 1, kMaxInteger,
                                                "ERR Number of fields must be a positive integer");
  if (count != std::ssize(options.rest()))
    throw CommandError("ERR The `numfields` parameter must match the number of arguments");
  return options.rest();
}

ExpireFieldsOptions::ExpireFieldsOptions(Context& ctx, Args args, TimeForm form)
    : deadline(to_field_deadline(ctx, args[0], form)) {
  using enum Condition;
  constexpr std::array<std::pair<std::string_view, Condition>, 4> kConditions{
      {{"NX", nx}, {"XX", xx}, {"GT", gt}, {"LT", lt}}};
  bool has_two_conditions = false;
  for (Options options(args.subspan(1)); !options.done();) {
    if (options.take("FIELDS")) {
      if (fields.empty() && options.rest().size() < 2)
        throw CommandError("ERR FIELDS requires at least numfields and one field argument");
      fields =
          take_fields(options, fields, 1, "ERR Parameter `numFields` should be greater than 0");
      continue;
    }
    const auto* given = std::ranges::find_if(
        kConditions, [&](const auto& each) { return options.take(each.first); });
    if (given == kConditions.end()) throw unknown_argument(options.next());
    has_two_conditions |= condition != none && condition != given->second;
    condition = given->second;
  }
  if (fields.empty()) throw CommandError(kFieldsMissing);
  if (has_two_conditions) throw CommandError("ERR Multiple condition flags specified");
}

bool ExpireFieldsOptions::allows(storage::Deadline present) const {
  using enum Condition;
  if (condition == nx || condition == xx) return present.has_value() == (condition == xx);
  // A field without a deadline lasts longer than any with one.
  if (condition == gt) return present && deadline > *present;
  return condition == none || !present || deadline < *present;
}

FieldAccessOptions::FieldAccessOptions(Context& ctx, Args args, Access access) {
  const bool sets = access == Access::set;
  for (Options options(args); !options.done();) {
    if (options.take("FIELDS")) {
      if (fields.empty() && options.done()) throw protocol::wrong_arity(ctx.command.name);
      fields = take_fields(options, fields, sets ? 2 : 1, "ERR invalid number of fields");
    } else if (!take_time(ctx, options, access) && !(sets && take_condition(options))) {
      throw unknown_argument(options.next());
    }
  }
  if (fields.empty()) throw CommandError(kFieldsMissing);
}

bool FieldAccessOptions::take_time(Context& ctx, Options& options, Access access) {
  const std::string_view timeless = access == Access::set ? "KEEPTTL" : "PERSIST";
  const auto* time = std::ranges::find_if(
      kTimeOptions, [&](const auto& each) { return options.take(each.first); });
  if (time == kTimeOptions.end() && !options.take(timeless)) return false;
  if (deadline || persists || keeps_ttl) {
    throw CommandError(fmt::format(
        "ERR Only one of EX, PX, EXAT, PXAT or {} arguments can be specified", timeless));
  }
  if (time == kTimeOptions.end()) {
    (access == Access::set ? keeps_ttl : persists) = true;
    return true;
  }
  if (options.done()) throw CommandError("ERR missing expire time");
  deadline = to_field_deadline(ctx, options.next(), time->second);
  return true;
}

bool FieldAccessOptions::take_condition(Options& options) {
  if (const bool is_fxx = options.take("FXX"); is_fxx || options.take("FNX")) {
    if (fields_must_exist)
      throw CommandError("ERR Only one of FXX or FNX arguments can be specified");
    fields_must_exist = is_fxx;
    return true;
  }
  const bool is_xx = options.take("XX");
  if (!is_xx && !options.take("NX")) return false;
  if (key_must_exist) throw syntax_error();
  key_must_exist = is_xx;
  return true;
}

}  // namespace cairn::server
