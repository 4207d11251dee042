#include "workload/families.hpp"

namespace cairn::test {
namespace {

// Other sorted sets have many members in one place, and Redis sorts those in no set order.
Phrase key(Dice& d) {
  return d.chance(97) ? d.one_of({"places:1", "places:2"}) : d.key("hash");
}

Phrase degrees(Dice& d, int min, int max) {
  constexpr std::int64_t kSteps = 100'000;
  return std::to_string(static_cast<double>(d.between(min * kSteps, max * kSteps)) / kSteps);
}

// Mostly in a few regions: by the meridian, by the date line and far north. Nearer the poles, Redis
// misses some of the places in a wide circle.
Phrase valid_point(Dice& d) {
  return d.one_of({{degrees(d, -2, 2), degrees(d, 49, 52)},
                   {degrees(d, -2, 2), degrees(d, -1, 1)},
                   {d.one_of({degrees(d, 178, 180), degrees(d, -180, -178)}), degrees(d, -20, -17)},
                   {degrees(d, 10, 40), degrees(d, 66, 69)},
                   {degrees(d, -180, 180), degrees(d, -60, 60)}});
}

Phrase point(Dice& d) {
  return d.chance(95) ? valid_point(d) : d.one_of({{181, 0}, {0, "-85.06"}, {"inf", 1}});
}

Phrase unit(Dice& d) {
  return d.one_of({"km", "KM", "mi", "m", "ft"});
}

Phrase length(Dice& d) {
  return d.one_of(
      {d.between(0, 300), d.between(0, 300), d.between(-5, 3000), d.between(0, 400'000)});
}

Phrase geoadd(Dice& d) {
  return {key(d), d.maybe(d.few([&] { return d.one_of({"NX", "XX", "CH"}); })),
          d.several([&] { return Phrase{valid_point(d), d.member()}; }), d.maybe({point(d), "m1"})};
}

Phrase members(Dice& d) {
  return {key(d), d.few([&] { return Phrase{d.member()}; })};
}

// Twice, so that a spoiled request still has an order.
Phrase order(Dice& d) {
  return {"ASC", d.one_of({"ASC", "DESC"}), d.maybe({"COUNT", d.count()}),
          d.maybe({"COUNT", 1000, "ANY"}, 10)};
}

Phrase details(Dice& d) {
  return {d.maybe("WITHDIST"), d.maybe("WITHHASH"), d.maybe("WITHCOORD")};
}

// Small, since Valkey misses places in one that spans much of the globe.
Phrase polygon(Dice& d) {
  const int south = d.chance(50) ? 48 : -2;
  const std::int64_t count = d.between(3, 6);
  Phrase words{"BYPOLYGON", count};
  for (std::int64_t i = 0; i < count; ++i)
    words = {words, degrees(d, -3, 3), degrees(d, south, south + 5)};
  return words;
}

Phrase area(Dice& d) {
  if (d.dialect() == Dialect::valkey_9 && d.chance(40)) return {key(d), polygon(d), order(d)};
  return {key(d), d.one_of({{"FROMMEMBER", d.member()}, {"FROMLONLAT", point(d)}}),
          d.one_of({{"BYRADIUS", length(d), unit(d)}, {"BYBOX", length(d), length(d), unit(d)}}),
          order(d)};
}

Phrase around_point(Dice& d) {
  return {key(d), point(d), length(d), unit(d), order(d), details(d)};
}

Phrase around_member(Dice& d) {
  return {key(d), d.member(), length(d), unit(d), order(d), details(d)};
}

Phrase store(Dice& d) {
  return d.maybe({d.one_of({"STORE", "STOREDIST"}), "nearby"}, 50);
}

}  // namespace

Generators geo_generators() {
  return {
      {.name = "geoadd", .arguments = geoadd, .weight = 3 * Generator::kUsualWeight},
      {"geopos", members},
      {"geohash", members},
      {"geodist",
       [](Dice& d) -> Phrase { return {key(d), d.member(), d.member(), d.maybe(unit(d))}; }},
      {"geosearch", [](Dice& d) -> Phrase { return {area(d), details(d)}; }},
      {"geosearchstore",
       [](Dice& d) -> Phrase { return {"nearby", area(d), d.maybe("STOREDIST")}; }},
      {"georadius", [](Dice& d) -> Phrase { return {around_point(d), store(d)}; }},
      {"georadius_ro", around_point},
      {"georadiusbymember", [](Dice& d) -> Phrase { return {around_member(d), store(d)}; }},
      {"georadiusbymember_ro", around_member},
  };
}

}  // namespace cairn::test
