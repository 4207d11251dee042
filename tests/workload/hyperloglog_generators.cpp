#include "workload/families.hpp"

namespace cairn::test {
namespace {

// Out of the string commands' reach: Redis leaves a sketch half changed when it proves corrupt.
Phrase destination(Dice& d) {
  return "sketch:" + std::to_string(d.below(12));
}

Phrase source(Dice& d) {
  return d.chance(90) ? destination(d) : d.any_key();
}

Phrase pfadd(Dice& d) {
  const auto element = [&]() -> Phrase { return d.chance(50) ? d.member() : d.value(); };
  return {destination(d), d.maybe(d.several(element), 95)};
}

// Never one key, even with a word dropped, for then Redis writes the count into the value.
Phrase pfcount(Dice& d) {
  const Phrase first = source(d);
  return {first, first, d.chance(60) ? first : d.few([&] { return source(d); })};
}

Phrase pfmerge(Dice& d) {
  return {destination(d), d.maybe(d.few([&] { return source(d); }), 90)};
}

Phrase pfdebug(Dice& d) {
  return {d.chance(5) ? "GETREG" : d.one_of({"DECODE", "encoding", "TODENSE"}), destination(d)};
}

}  // namespace

Generators hyperloglog_generators() {
  return {
      {"pfadd", pfadd},
      {"pfcount", pfcount},
      {.name = "pfmerge", .arguments = pfmerge, .weight = Generator::kUsualWeight / 10},
      {.name = "pfdebug", .arguments = pfdebug, .weight = 2, .known_to = KnownTo::newer},
  };
}

}  // namespace cairn::test
