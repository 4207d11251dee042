#include "workload/families.hpp"

namespace cairn::test {
namespace {

Phrase key(Dice& d) {
  return d.key("string");
}

Phrase key_and_value(Dice& d) {
  return {key(d), d.value()};
}

Phrase key_and_integer(Dice& d) {
  return {key(d), d.integer()};
}

Phrase key_and_range(Dice& d) {
  return {key(d), d.index(), d.index()};
}

Phrase pairs(Dice& d) {
  return d.few([&] { return key_and_value(d); });
}

Phrase timed_option(Dice& d) {
  return d.one_of({{"EX", d.relative_time(1)},
                   {"px", d.relative_time(1000)},
                   {"EXAT", d.absolute_time(1)},
                   {"PXAT", d.absolute_time(1000)}});
}

// Comparisons keep mostly to one key and two values, or they would seldom find what they expect.
Phrase lock_key(Dice& d) {
  return d.chance(70) ? "lock" : key(d);
}

Phrase token(Dice& d) {
  return d.one_of({"a", "12"});
}

Phrase by_value(Dice& d) {
  return {d.dialect() == Dialect::redis_8 ? d.one_of({"IFEQ", "ifne"}) : "IFEQ", token(d)};
}

Phrase by_digest(Dice& d) {
  return {d.one_of({"IFDEQ", "ifdne"}), d.one_of({"e6c632b61e964e1f", "7ECD2E572C949F74"})};
}

// No GET with a digest, since Redis replies twice if the digest is bad. No NX after a condition,
// which Redis lets through.
Phrase compare_and_set(Dice& d) {
  const bool digests = d.dialect() == Dialect::redis_8 && d.chance(40);
  return {lock_key(d), token(d), d.maybe(d.one_of({"KEEPTTL", timed_option(d)})), d.maybe("XX", 3),
          d.maybe(digests ? by_digest(d) : Phrase{d.maybe("GET"), by_value(d)}, 70)};
}

Phrase delex(Dice& d) {
  return {lock_key(d), d.maybe(d.one_of({by_value(d), by_digest(d)}), 80)};
}

// No time that is past: the peers store such a key, and have it expire afterwards.
Phrase msetex(Dice& d) {
  const auto option = [&] {
    return d.one_of({"NX",
                     "xx",
                     "KEEPTTL",
                     {"EX", d.relative_time(1)},
                     {"px", d.relative_time(1000)},
                     {"EXAT", 32'503'680'000}});
  };
  const Phrase all = pairs(d);
  return {all.words.size() / 2, all, d.maybe(option(), 70), d.maybe(option())};
}

Phrase increx(Dice& d) {
  const bool is_float = d.chance(40);
  const auto number = [&] { return is_float ? d.real() : d.integer(); };
  return {d.chance(60) ? "counter" : key(d),
          d.maybe({is_float ? "BYFLOAT" : "byint", number()}, 85),
          d.maybe({"LBOUND", number()}),
          d.maybe({"UBOUND", number()}),
          d.maybe("SATURATE", 40),
          d.maybe(d.chance(20) ? "PERSIST" : Phrase{timed_option(d), d.maybe("ENX")}, 50)};
}

// The options come in any order, and may repeat or clash.
Phrase set(Dice& d) {
  if (d.is_newer() && d.chance(40)) return compare_and_set(d);
  const auto option = [&] { return d.one_of({"NX", "xx", "GET", "KEEPTTL", timed_option(d)}); };
  return {d.chance(30) ? d.any_key() : key(d), d.value(), d.maybe(d.few(option), 60)};
}

Phrase getex(Dice& d) {
  const auto option = [&] { return d.chance(30) ? "PERSIST" : timed_option(d); };
  return {key(d), d.maybe(option(), 80), d.maybe(option(), 10)};
}

Phrase setrange(Dice& d) {
  return {key(d), d.chance(90) ? d.between(-1, 70) : d.one_of({2000, 1 << 30}), d.value()};
}

Phrase lcs(Dice& d) {
  return {key(d),
          key(d),
          d.maybe("LEN", 20),
          d.maybe("IDX", 50),
          d.maybe({"MINMATCHLEN", d.between(-1, 4)}),
          d.maybe("WITHMATCHLEN")};
}

}  // namespace

Generators string_generators() {
  return {
      {"get", key},
      {.name = "set", .arguments = set, .weight = 5 * Generator::kUsualWeight},
      {"setnx", key_and_value},
      {"setex", [](Dice& d) -> Phrase { return {key(d), d.relative_time(1), d.value()}; }},
      {"psetex", [](Dice& d) -> Phrase { return {key(d), d.relative_time(1000), d.value()}; }},
      {"getset", key_and_value},
      {"getdel", key},
      {"getex", getex},
      {"mget", [](Dice& d) { return d.few([&] { return key(d); }); }},
      {"mset", pairs},
      {"msetnx", pairs},
      {"strlen", key},
      {"getrange", key_and_range},
      {"substr", key_and_range},
      {"append", key_and_value},
      {"setrange", setrange},
      {"incr", key},
      {"decr", key},
      {"incrby", key_and_integer},
      {"decrby", key_and_integer},
      {"incrbyfloat", [](Dice& d) -> Phrase { return {key(d), d.real()}; }},
      {"lcs", lcs},
      {.name = "msetex", .arguments = msetex, .known_to = KnownTo::newer},
      {.name = "increx", .arguments = increx, .weight = 60, .known_to = KnownTo::redis_8},
      {.name = "digest", .arguments = key, .known_to = KnownTo::redis_8},
      {.name = "delex", .arguments = delex, .known_to = KnownTo::redis_8},
      {.name = "delifeq",
       .arguments = [](Dice& d) -> Phrase { return {lock_key(d), token(d)}; },
       .known_to = KnownTo::valkey_9},
  };
}

}  // namespace cairn::test
