#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <string_view>
#include <vector>

#include "support/command.hpp"
#include "support/value.hpp"
#include "workload/dice.hpp"

namespace cairn::test {

// How two servers' replies to a command must agree. Errors are always compared exactly.
enum class Match : std::uint8_t {
  exact,
  unordered,        // the same items in any order
  unordered_pairs,  // the same pairs in any order, whether flat, nested or a map
  seconds,          // an integer, or an array of them, that depends on when the command ran
  milliseconds,
  random,  // the same type, and for an aggregate the same size
};

// Which servers have a command.
enum class KnownTo : std::uint8_t { all, newer, redis_8, valkey_9, cairn };

// A command that repeats a random change on another server, and what it must reply there.
struct Mirror {
  Command command;
  Expected reply;
};

// Makes random requests for one command.
//
//   {"hkeys", [](Dice& d) -> Phrase { return d.key("hash"); }, Match::unordered},
//   {.name = "spop", .arguments = ..., .match = Match::random,
//    .mirror = [](const Command& sent, const Value& reply) {
//      return Mirror{command("SREM", sent[1], reply.string()), 1};
//    }},
//
// A request must not block for long, nor make a key expire while a test runs. That must still hold
// with its last word dropped, or any word made junk, which is how Workload makes bad requests.
struct Generator {
  static constexpr int kUsualWeight = 20;

  std::string_view name;  // as in the command table: "get", "xgroup|create"
  std::function<Phrase(Dice&)> arguments;
  Match match = Match::exact;
  int weight = kUsualWeight;  // how often it is picked

  // Rewrites a reply that is no error before it is compared, say to blank the times inside it.
  std::function<Value(Value)> normalize;
  // For a write that depends on chance or on the clock. It is not asked about a reply that is an
  // error, null or empty: then the other server gets the request itself.
  std::function<Mirror(const Command& sent, const Value& reply)> mirror;

  KnownTo known_to = KnownTo::all;

  // These three are for where Cairn follows Redis 8.8, and another server does not.
  //
  // Takes out of a reply what that server lacks or gets wrong. It comes before `normalize`.
  std::function<Value(Value, Dialect)> common_part;
  // Given Cairn's reply, the requests that leave Redis 7.0 with the same data. The last must get
  // the same reply. There are none if Redis 7.0 has no part in it. See requests_for().
  std::function<std::vector<Command>(const Command& sent, const Value& reply)> on_redis_7;
  // Whether an error of Cairn's, as released, is one that newer servers only word differently.
  std::function<bool(std::string_view ours, std::string_view theirs)> is_reworded;

  bool is_in(Dialect dialect) const;
  // `a` is Cairn's reply, and `b` that of a server of the dialect.
  bool agree(Value a, Value b, Dialect dialect = Dialect::redis_7) const;
  std::vector<Command> requests_for(Dialect dialect, const Command& sent, const Value& reply) const;
  bool needs_mirror(const Value& reply) const;
};

using Generators = std::vector<Generator>;

Generators only_in_cairn(Generators generators);

// Whether two readings of a clock, in milliseconds, may be of the same step of a test.
bool about_the_same_time(std::int64_t a, std::int64_t b);

// For the SCAN family: options with a COUNT that finishes the walk in one call, and `normalize`
// hooks for the page that comes back.
Phrase whole_scan_options(Dice& dice);
Value sort_page(Value page);
Value sort_page_of_pairs(Value page);

}  // namespace cairn::test
