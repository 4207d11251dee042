#include <limits>

#include "workload/families.hpp"

namespace cairn::test {
namespace {

Phrase key(Dice& d) {
  return d.key("string");
}

Phrase offset(Dice& d) {
  return d.chance(90) ? d.between(0, 200) : d.one_of({-1, 5000, "#1", std::int64_t{1} << 32});
}

Phrase bit(Dice& d) {
  return d.chance(95) ? d.between(0, 1) : d.one_of({2, -1});
}

Phrase range(Dice& d) {
  return {d.index(), d.index(), d.maybe(d.one_of({"BIT", "bit", "BYTE"}), 60)};
}

Phrase bitcount(Dice& d) {
  if (d.dialect() == Dialect::valkey_9 && d.chance(20)) return {key(d), d.index()};
  return {key(d), d.maybe(range(d), 80)};
}

Phrase bitop(Dice& d) {
  if (d.dialect() == Dialect::redis_8 && d.chance(60))
    return {d.one_of({"DIFF", "diff1", "ANDOR", "ONE"}), key(d), d.few([&] { return key(d); })};
  return {d.one_of({"AND", "or", "XOR", "NOT"}), key(d), d.few([&] { return key(d); })};
}

Phrase field(Dice& d) {
  const std::string sign = d.chance(50) ? "i" : "u";
  const std::int64_t width = d.chance(70) ? d.between(1, 9) : d.between(60, 64);
  return {d.chance(98) ? sign + std::to_string(width) : d.one_of({"i0", "i65", "x8", "u"}),
          d.chance(30) ? '#' + std::to_string(d.between(0, 5)) : offset(d)};
}

// Not the very lowest: Redis overflows on those, and saturates a signed SET at the wrong end.
Phrase operand(Dice& d) {
  constexpr std::int64_t kMax = std::numeric_limits<std::int64_t>::max();
  return d.chance(80) ? d.between(-300, 300) : d.one_of({kMax, kMax / 2, -(kMax / 2)});
}

Phrase step(Dice& d) {
  return {
      d.maybe({"OVERFLOW", d.one_of({"WRAP", "sat", "FAIL"})}, 50),
      d.one_of(
          {{"GET", field(d)}, {"SET", field(d), operand(d)}, {"incrby", field(d), operand(d)}})};
}

Phrase bitfield_ro(Dice& d) {
  return {key(d), d.few([&] { return d.chance(90) ? Phrase{"GET", field(d)} : step(d); })};
}

}  // namespace

Generators bitmap_generators() {
  return {
      {"getbit", [](Dice& d) -> Phrase { return {key(d), offset(d)}; }},
      {"setbit", [](Dice& d) -> Phrase { return {key(d), offset(d), bit(d)}; }},
      {"bitcount", bitcount},
      {"bitpos",
       [](Dice& d) -> Phrase { return {key(d), bit(d), d.one_of({{}, d.index(), range(d)})}; }},
      {"bitop", bitop},
      {"bitfield", [](Dice& d) -> Phrase { return {key(d), d.few([&] { return step(d); })}; }},
      {"bitfield_ro", bitfield_ro},
  };
}

}  // namespace cairn::test
