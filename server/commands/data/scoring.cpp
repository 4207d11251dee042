#include "server/commands/data/scoring.hpp"

#include <cmath>
#include <optional>

namespace cairn::server {
namespace {

using storage::SortedSet;

// The score that a member is to have, or nothing if the rules leave it alone.
std::optional<double> next_score(std::optional<double> old, double given, ScoreRules rules) {
  if (old ? rules.only_new : rules.only_existing) return std::nullopt;
  if (!old) return given;
  const double score = rules.increment ? *old + given : given;
  if (std::isnan(score)) throw CommandError("ERR resulting score is not a number (NaN)");
  if ((rules.only_greater && score <= *old) || (rules.only_less && score >= *old)) {
    return std::nullopt;
  }
  return score;
}

}  // namespace

void add_scores(Context& ctx, std::string_view key, std::span<const SortedSet::Item> items,
                ScoreRules rules) {
  if (ctx.has_failed()) return;
  std::size_t added = 0;
  std::size_t changed = 0;
  std::optional<double> score;
  if (rules.only_new || rules.only_existing || rules.only_greater || rules.only_less)
    ctx.conditional();
  if (!rules.only_existing || ctx.find<SortedSet>(key) != nullptr) {
    auto editor = ctx.edit<SortedSet>(key);
    if (ctx.has_failed()) return;
    for (const auto [given, member] : items) {
      const auto old = editor.sorted_set().score(member);
      score = next_score(old, given, rules);
      if (!score || score == old) continue;
      editor.set(member, *score);
      added += old ? 0 : 1;
      ++changed;
      editor.finish();
    }
  }
  if (changed > 0) ctx.changed(rules.increment ? "zincr" : "zadd", key);
  if (!rules.increment) return ctx.reply.count(rules.count_changed ? changed : added);
  score ? ctx.reply_real(*score) : ctx.reply.null();
}

}  // namespace cairn::server
