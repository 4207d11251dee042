#include "workload/families.hpp"

namespace cairn::test {
namespace {

Phrase key(Dice& d) {
  return d.key("list");
}

Phrase element(Dice& d) {
  return d.chance(70) ? d.member() : d.value();
}

Phrase side(Dice& d) {
  return d.one_of({"LEFT", "right"});
}

Phrase push(Dice& d) {
  return {key(d), d.several([&] { return element(d); })};
}

Phrase pop(Dice& d) {
  return {key(d), d.maybe(d.count())};
}

Phrase blocking_pop(Dice& d) {
  return {d.few([&] { return key(d); }), d.timeout()};
}

Phrase lmpop(Dice& d) {
  return {d.counted([&] { return key(d); }), side(d), d.maybe({"COUNT", d.count()})};
}

Phrase lmove(Dice& d) {
  return {key(d), key(d), side(d), side(d)};
}

Phrase range(Dice& d) {
  return {key(d), d.index(), d.index()};
}

Phrase lpos(Dice& d) {
  return {key(d), d.member(), d.maybe({"RANK", d.between(-4, 4)}),
          d.maybe({"COUNT", d.count()}, 50), d.maybe({"MAXLEN", d.integer()})};
}

// At the ends of the range the newer servers refuse LREM's count, and LSET's index overflows there.
Phrase modest_index(Dice& d) {
  const Phrase index = d.index();
  return d.is_newer() && index.words[0].size() > 10 ? 1'000'000 : index;
}

Phrase linsert(Dice& d) {
  return {key(d), d.one_of({"BEFORE", "after"}), d.member(), element(d)};
}

// A set or a sorted set would leave the order of equal weights to chance.
Phrase sort_by_pattern(Dice& d) {
  const auto pattern = [&] {
    return d.one_of({"#", "string:*", "hash:*->m1", "hash:1->*", "hash:*->", "string:1"});
  };
  return {"sorted", d.maybe({"BY", pattern()}, 60),
          d.maybe(d.few([&] { return Phrase{"GET", pattern()}; })), d.maybe("DESC")};
}

Phrase sort_ro(Dice& d) {
  if (d.chance(40)) return {sort_by_pattern(d), d.maybe("ALPHA")};
  return {d.key(d.one_of({"list", "set", "zset"}).words[0]), d.maybe("ALPHA", 80),
          d.maybe(d.one_of({"ASC", "DESC"})), d.maybe({"LIMIT", d.index(), d.index()})};
}

Phrase sort(Dice& d) {
  if (d.chance(15)) {
    return {
        d.any_key(), "BY",    "nothing", d.maybe("DESC"), d.maybe({"LIMIT", d.index(), d.index()}),
        "STORE",     "sorted"};
  }
  // The newer servers refuse to sort an empty string as a number, and would then store nothing.
  if (d.is_newer()) return {sort_ro(d), d.maybe({"ALPHA", "STORE", d.one_of({"sorted", key(d)})})};
  return {sort_ro(d), d.maybe({"STORE", d.chance(70) ? "sorted" : key(d)})};
}

}  // namespace

Generators list_generators() {
  return {
      {.name = "lpush", .arguments = push, .weight = 2 * Generator::kUsualWeight},
      {.name = "rpush", .arguments = push, .weight = 2 * Generator::kUsualWeight},
      {"lpushx", push},
      {"rpushx", push},
      {"lpop", pop},
      {"rpop", pop},
      {"blpop", blocking_pop},
      {"brpop", blocking_pop},
      {"lmpop", lmpop},
      {"blmpop", [](Dice& d) -> Phrase { return {d.timeout(), lmpop(d)}; }},
      {"lmove", lmove},
      {"blmove", [](Dice& d) -> Phrase { return {lmove(d), d.timeout()}; }},
      {"rpoplpush", [](Dice& d) -> Phrase { return {key(d), key(d)}; }},
      {"brpoplpush", [](Dice& d) -> Phrase { return {key(d), key(d), d.timeout()}; }},
      {"llen", key},
      {"lindex", [](Dice& d) -> Phrase { return {key(d), d.index()}; }},
      {"lrange", range},
      {"lpos", lpos},
      {"lset", [](Dice& d) -> Phrase { return {key(d), modest_index(d), element(d)}; }},
      {"linsert", linsert},
      {.name = "ltrim", .arguments = range, .weight = Generator::kUsualWeight / 4},
      {"lrem", [](Dice& d) -> Phrase { return {key(d), modest_index(d), d.member()}; }},
      {"sort", sort},
      {"sort_ro", sort_ro},
  };
}

}  // namespace cairn::test
