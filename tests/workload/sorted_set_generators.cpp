#include "workload/families.hpp"

namespace cairn::test {
namespace {

// Ranges of names are defined only where all scores are equal, so they have a key of their own.
constexpr const char* kLevelKey = "names";

Phrase key(Dice& d) {
  return d.key("zset");
}

Phrase member(Dice& d) {
  return {key(d), d.member()};
}

Phrase rank(Dice& d) {
  return {member(d), d.is_newer() ? d.maybe("WITHSCORE", 50) : Phrase()};
}

Phrase members(Dice& d) {
  return {key(d), d.several([&] { return Phrase{d.member()}; })};
}

Phrase zadd(Dice& d) {
  if (d.chance(20)) return {kLevelKey, d.several([&] { return Phrase{0, d.member()}; })};
  const bool valid = d.chance(70);
  return {key(d), d.maybe(d.few([&] { return d.one_of({"NX", "XX", "GT", "LT", "CH", "INCR"}); })),
          d.several([&] { return Phrase{valid ? d.between(-30, 30) : d.real(), d.member()}; })};
}

Phrase score(Dice& d) {
  if (d.chance(20)) return d.one_of({"-inf", "+inf", "(", "(inf"});
  return (d.chance(30) ? "(" : "") + d.real().words[0];
}

Phrase name(Dice& d) {
  if (d.chance(25)) return d.one_of({"-", "+"});
  return (d.chance(50) ? "(" : "[") + d.member();
}

Phrase ranks(Dice& d) {
  return {key(d), d.index(), d.index()};
}

Phrase scores(Dice& d) {
  return {key(d), score(d), score(d)};
}

Phrase names(Dice& d) {
  return {kLevelKey, name(d), name(d)};
}

Phrase limit(Dice& d) {
  return d.maybe({"LIMIT", d.count(), d.index()});
}

Phrase with_scores(Dice& d) {
  return d.maybe("WITHSCORES", 50);
}

Phrase any_range(Dice& d) {
  return {d.one_of({{ranks(d), d.maybe(limit(d))},
                    {scores(d), "BYSCORE", limit(d)},
                    {names(d), "BYLEX", limit(d)}}),
          d.maybe("REV", 50)};
}

Phrase by_score(Dice& d) {
  return {scores(d), limit(d), with_scores(d)};
}

Phrase by_name(Dice& d) {
  return {names(d), limit(d)};
}

Phrase inputs(Dice& d) {
  return d.counted([&] { return Phrase{d.key(d.chance(75) ? "zset" : "set")}; });
}

Phrase weighted(Dice& d) {
  const Phrase keys = inputs(d);
  Phrase weights = "WEIGHTS";
  for (std::size_t i = 1; i < keys.words.size(); ++i) weights = {weights, d.real()};
  if (d.dialect() == Dialect::redis_8 && d.chance(20))
    return {keys, d.maybe(weights), "AGGREGATE", "COUNT"};
  return {keys, d.maybe(weights), d.maybe({"AGGREGATE", d.one_of({"SUM", "min", "MAX"})})};
}

Phrase combined(Dice& d) {
  return {weighted(d), with_scores(d)};
}

Phrase stored(Dice& d) {
  return {key(d), weighted(d)};
}

Phrase pop(Dice& d) {
  return {key(d), d.maybe(d.count())};
}

Phrase blocking_pop(Dice& d) {
  return {d.few([&] { return key(d); }), d.timeout()};
}

Phrase zmpop(Dice& d) {
  return {d.counted([&] { return key(d); }), d.one_of({"MIN", "max"}),
          d.maybe({"COUNT", d.count()})};
}

Phrase zrandmember(Dice& d) {
  return {key(d), d.maybe({d.sample_size(), with_scores(d)}, 80)};
}

Phrase zscan(Dice& d) {
  return {key(d), 0, whole_scan_options(d)};
}

}  // namespace

Generators sorted_set_generators() {
  constexpr int kSeldom = Generator::kUsualWeight / 4;
  const auto seldom = [](std::string_view command, Phrase (*arguments)(Dice&)) {
    return Generator{.name = command, .arguments = arguments, .weight = kSeldom};
  };
  return {
      {.name = "zadd", .arguments = zadd, .weight = 6 * Generator::kUsualWeight},
      {"zincrby", [](Dice& d) -> Phrase { return {key(d), d.real(), d.member()}; }},
      {"zrem", members},
      {"zcard", key},
      {"zscore", member},
      {"zmscore", members},
      {"zrank", rank},
      {"zrevrank", rank},
      {"zrandmember", zrandmember, Match::random},
      {.name = "zscan", .arguments = zscan, .normalize = sort_page_of_pairs},
      {.name = "zscan",
       .arguments = [](Dice& d) -> Phrase { return {zscan(d), "NOSCORES"}; },
       .weight = kSeldom,
       .normalize = sort_page,
       .known_to = KnownTo::valkey_9},
      {"zpopmin", pop},
      {"zpopmax", pop},
      {"bzpopmin", blocking_pop},
      {"bzpopmax", blocking_pop},
      {"zmpop", zmpop},
      {"bzmpop", [](Dice& d) -> Phrase { return {d.timeout(), zmpop(d)}; }},
      {"zrange", [](Dice& d) -> Phrase { return {any_range(d), with_scores(d)}; }},
      seldom("zrangestore", [](Dice& d) -> Phrase { return {key(d), any_range(d)}; }),
      {"zrevrange", [](Dice& d) -> Phrase { return {ranks(d), with_scores(d)}; }},
      {"zrangebyscore", by_score},
      {"zrevrangebyscore", by_score},
      {"zrangebylex", by_name},
      {"zrevrangebylex", by_name},
      {"zcount", scores},
      {"zlexcount", names},
      seldom("zremrangebyrank", ranks),
      seldom("zremrangebyscore", scores),
      seldom("zremrangebylex", names),
      {"zunion", combined},
      {"zinter", combined},
      {"zdiff", [](Dice& d) -> Phrase { return {inputs(d), with_scores(d)}; }},
      seldom("zunionstore", stored),
      seldom("zinterstore", stored),
      seldom("zdiffstore", [](Dice& d) -> Phrase { return {key(d), inputs(d)}; }),
      {"zintercard", [](Dice& d) -> Phrase { return {inputs(d), d.maybe({"LIMIT", d.count()})}; }},
  };
}

}  // namespace cairn::test
