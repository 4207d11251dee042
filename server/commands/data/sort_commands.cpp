#include <algorithm>
#include <cmath>
#include <compare>
#include <numeric>
#include <span>
#include <string>
#include <vector>

#include "server/commands/data/data_commands.hpp"
#include "server/commands/data/index_range.hpp"
#include "server/commands/data/storing.hpp"
#include "server/table/arguments.hpp"
#include "server/table/command_table.hpp"
#include "server/table/context.hpp"
#include "storage/types/hash.hpp"
#include "storage/types/list.hpp"
#include "storage/types/set.hpp"
#include "storage/types/sorted_set.hpp"

namespace cairn::server {
namespace {

using storage::List;
using storage::Record;

struct SortOptions {
  SortOptions(Context& ctx, Args args) {
    for (Options options(args); !options.done();) {
      if (options.take("ASC")) {
        descending = false;
      } else if (options.take("DESC")) {
        descending = true;
      } else if (options.take("ALPHA")) {
        alpha = true;
      } else if (options.take("LIMIT", 2)) {
        offset = to_integer(ctx, options.next());
        limit = to_integer(ctx, options.next());
      } else if (ctx.command.has(kWrite) && options.take("STORE", 1)) {
        destination = options.next();
      } else if (options.take("BY", 1)) {
        by = options.next();
        unsorted = unsorted || by->find('*') == std::string_view::npos;
        if (by->find('*') != std::string_view::npos) reads_by = "BY";
      } else if (options.take("GET", 1)) {
        gets.push_back(options.next());
        reads_by = "GET";
      } else {
        options.refuse(ctx);
      }
    }
    if (gets.empty()) gets.emplace_back("#");
  }

  bool descending = false;
  bool alpha = false;
  bool unsorted = false;
  std::int64_t offset = 0;
  std::int64_t limit = -1;
  std::optional<std::string_view> destination;
  std::optional<std::string_view> by;
  std::vector<std::string_view> gets;
  const char* reads_by = nullptr;  // "BY" or "GET", if such an option may read other keys
};

struct Row {
  std::string element;
  double number = 0;
  std::optional<std::string_view> text;  // the value that the BY pattern led to
};

// Looks up a BY or GET pattern for `element`: "#" is the element itself, "name:*" a string key, and
// "user:*->name" a field of a hash.
std::optional<std::string_view> look_up_pattern(Context& ctx, std::string_view pattern,
                                                std::string_view element) {
  if (pattern == "#") return element;
  const std::size_t star = pattern.find('*');
  if (star == std::string_view::npos) return std::nullopt;
  std::string_view suffix = pattern.substr(star + 1);
  std::string_view field;
  if (const std::size_t arrow = suffix.find("->"); arrow != std::string_view::npos) {
    field = suffix.substr(arrow + 2);
    if (!field.empty()) suffix = suffix.substr(0, arrow);
  }
  const Record* record =
      ctx.find(std::string(pattern.substr(0, star)).append(element).append(suffix));
  if (record == nullptr) return std::nullopt;
  if (field.empty())
    return record->type() == storage::String::kType ? std::optional(record->text()) : std::nullopt;
  const auto hash = record->as<storage::Hash>();
  return hash ? hash->at(ctx.expiry_time(*hash)).find(field) : std::nullopt;
}

// The part of `size` rows that LIMIT keeps.
IndexRange kept_range(const SortOptions& options, std::size_t size) {
  const std::size_t first = std::min<std::size_t>(std::max<std::int64_t>(options.offset, 0), size);
  return {first, std::min<std::size_t>(options.limit, size - first)};
}

std::optional<std::size_t> length_of(const Record& record) {
  if (const auto list = record.as<List>()) return list->size();
  if (const auto set = record.as<storage::Set>()) return set->size();
  if (const auto set = record.as<storage::SortedSet>()) return set->size();
  return std::nullopt;
}

// Reads a range of the elements, in the value's own order or against it.
std::vector<Row> read_rows(const Record& record, std::size_t size, IndexRange range,
                           bool backward) {
  std::vector<Row> rows;
  if (range.count == 0) return rows;
  rows.reserve(range.count);
  const auto add = [&](std::string_view element) { rows.push_back({std::string(element)}); };
  const std::size_t first = backward ? size - range.first - range.count : range.first;
  if (const auto list = record.as<List>()) {
    list->walk(first, storage::Direction::forward, [&](std::string_view element) {
      add(element);
      return rows.size() < range.count;
    });
  } else if (const auto sorted = record.as<storage::SortedSet>()) {
    sorted->for_range(first, range.count, storage::Direction::forward,
                      [&](auto item) { add(item.member); });
  } else {
    std::size_t index = 0;
    record.as<storage::Set>()->for_each([&](std::string_view member) {
      if (index++ >= first && rows.size() < range.count) add(member);
    });
  }
  if (backward) std::ranges::reverse(rows);
  return rows;
}

void load_sort_key(Context& ctx, const SortOptions& options, Row& row) {
  if (options.by) row.text = look_up_pattern(ctx, *options.by, row.element);
  if (options.alpha) return;
  const std::string_view text = options.by ? row.text.value_or("0") : row.element;
  const auto number = protocol::parse_loose_double(text);
  // Accept "inf", but not a number so large that it overflows to infinity.
  if (!number || (std::isinf(*number) && text.find_first_of("iI") == std::string_view::npos)) {
    return ctx.fail(CommandError("ERR One or more scores can't be converted into double"));
  }
  row.number = *number;
  row.text.reset();
}

// Sorts pointers, which move faster than rows, and only as far as LIMIT reaches.
std::vector<Row> take_sorted(std::vector<Row>& rows, IndexRange kept, bool descending,
                             bool keeps_ties) {
  const auto comes_first = [&](const Row* a, const Row* b) {
    if (a->number != b->number) return (a->number < b->number) != descending;
    auto order = a->text <=> b->text;
    if (std::is_eq(order) && !keeps_ties) order = a->element <=> b->element;
    return std::is_eq(order) ? a < b : std::is_lt(order) != descending;
  };
  std::vector<Row*> order(rows.size());
  std::iota(order.begin(), order.end(), rows.data());
  const auto end = order.begin() + static_cast<std::ptrdiff_t>(kept.first + kept.count);
  std::ranges::nth_element(order, end, comes_first);
  std::sort(order.begin(), end, comes_first);

  std::vector<Row> taken;
  taken.reserve(kept.count);
  for (Row* row : std::span(order).subspan(kept.first, kept.count))
    taken.push_back(std::move(*row));
  return taken;
}

std::vector<Row> select_rows(Context& ctx, const Record& record, SortOptions options) {
  const auto length = length_of(record);
  if (!length) return failed(ctx, protocol::wrong_type(), std::vector<Row>());
  const std::size_t size = *length;
  const IndexRange kept = kept_range(options, size);
  const bool is_set = record.type() == storage::Set::kType;
  // A set's order is arbitrary, so with STORE or in a script it is sorted anyway, to make the
  // result deterministic.
  if (options.unsorted && is_set && (options.destination || ctx.is_in_script())) {
    options.unsorted = false;
    options.alpha = true;
    options.by.reset();
  }
  if (options.unsorted) return read_rows(record, size, kept, options.descending && !is_set);

  std::vector<Row> rows = read_rows(record, size, {0, size}, false);
  for (Row& row : rows) {
    load_sort_key(ctx, options, row);
    if (ctx.has_failed()) return {};
  }
  // As in Redis, the elements of a list stay in their order when the texts of BY are equal.
  const bool keeps_ties = options.by && options.alpha && record.type() == List::kType;
  return take_sorted(rows, kept, options.descending, keeps_ties);
}

// A pattern that has a hash tag before its star names only keys of that tag's slot.
void check_slot_of_pattern(Context& ctx, std::string_view key, std::string_view option,
                           std::string_view pattern) {
  const std::size_t star = pattern.find('*');
  if (star == std::string_view::npos) return;
  const std::string_view fixed = pattern.substr(0, star);
  if (storage::hash_tag(fixed) != fixed && storage::slot_of(fixed) == storage::slot_of(key)) return;
  ctx.fail(CommandError(std::string("ERR ").append(option).append(
      " option of SORT denied in Cluster mode when keys formed by the pattern may be in different "
      "slots.")));
}

void sort(Context& ctx, Args args) {
  const SortOptions options(ctx, args.subspan(1));
  if (ctx.settings.cluster.enabled) {
    if (options.by) check_slot_of_pattern(ctx, args[0], "BY", *options.by);
    for (const std::string_view pattern : options.gets)
      check_slot_of_pattern(ctx, args[0], "GET", pattern);
  }
  if (options.reads_by != nullptr && !ctx.may_read_any_key()) {
    return ctx.fail(CommandError(std::string("ERR ") + options.reads_by +
                                 " option of SORT denied due to insufficient ACL permissions."));
  }
  const Record* record = ctx.find(args[0]);
  std::vector<Row> rows;
  if (record != nullptr) rows = select_rows(ctx, *record, options);
  if (ctx.has_failed()) return;

  NewValue<List> result(ctx);
  if (!options.destination) ctx.reply.array(rows.size() * options.gets.size());
  for (const Row& row : rows) {
    for (const std::string_view pattern : options.gets) {
      const auto found = look_up_pattern(ctx, pattern, row.element);
      if (!options.destination) {
        ctx.reply.bulk_or_null(found);
      } else if (ctx.is_replayed() || result.value->bytes() < max_result_bytes(ctx.settings)) {
        result.editor.insert(result.editor.size(), found.value_or(""));
      } else {
        throw CommandError("ERR the result of SORT is larger than the limit for a reply");
      }
    }
  }
  // Replicate the result, since each implementation orders ties in its own way.
  if (options.destination)
    result.store(ctx, *options.destination, "sortstore", Replicate::by_result);
}

KeySpec::Span find_destination(protocol::Words request) {
  KeySpec::Span found;
  for (Options options(request.subspan(2)); !options.done();) {
    if (options.take("STORE", 1)) {
      found.begin = request.size() - options.rest().size();
      found.end = found.begin + 1;
    } else if (options.take("LIMIT", 2)) {
      options.next();
    } else if (!options.take("GET", 1)) {
      options.take("BY", 1);
    }
    options.next();
  }
  return found;
}

}  // namespace

void add_sort_commands(CommandTable& table) {
  constexpr Flags kSorts = kFindsKeys | kAclList | kAclSet | kAclSortedSet | kAclDangerous;
  constexpr KeySpec kSource = key(1, kRO | kAccess);
  constexpr KeySpec kByPattern = keys_found_by(nullptr, kRO | kAccess);
  // clang-format off
  table.add(Group::generic, {
      {"sort", sort, -2, kWrite | kDenyOom | kSorts,
       {kSource, kByPattern, keys_found_by(find_destination, kOW | kUpdate)}, "1.0.0",
       "key [BY pattern] [LIMIT offset count] [GET pattern ...] [ASC|DESC] [ALPHA] "
       "[STORE destination]", "Sort the elements of a list, set or sorted set."},
      {"sort_ro", sort, -2, kReadOnly | kSorts, {kSource, kByPattern}, "7.0.0",
       "key [BY pattern] [LIMIT offset count] [GET pattern ...] [ASC|DESC] [ALPHA]",
       "SORT without STORE."},
  });
  // clang-format on
}

}  // namespace cairn::server
