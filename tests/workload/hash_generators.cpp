#include "workload/families.hpp"

namespace cairn::test {
namespace {

Phrase key(Dice& d) {
  return d.key("hash");
}

Phrase field(Dice& d) {
  return {key(d), d.member()};
}

Phrase fields(Dice& d) {
  return {key(d), d.several([&] { return Phrase{d.member()}; })};
}

// Mostly short, or few hashes would stay compact.
Phrase pairs(Dice& d) {
  const bool short_values = d.chance(80);
  return {key(d), d.several([&] {
            return Phrase{d.member(), short_values ? d.integer() : Phrase(d.value())};
          })};
}

Phrase hrandfield(Dice& d) {
  return {key(d), d.maybe({d.sample_size(), d.maybe("WITHVALUES", 50)}, 80)};
}

Phrase hscan(Dice& d) {
  return {key(d), 0, whole_scan_options(d)};
}

Phrase hscan_names(Dice& d) {
  return {hscan(d), "NOVALUES"};
}

// FIELDS, their number, and what `make` gives for each.
Phrase counted_fields(Dice& d, const std::function<Phrase()>& make) {
  int count = 0;
  const Phrase all = d.several([&] {
    ++count;
    return make();
  });
  return {"FIELDS", count, all};
}

Phrase named_fields(Dice& d) {
  return counted_fields(d, [&] { return Phrase{d.member()}; });
}

Phrase key_and_fields(Dice& d) {
  return {key(d), named_fields(d)};
}

// Valkey takes later times than Redis and Cairn do, and overlooks a negative one if NX or XX fails.
Phrase field_time(Dice& d, bool is_relative, std::int64_t units) {
  while (true) {
    const Phrase time = is_relative ? d.relative_time(units) : d.absolute_time(units);
    const std::string& text = time.words[0];
    if (d.dialect() != Dialect::valkey_9 || (text.size() < 16 && text != "-1")) return time;
  }
}

Generator hexpire(std::string_view name, bool is_relative, std::int64_t units) {
  const auto arguments = [=](Dice& d) -> Phrase {
    return {key(d), field_time(d, is_relative, units),
            d.maybe(d.one_of({"NX", "XX", "GT", "lt"}), 50), named_fields(d)};
  };
  return {.name = name, .arguments = arguments, .known_to = KnownTo::newer};
}

Generator httl(std::string_view name, Match match) {
  return {.name = name,
          .arguments = key_and_fields,
          .match = match,
          .weight = 8,
          .known_to = KnownTo::newer};
}

Phrase time_option(Dice& d, const char* other) {
  return d.maybe(d.one_of({{"EX", field_time(d, true, 1)},
                           {"PX", field_time(d, true, 1000)},
                           {"EXAT", field_time(d, false, 1)},
                           {"PXAT", field_time(d, false, 1000)},
                           other}),
                 85);
}

Phrase hgetex(Dice& d) {
  return {key(d), time_option(d, "PERSIST"), named_fields(d)};
}

Phrase hsetex(Dice& d) {
  const bool short_values = d.chance(80);
  return {key(d), d.dialect() == Dialect::valkey_9 ? d.maybe(d.one_of({"NX", "XX"}), 20) : Phrase(),
          d.maybe(d.one_of({"FNX", "FXX"}), 20), time_option(d, "KEEPTTL"), counted_fields(d, [&] {
            return Phrase{d.member(), short_values ? d.integer() : Phrase(d.value())};
          })};
}

}  // namespace

Generators hash_generators() {
  return {
      {"hset", pairs},
      {"hmset", pairs},
      {"hsetnx", [](Dice& d) -> Phrase { return {field(d), d.value()}; }},
      {"hincrby", [](Dice& d) -> Phrase { return {field(d), d.integer()}; }},
      {"hincrbyfloat", [](Dice& d) -> Phrase { return {field(d), d.real()}; }},
      {"hdel", fields},
      {"hget", field},
      {"hmget", fields},
      {"hexists", field},
      {"hstrlen", field},
      {"hlen", key},
      {"hgetall", key, Match::unordered_pairs},
      {"hkeys", key, Match::unordered},
      {"hvals", key, Match::unordered},
      {"hrandfield", hrandfield, Match::random},
      {.name = "hscan", .arguments = hscan, .normalize = sort_page_of_pairs},
      {.name = "hscan",
       .arguments = hscan_names,
       .weight = 5,
       .normalize = sort_page,
       .known_to = KnownTo::newer},
      hexpire("hexpire", true, 1),
      hexpire("hpexpire", true, 1000),
      hexpire("hexpireat", false, 1),
      hexpire("hpexpireat", false, 1000),
      httl("httl", Match::seconds),
      httl("hpttl", Match::milliseconds),
      httl("hexpiretime", Match::seconds),
      httl("hpexpiretime", Match::milliseconds),
      {.name = "hpersist", .arguments = key_and_fields, .known_to = KnownTo::newer},
      {.name = "hgetdel", .arguments = key_and_fields, .known_to = KnownTo::newer},
      {.name = "hgetex", .arguments = hgetex, .known_to = KnownTo::newer},
      {.name = "hsetex", .arguments = hsetex, .weight = 40, .known_to = KnownTo::newer},
  };
}

}  // namespace cairn::test
