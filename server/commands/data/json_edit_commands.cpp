// The commands that edit one kind of JSON value: numbers, booleans, strings or arrays.

#include <algorithm>
#include <ranges>
#include <string>
#include <utility>
#include <vector>

#include "server/commands/data/data_commands.hpp"
#include "server/commands/data/document.hpp"
#include "server/table/arguments.hpp"
#include "server/table/command_table.hpp"

namespace cairn::server {
namespace {

// What an edit makes of one match, and what the reply says of it.
struct EditedValue {
  std::optional<json::OwnedItem> value;  // empty if it stays as it is
  json::OwnedItem answer;
};
// Gives nothing for a value of another kind.
using EditValue = absl::FunctionRef<std::optional<EditedValue>(json::Item, json::Location)>;

// An edit of each match of a path, with an answer for each. The constructor stores the document.
class EditedMatches {
 public:
  // `wanted` is the kind of value that `edit` is for, as an error names it.
  EditedMatches(Context& ctx, std::string_view key, std::string_view path, std::string_view wanted,
                EditValue edit)
      : ctx_(ctx), path_(path) {
    Document document(ctx, key);
    if (!document.require()) return;
    const Matches matches = document.find(path_);
    answers_.resize(matches.size());
    document.edit(matches,
                  [&](json::Item old, std::size_t match) -> std::optional<json::OwnedItem> {
                    std::optional<EditedValue> edited = edit(old, matches[match]);
                    if (!edited) return std::nullopt;
                    answers_[match] = std::move(edited->answer);
                    return std::move(edited->value);
                  });
    if (path_.is_legacy() && !last_answer()) ctx.fail(no_such_path(path_, wanted));
    document.store(ctx.command.name);
  }

  bool is_legacy() const { return path_.is_legacy(); }
  std::span<const std::optional<json::OwnedItem>> answers() const { return answers_; }

  // A legacy path gets only the last answer.
  void reply(absl::FunctionRef<void(json::Item)> write) const {
    if (!is_legacy()) return reply_with_all(write);
    if (const auto answer = last_answer()) write(*answer);
  }
  void reply_with_all(absl::FunctionRef<void(json::Item)> write) const {
    ctx_.reply.array(answers_.size());
    for (const auto& answer : answers_) answer ? write(*answer) : ctx_.reply.null();
  }
  void reply_with_numbers() const {
    reply([this](json::Item number) { reply_number(ctx_, number); });
  }

 private:
  std::optional<json::Item> last_answer() const {
    for (const auto& answer : std::views::reverse(answers_)) {
      if (answer) return answer->item();
    }
    return std::nullopt;
  }

  Context& ctx_;
  json::Path path_;
  absl::InlinedVector<std::optional<json::OwnedItem>, 1> answers_;
};

json::OwnedItem json_count(std::size_t count) {
  return {json::Kind::integer, {protocol::NumberText(static_cast<std::int64_t>(count)).view()}};
}

enum class Arithmetic : std::uint8_t { add, multiply };

json::OwnedItem calculate(Arithmetic operation, json::Item a, json::Item b) {
  const bool adds = operation == Arithmetic::add;
  if (a.kind() == json::Kind::real || b.kind() == json::Kind::real) {
    const double x = json::real_of(a);
    const double y = json::real_of(b);
    if (auto result = json::make_real(adds ? x + y : x * y)) return std::move(*result);
    throw CommandError("ERR result is not a number");
  }
  json::Integer exact = json::integer_of(a) + json::integer_of(b);
  if (adds || !__builtin_mul_overflow(json::integer_of(a), json::integer_of(b), &exact)) {
    if (auto result = json::make_integer(exact)) return std::move(*result);
  }
  throw CommandError("ERR numeric overflow");
}

template <Arithmetic operation>
void json_calculate(Context& ctx, Args args) {
  const json::OwnedItem operand = json::parse(args[2]).value;
  if (!operand.item().is_number()) throw CommandError("ERR expected a number");
  const auto edit = [&](json::Item old, json::Location /*location*/) -> std::optional<EditedValue> {
    if (!old.is_number()) return std::nullopt;
    const json::OwnedItem result = calculate(operation, old, operand);
    return EditedValue{result, result};
  };
  const EditedMatches edited(ctx, args[0], args[1], "a number", edit);
  if (ctx.reply.version() == protocol::Version::resp3)
    return edited.reply_with_all([&](json::Item number) { reply_number(ctx, number); });
  if (edited.is_legacy()) return edited.reply([&](json::Item number) { reply_text(ctx, number); });
  reply_text(ctx, [&](json::Writer& writer) {
    writer.open('[');
    for (const auto& answer : edited.answers()) {
      writer.start_entry();
      writer.write(answer.value_or(json::OwnedItem()));
    }
    writer.close(']');
  });
}

void json_toggle(Context& ctx, Args args) {
  const auto edit = [](json::Item old, json::Location /*location*/) -> std::optional<EditedValue> {
    if (old.kind() != json::Kind::boolean) return std::nullopt;
    const json::OwnedItem opposite = json::make_boolean(!json::boolean_of(old));
    return EditedValue{opposite, opposite};
  };
  const EditedMatches edited(ctx, args[0], args[1], "a bool", edit);
  edited.reply([&](json::Item value) {
    edited.is_legacy() ? reply_text(ctx, value)
                       : ctx.reply.integer(json::boolean_of(value) ? 1 : 0);
  });
}

void json_strappend(Context& ctx, Args args) {
  if (args.size() > 3) throw protocol::wrong_arity(ctx.command.name);
  const json::OwnedItem suffix = json::parse(args.back()).value;
  if (suffix.item().kind() != json::Kind::string)
    throw CommandError("ERR expected a JSON string, with its quotes");
  const auto edit = [&](json::Item old, json::Location /*location*/) -> std::optional<EditedValue> {
    if (old.kind() != json::Kind::string) return std::nullopt;
    const json::OwnedItem longer = json::with_suffix(old, suffix);
    return EditedValue{longer, json_count(json::length_of(longer))};
  };
  const std::string_view path = path_or_root(args.first(args.size() - 1), 1);
  EditedMatches(ctx, args[0], path, "a string", edit).reply_with_numbers();
}

// Without an `index`, at the end.
void insert_into_arrays(Context& ctx, Args args, std::optional<std::int64_t> index, Args texts) {
  std::vector<json::OwnedItem> values;
  std::size_t depth = 0;
  for (const std::string_view text : texts) {
    json::Parsed parsed = json::parse(text);
    depth = std::max(depth, parsed.depth);
    values.push_back(std::move(parsed.value));
  }
  const auto edit = [&](json::Item old, json::Location location) -> std::optional<EditedValue> {
    if (old.kind() != json::Kind::array) return std::nullopt;
    check_depth(location, 1 + depth);
    const auto size = static_cast<std::int64_t>(json::size_of(old));
    const std::int64_t at = index.value_or(size);
    if (at < -size || at > size) throw CommandError("ERR index out of bounds");
    return EditedValue{json::with_elements(old, at < 0 ? at + size : at, 0, values),
                       json_count(size + values.size())};
  };
  EditedMatches(ctx, args[0], args[1], "an array", edit).reply_with_numbers();
}

void json_arrappend(Context& ctx, Args args) {
  insert_into_arrays(ctx, args, std::nullopt, args.subspan(2));
}

void json_arrinsert(Context& ctx, Args args) {
  insert_into_arrays(ctx, args, to_integer(args[2]), args.subspan(3));
}

void json_arrtrim(Context& ctx, Args args) {
  const std::int64_t start = to_integer(args[2]);
  const std::int64_t stop = to_integer(args[3]);
  const auto edit = [&](json::Item old, json::Location /*location*/) -> std::optional<EditedValue> {
    if (old.kind() != json::Kind::array) return std::nullopt;
    const auto size = static_cast<std::int64_t>(json::size_of(old));
    // Unlike LTRIM's, a stop before the start of the array counts as its first element.
    const auto from_start = [&](std::int64_t index) {
      return index < 0 ? std::max<std::int64_t>(index + size, 0) : std::min(index, size);
    };
    const std::int64_t first = from_start(start);
    const std::int64_t end = std::clamp(from_start(stop) + 1, first, size);
    const json::OwnedItem head = json::with_elements(old, end, size - end, {});
    return EditedValue{json::with_elements(head, 0, first, {}), json_count(end - first)};
  };
  EditedMatches(ctx, args[0], args[1], "an array", edit).reply_with_numbers();
}

void json_arrpop(Context& ctx, Args args) {
  if (args.size() > 3) throw protocol::wrong_arity(ctx.command.name);
  const std::int64_t index = args.size() > 2 ? to_integer(args[2]) : -1;
  // The answer is an array of what was taken, since an element may be null.
  const auto edit = [&](json::Item old, json::Location /*location*/) -> std::optional<EditedValue> {
    if (old.kind() != json::Kind::array) return std::nullopt;
    const auto size = static_cast<std::int64_t>(json::size_of(old));
    if (size == 0) return EditedValue{std::nullopt, json::OwnedItem(old)};
    const json::Entry element = json::entry_at(
        old, std::clamp<std::int64_t>(index < 0 ? index + size : index, 0, size - 1));
    json::Builder taken(json::Kind::array);
    taken.add(element.value);
    return EditedValue{json::without_entry(old, element), taken.finish()};
  };
  const EditedMatches edited(ctx, args[0], path_or_root(args, 1), "an array", edit);
  const auto start = ctx.reply.mark();
  edited.reply([&](json::Item taken) {
    json::size_of(taken) > 0 ? reply_text(ctx, json::entry_at(taken, 0).value) : ctx.reply.null();
  });
  if (!ctx.announced()) return;
  ctx.pin(ctx.request);
  ctx.took(ctx.reply.buffer().view().substr(start));
}

}  // namespace

void add_json_edit_commands(CommandTable& table) {
  constexpr Flags kEdits = kWrite | kConditional;
  constexpr KeySpec kGrows = key(1, kRW | kInsert);
  constexpr KeySpec kChanges = key(1, kRW | kAccess | kUpdate);
  // clang-format off
  table.add(Group::json, {
      {"json.numincrby", json_calculate<Arithmetic::add>, 4, kEdits, {kChanges}, "8.0.0",
       "key path value", "Add to JSON numbers."},
      {"json.nummultby", json_calculate<Arithmetic::multiply>, 4, kEdits, {kChanges}, "8.0.0",
       "key path value", "Multiply JSON numbers."},
      {"json.toggle", json_toggle, 3, kEdits, {kChanges}, "8.0.0",
       "key path", "Turn JSON booleans into their opposites."},
      {"json.strappend", json_strappend, -3, kEdits | kDenyOom, {kGrows}, "8.0.0",
       "key [path] value", "Append to JSON strings."},
      {"json.arrappend", json_arrappend, -4, kEdits | kDenyOom, {kGrows}, "8.0.0",
       "key path value [value ...]", "Append values to JSON arrays."},
      {"json.arrinsert", json_arrinsert, -5, kEdits | kDenyOom, {kGrows}, "8.0.0",
       "key path index value [value ...]", "Insert values into JSON arrays."},
      {"json.arrtrim", json_arrtrim, 5, kWrite, {key(1, kRW | kDelete)}, "8.0.0",
       "key path start stop", "Keep only a range of each JSON array."},
      {"json.arrpop", json_arrpop, -2, kEdits | kFailsLate, {key(1, kRW | kAccess | kDelete)},
       "8.0.0", "key [path [index]]", "Remove an element from JSON arrays, and get it."},
  });
  // clang-format on
}

}  // namespace cairn::server
