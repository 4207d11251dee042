#include "workload/families.hpp"

namespace cairn::test {
namespace {

Phrase filter_key(Dice& d) {
  return d.key("bloom");
}

Phrase filter_item(Dice& d) {
  return {filter_key(d), d.member()};
}

Phrase filter_items(Dice& d) {
  return d.several([&]() -> Phrase { return d.member(); });
}

// With no junk among these that is a large number, filters stay small.
Phrase filter_scaling(Dice& d) {
  return d.maybe(d.one_of({"NONSCALING", {"EXPANSION", 1}, {"EXPANSION", 3}}), 50);
}

Phrase bf_reserve(Dice& d) {
  return {"bloom:" + std::to_string(d.below(30)), d.one_of({"0.1", "0.001", "1e-25", 1}),
          d.between(0, 40), filter_scaling(d)};
}

Phrase bf_insert(Dice& d) {
  return {filter_key(d),
          d.maybe({"CAPACITY", d.between(1, 20)}),
          d.maybe("NOCREATE", 5),
          filter_scaling(d),
          "ITEMS",
          filter_items(d)};
}

Phrase bf_loadchunk(Dice& d) {
  return {filter_key(d), d.between(1, 12), d.one_of({"\x01", "\xff\x10\x02"})};
}

}  // namespace

Generators bloom_generators() {
  return only_in_cairn({
      {"bf.reserve", bf_reserve},
      {"bf.add", filter_item},
      {"bf.madd", [](Dice& d) -> Phrase { return {filter_key(d), filter_items(d)}; }},
      {"bf.insert", bf_insert},
      {"bf.loadchunk", bf_loadchunk},
      {"bf.exists", filter_item},
      {"bf.mexists", [](Dice& d) -> Phrase { return {filter_key(d), filter_items(d)}; }},
      {"bf.card", filter_key},
      {"bf.info", filter_key},
      {"bf.scandump", [](Dice& d) -> Phrase { return {filter_key(d), d.between(0, 9)}; }},
  });
}

}  // namespace cairn::test
