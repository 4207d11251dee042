#include "workload/generator.hpp"

#include <algorithm>
#include <utility>

#include "support/eventually.hpp"

namespace cairn::test {
namespace {

Value sorted_pairs(Value reply) {
  if (reply.items.empty() || reply.items[0].is_aggregate()) return reply.sorted();
  const Value::Type type = std::exchange(reply.type, Value::Type::map);
  if (reply.items.size() % 2 == 0) reply = reply.sorted();
  reply.type = type;
  return reply;
}

bool close_times(const Value& a, const Value& b, std::int64_t milliseconds_each) {
  if (a.is_aggregate()) {
    return std::ranges::equal(a.items, b.items, [&](const Value& first, const Value& second) {
      return close_times(first, second, milliseconds_each);
    });
  }
  if (a.type != Value::Type::integer || a.integer() < 0 || b.integer() < 0) return a == b;
  const std::int64_t apart = std::abs(a.integer() - b.integer());
  return about_the_same_time(apart, 0) && about_the_same_time(apart * milliseconds_each, 0);
}

}  // namespace

bool Generator::is_in(Dialect dialect) const {
  if (known_to == KnownTo::all) return true;
  if (known_to == KnownTo::cairn || dialect == Dialect::cairn)
    return known_to == KnownTo::cairn && dialect == Dialect::cairn;
  if (known_to == KnownTo::newer) return dialect != Dialect::redis_7;
  return dialect == (known_to == KnownTo::redis_8 ? Dialect::redis_8 : Dialect::valkey_9);
}

bool Generator::agree(Value a, Value b, Dialect dialect) const {
  if (a.is_error() && b.is_error() && dialect != Dialect::redis_7 && is_reworded)
    return a == b || is_reworded(a.text, b.text);
  if (a.is_error() || b.is_error()) return a == b;
  if (common_part) {
    a = common_part(std::move(a), dialect);
    b = common_part(std::move(b), dialect);
  }
  if (normalize) {
    a = normalize(std::move(a));
    b = normalize(std::move(b));
  }
  if (a.type != b.type) return false;
  switch (match) {
    case Match::exact:
      return a == b;
    case Match::unordered:
      return a.sorted() == b.sorted();
    case Match::unordered_pairs:
      return sorted_pairs(std::move(a)) == sorted_pairs(std::move(b));
    case Match::seconds:
      return close_times(a, b, 1000);
    case Match::milliseconds:
      return close_times(a, b, 1);
    case Match::random:
      return a.items.size() == b.items.size();
  }
  return false;
}

std::vector<Command> Generator::requests_for(Dialect dialect, const Command& sent,
                                             const Value& reply) const {
  if (dialect == Dialect::redis_7 && on_redis_7) return on_redis_7(sent, reply);
  return {sent};
}

bool Generator::needs_mirror(const Value& reply) const {
  const bool is_empty = reply.is_aggregate() && reply.items.empty();
  return mirror && !reply.is_error() && !reply.is_null() && !is_empty;
}

Generators only_in_cairn(Generators generators) {
  for (Generator& generator : generators) generator.known_to = KnownTo::cairn;
  return generators;
}

bool about_the_same_time(std::int64_t a, std::int64_t b) {
  return std::max(a, b) - kPatience.count() <= std::min(a, b);
}

Phrase whole_scan_options(Dice& dice) {
  return {dice.maybe({"MATCH", dice.pattern()}, 60), "COUNT", dice.chance(97) ? 1'000'000 : 0};
}

Value sort_page(Value page) {
  page.items.at(1) = page[1].sorted();
  return page;
}

Value sort_page_of_pairs(Value page) {
  page.items.at(1) = sorted_pairs(page[1]);
  return page;
}

}  // namespace cairn::test
