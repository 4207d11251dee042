#include "workload/families.hpp"

namespace cairn::test {
namespace {

Phrase key(Dice& d) {
  return d.any_key();
}

Phrase expire(Dice& d, const Phrase& time) {
  const auto condition = [&] { return d.one_of({"NX", "XX", "GT", "lt"}); };
  return {key(d), time, d.maybe(condition(), 60), d.maybe(condition(), 15)};
}

}  // namespace

Generators expiry_generators() {
  return {
      {"expire", [](Dice& d) { return expire(d, d.relative_time(1)); }},
      {"pexpire", [](Dice& d) { return expire(d, d.relative_time(1000)); }},
      {"expireat", [](Dice& d) { return expire(d, d.absolute_time(1)); }},
      {"pexpireat", [](Dice& d) { return expire(d, d.absolute_time(1000)); }},
      {"ttl", key, Match::seconds},
      {"pttl", key, Match::milliseconds},
      {"expiretime", key, Match::seconds},
      {"pexpiretime", key, Match::milliseconds},
      {"persist", key},
  };
}

}  // namespace cairn::test
