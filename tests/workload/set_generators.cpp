#include "workload/families.hpp"

namespace cairn::test {
namespace {

Phrase key(Dice& d) {
  return d.key("set");
}

Phrase keys(Dice& d) {
  return d.few([&] { return key(d); });
}

// Half of the sets get only integers.
Phrase members(Dice& d) {
  const std::string name = d.key("set");
  const bool numeric = name.back() % 2 == 0;
  const std::int64_t greatest = d.chance(50) ? 12 : 2000;
  return {name, d.several([&] { return numeric ? Phrase(d.between(-3, greatest)) : d.member(); })};
}

Phrase stored(Dice& d) {
  return {key(d), keys(d)};
}

Phrase sintercard(Dice& d) {
  return {d.counted([&] { return key(d); }), d.maybe({"LIMIT", d.count()})};
}

Phrase sscan(Dice& d) {
  return {key(d), 0, whole_scan_options(d)};
}

Mirror remove_the_same(const Command& sent, const Value& reply) {
  const Command popped = reply.is_aggregate() ? reply.strings() : Command{reply.string()};
  return {command("SREM", sent[1], popped), popped.size()};
}

}  // namespace

Generators set_generators() {
  constexpr int kSeldom = Generator::kUsualWeight / 4;
  return {
      {.name = "sadd", .arguments = members, .weight = 3 * Generator::kUsualWeight},
      {"srem", members},
      {"smove", [](Dice& d) -> Phrase { return {key(d), key(d), d.member()}; }},
      {.name = "spop",
       .arguments = [](Dice& d) -> Phrase { return {key(d), d.maybe(d.count())}; },
       .match = Match::random,
       .mirror = remove_the_same},
      {"srandmember", [](Dice& d) -> Phrase { return {key(d), d.maybe(d.sample_size(), 80)}; },
       Match::random},
      {"scard", key},
      {"sismember", [](Dice& d) -> Phrase { return {key(d), d.member()}; }},
      {"smismember", members},
      {"smembers", key, Match::unordered},
      {.name = "sscan", .arguments = sscan, .normalize = sort_page},
      {"sinter", keys, Match::unordered},
      {"sunion", keys, Match::unordered},
      {"sdiff", keys, Match::unordered},
      {.name = "sinterstore", .arguments = stored, .weight = kSeldom},
      {.name = "sunionstore", .arguments = stored, .weight = kSeldom},
      {.name = "sdiffstore", .arguments = stored, .weight = kSeldom},
      {"sintercard", sintercard},
  };
}

}  // namespace cairn::test
