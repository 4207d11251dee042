#include "support/rdb.hpp"
#include "workload/families.hpp"

namespace cairn::test {
namespace {

// Commands that empty keys, or leave them behind, are rare, so that values have time to grow.
constexpr int kSeldom = Generator::kUsualWeight / 4;
constexpr int kRarely = 1;

Phrase nothing(Dice& /*d*/) {
  return {};
}

Phrase key(Dice& d) {
  return d.any_key();
}

Phrase keys(Dice& d) {
  return d.few([&] { return key(d); });
}

// Mostly of one type, or the pools would soon be full of the wrong ones.
Phrase two_keys(Dice& d) {
  const std::string source = d.any_key();
  return {source, d.key(source.substr(0, source.find(':')))};
}

Phrase copy(Dice& d) {
  return {two_keys(d), d.maybe({"DB", d.database()}), d.maybe("REPLACE", 50)};
}

Phrase scan(Dice& d) {
  // Valkey refuses a type that it does not know, where Redis and Cairn find no keys.
  const char* other = d.dialect() == Dialect::valkey_9 ? "hash" : "other";
  return {0, d.maybe({"TYPE", d.one_of({"string", "LIST", "zset", other})}), whole_scan_options(d)};
}

Phrase restore(Dice& d) {
  const std::string member = d.member();
  const Phrase payload = d.one_of({
      rdb::payload(0, rdb::string(d.value())),
      rdb::payload(1, rdb::strings({member, member})),
      rdb::payload(2, rdb::strings({member})),
      rdb::payload(13, rdb::string(rdb::ziplist({member, "7"}))),
      rdb::payload(17, rdb::string(rdb::listpack({member, "1.5"}))),
      rdb::payload(99, rdb::strings({member})),
  });
  const bool absolute = d.chance(30);
  return {key(d),
          absolute ? d.one_of({0, 4'102'444'800'000}) : d.one_of({0, 0, 10'000'000, -1}),
          payload,
          absolute ? Phrase{"ABSTTL"} : Phrase{},
          d.maybe({"IDLETIME", d.one_of({5, -1})}),
          d.maybe("REPLACE", 70)};
}

Phrase flush(Dice& d) {
  return d.one_of({{}, "SYNC", "async"});
}

}  // namespace

Generators key_generators() {
  return {
      {.name = "del", .arguments = keys, .weight = kSeldom},
      {.name = "unlink", .arguments = keys, .weight = kSeldom},
      {"exists", keys},
      {"touch", keys},
      {"type", key},
      {"rename", two_keys},
      {"renamenx", two_keys},
      {"copy", copy},
      {.name = "restore", .arguments = restore, .weight = kSeldom},
      {"dump", key, Match::random, kSeldom},
      {"move", [](Dice& d) -> Phrase { return {key(d), d.database()}; }},
      {"object|encoding", key, Match::random, kSeldom},
      {"object|freq", key, Match::exact, kSeldom},
      {"object|idletime", key, Match::random, kSeldom},
      {"object|refcount", key, Match::random, kSeldom},
      {"keys", &Dice::pattern, Match::unordered},
      {.name = "scan", .arguments = scan, .normalize = sort_page},
      {"randomkey", nothing, Match::random},
      {"dbsize", nothing},
      {.name = "select", .arguments = &Dice::database, .weight = kSeldom},
      {.name = "swapdb",
       .arguments = [](Dice& d) -> Phrase { return {d.database(), d.database()}; },
       .weight = kSeldom},
      {.name = "flushdb", .arguments = flush, .weight = kRarely},
      {.name = "flushall", .arguments = flush, .weight = kRarely},
  };
}

}  // namespace cairn::test
