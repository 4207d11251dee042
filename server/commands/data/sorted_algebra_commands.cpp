// Sorted sets: unions, intersections and differences, in which plain sets may take part.

#include <algorithm>
#include <cmath>
#include <string>
#include <utility>
#include <vector>

#include <absl/container/flat_hash_map.h>
#include <fmt/core.h>

#include "server/commands/data/data_commands.hpp"
#include "server/commands/data/scan.hpp"
#include "server/commands/data/scoring.hpp"
#include "server/commands/data/storing.hpp"
#include "server/table/arguments.hpp"
#include "server/table/command_table.hpp"
#include "server/table/context.hpp"
#include "storage/types/set.hpp"

namespace cairn::server {
namespace {

using storage::Set;
using storage::SortedSet;
using Item = SortedSet::Item;

// As in Redis, the NaN from inf - inf, or from inf times a weight of 0, becomes 0.
double or_zero(double score) {
  return std::isnan(score) ? 0 : score;
}

// A sorted set, a set whose scores are all 1, or an absent key.
struct Input {
  Input(Context& ctx, std::string_view key) {
    const storage::Record* record = ctx.find(key);
    if (record == nullptr) return;
    sorted = record->as<SortedSet>();
    plain = record->as<Set>();
    if (sorted) size = sorted->size();
    if (plain) size = plain->size();
    if (!sorted && !plain) ctx.fail(protocol::wrong_type());
  }

  std::optional<double> score(std::string_view member) const {
    if (sorted) return sorted->score(member);
    return plain && plain->contains(member) ? std::optional(1.0) : std::nullopt;
  }

  std::uint64_t scan(std::uint64_t cursor, std::size_t count, SortedSet::Visit visit) const {
    if (sorted) return sorted->scan(cursor, count, visit);
    if (!plain) return 0;
    return plain->scan(cursor, count, [&](std::string_view member) { visit({1, member}); });
  }

  void for_each(SortedSet::Visit visit) const {
    if (sorted) sorted->for_each(visit);
    if (plain) plain->for_each([&](std::string_view member) { visit({1, member}); });
  }

  storage::ValueView<SortedSet> sorted;
  storage::ValueView<Set> plain;
  std::size_t size = 0;
  double weight = 1;
};

// The options that a command takes.
enum Accepts : std::uint8_t { weights = 1, with_scores = 2, a_limit = 4 };

// numkeys key [key ...], and options.
struct Operands {
  enum class Aggregate : std::uint8_t { sum, min, max, count };

  Operands(Context& ctx, Args args, int accepted) {
    const std::int64_t count = to_integer(ctx, args[0]);
    if (count < 1) {
      ctx.fail(CommandError(
          fmt::format("ERR at least 1 input key is needed for '{}' command", ctx.command.name)));
    }
    if (count >= std::ssize(args)) ctx.fail(syntax_error());
    if (ctx.has_failed()) return;
    for (const std::string_view key : args.subspan(1, count)) inputs.emplace_back(ctx, key);
    for (Options options(args.subspan(1 + count)); !options.done();) take(ctx, options, accepted);
  }

  void take(Context& ctx, Options& options, int accepted) {
    if ((accepted & weights) != 0 && options.take("WEIGHTS", inputs.size())) {
      for (Input& input : inputs) {
        input.weight = to_double(ctx, options.next(), "ERR weight value is not a float");
      }
    } else if ((accepted & weights) != 0 && options.take("AGGREGATE", 1)) {
      aggregate = static_cast<Aggregate>(options.choice(ctx, {"SUM", "MIN", "MAX", "COUNT"}));
    } else if ((accepted & with_scores) != 0 && options.take("WITHSCORES")) {
      scores = Scores::shown;
    } else if ((accepted & a_limit) != 0 && options.take("LIMIT", 1)) {
      limit = to_count(ctx, options.next(), "ERR LIMIT can't be negative");
    } else {
      options.refuse(ctx);
    }
  }

  double combined(double so_far, double next) const {
    if (aggregate == Aggregate::min) return std::min(so_far, next);
    return aggregate == Aggregate::max ? std::max(so_far, next) : or_zero(so_far + next);
  }

  double weighted(double score, const Input& input) {
    // Doubles hold every whole number up to 2^53, so no sum of such terms is rounded.
    constexpr double kExactUpTo = 0x1p53;
    if (aggregate == Aggregate::count) return input.weight;
    const double term = score * input.weight;
    is_exact = is_exact && score == std::trunc(score) && input.weight == std::trunc(input.weight) &&
               std::abs(term) * static_cast<double>(inputs.size()) < kExactUpTo;
    return term;
  }

  // Whether another order of the inputs, or a fused multiply and add, could change a score.
  bool may_round_differently() const {
    const bool is_weighted =
        std::ranges::any_of(inputs, [](const Input& input) { return input.weight != 1; });
    return !is_exact && (is_weighted || (aggregate == Aggregate::sum && inputs.size() > 2));
  }

  // Redis adds scores from the smallest input to the largest. Another order could round
  // differently.
  void put_smallest_first() { std::ranges::stable_sort(inputs, {}, &Input::size); }

  std::vector<Input> inputs;
  Aggregate aggregate = Aggregate::sum;
  Scores scores = Scores::hidden;
  std::size_t limit = 0;
  // Whether every term from weighted() is an integer that sums without rounding.
  bool is_exact = true;
};

// Visits the members that all the inputs have, and counts them up to the limit.
std::size_t visit_common_scored(Operands& operands, SortedSet::Visit visit) {
  operands.put_smallest_first();
  const std::span<const Input> inputs = operands.inputs;
  return count_up_to(operands.limit, inputs[0], [&](Item item) {
    double total = or_zero(operands.weighted(item.score, inputs[0]));
    for (const Input& other : inputs.subspan(1)) {
      const auto score = other.score(item.member);
      if (!score) return false;
      total = operands.combined(total, operands.weighted(*score, other));
    }
    visit({total, item.member});
    return true;
  });
}

void fill(SortedSet::Editor& result, const auto& totals) {
  result.reserve(totals.size());
  for (const auto& [member, score] : totals) result.set(member, score);
}

void intersect_scored(Operands& operands, SortedSet::Editor& result) {
  std::vector<std::pair<std::string, double>> totals;
  visit_common_scored(operands, [&](Item item) { totals.emplace_back(item.member, item.score); });
  fill(result, totals);
}

void unite_scored(Operands& operands, SortedSet::Editor& result) {
  operands.put_smallest_first();
  absl::flat_hash_map<std::string, double> totals;
  totals.reserve(operands.inputs.back().size);
  for (const Input& input : operands.inputs) {
    input.for_each([&](Item item) {
      const double score = or_zero(operands.weighted(item.score, input));
      const auto [total, is_new] = totals.try_emplace(std::string(item.member), score);
      if (!is_new) total->second = operands.combined(total->second, score);
    });
  }
  fill(result, totals);
}

// Probes the inputs that are at least as large as the first, and iterates over the smaller ones.
void subtract_scored(Operands& operands, SortedSet::Editor& result) {
  const Input& first = operands.inputs[0];
  const std::span others = std::span(operands.inputs).subspan(1);
  const auto smaller =
      std::ranges::partition(others, [&](const Input& other) { return other.size >= first.size; });
  first.for_each([&](Item item) {
    const auto has_it = [&](const Input& other) { return other.score(item.member).has_value(); };
    if (std::none_of(others.begin(), smaller.begin(), has_it)) result.set(item.member, item.score);
  });
  for (const Input& other : smaller) other.for_each([&](Item item) { result.erase(item.member); });
}

template <auto Combine, int Accepted>
void combine_scored(Context& ctx, Args args) {
  Operands operands(ctx, args, Accepted | with_scores);
  if (ctx.has_failed()) return;
  NewValue<SortedSet> result(ctx);
  Combine(operands, result.editor);
  start_members(ctx.reply, result.value->size(), operands.scores);
  result.value->for_each([&](Item item) { write_member(ctx, item, operands.scores); });
}

template <auto Combine, int Accepted>
void store_scored(Context& ctx, Args args) {
  Operands operands(ctx, args.subspan(1), Accepted);
  if (ctx.has_failed()) return;
  NewValue<SortedSet> result(ctx);
  Combine(operands, result.editor);
  // Redis 7.0 and Valkey could not replay AGGREGATE COUNT.
  const bool by_result =
      operands.aggregate == Operands::Aggregate::count || operands.may_round_differently();
  result.store(ctx, args[0], ctx.command.name,
               by_result ? Replicate::by_result : Replicate::by_request);
}

void zintercard(Context& ctx, Args args) {
  Operands operands(ctx, args, a_limit);
  if (ctx.has_failed()) return;
  ctx.reply.count(visit_common_scored(operands, [](Item) {}));
}

}  // namespace

void add_sorted_algebra_commands(CommandTable& table) {
  constexpr KeySpec kInputs = counted_keys(1, kRO | kAccess);
  const std::vector<KeySpec> stored{key(1, kOW | kUpdate), counted_keys(2, kRO | kAccess)};
  constexpr std::string_view kWeighted =
      "numkeys key [key ...] [WEIGHTS weight [weight ...]] [AGGREGATE SUM|MIN|MAX|COUNT] "
      "[WITHSCORES]";
  constexpr std::string_view kWeightedStore =
      "destination numkeys key [key ...] [WEIGHTS weight [weight ...]] "
      "[AGGREGATE SUM|MIN|MAX|COUNT]";
  // clang-format off
  table.add(Group::sorted_set, {
      {"zunion", combine_scored<unite_scored, weights>, -3, kReadOnly, {kInputs}, "6.2.0",
       kWeighted, "Get the members that any of the sets has, with their scores combined."},
      {"zinter", combine_scored<intersect_scored, weights>, -3, kReadOnly, {kInputs}, "6.2.0",
       kWeighted, "Get the members that all of the sets have, with their scores combined."},
      {"zdiff", combine_scored<subtract_scored, 0>, -3, kReadOnly, {kInputs}, "6.2.0",
       "numkeys key [key ...] [WITHSCORES]", "Get the members that only the first set has."},
      {"zunionstore", store_scored<unite_scored, weights>, -4, kWrite | kDenyOom, stored, "2.0.0",
       kWeightedStore, "Store the result of ZUNION."},
      {"zinterstore", store_scored<intersect_scored, weights>, -4, kWrite | kDenyOom, stored, "2.0.0",
       kWeightedStore, "Store the result of ZINTER."},
      {"zdiffstore", store_scored<subtract_scored, 0>, -4, kWrite | kDenyOom, stored, "6.2.0",
       "destination numkeys key [key ...]", "Store the result of ZDIFF."},
      {"zintercard", zintercard, -3, kReadOnly, {kInputs}, "7.0.0",
       "numkeys key [key ...] [LIMIT limit]", "Count the members that all of the sets have."},
  });
  // clang-format on
}

}  // namespace cairn::server
