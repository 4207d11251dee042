#pragma once

#include <concepts>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <initializer_list>
#include <string>
#include <string_view>

#include "support/command.hpp"

namespace cairn::test {

// Any number of words, from nested braces: {"key", 5, {"EX", 10}, {}}. Braces also fix the order
// in which the dice are rolled, so a seed means the same to every compiler.
struct Phrase {
  Phrase() = default;
  Phrase(const char* word) : words{word} {}
  Phrase(std::string word) : words{std::move(word)} {}
  Phrase(std::integral auto number) : words{std::to_string(number)} {}
  Phrase(std::initializer_list<Phrase> parts);

  Command words;
};

// The server whose commands and options a workload may use. `cairn` is Redis 7.0's, and those of
// the types that the peers' builds lack, so it is compared with a second Cairn.
enum class Dialect : std::uint8_t { redis_7, redis_8, valkey_9, cairn };

// Seeded choices, from pools so small that commands keep meeting each other's data.
//
//   return {dice.key("hash"), dice.several([&] { return Phrase{dice.member(), dice.value()}; })};
//
// Belongs to one thread.
class Dice {
 public:
  explicit Dice(std::uint64_t seed, Dialect dialect = Dialect::redis_7)
      : dialect_(dialect), state_(seed) {}

  // A generator rolls for a newer option only if this allows it, so that older series stay the
  // same.
  Dialect dialect() const { return dialect_; }
  bool is_newer() const { return dialect_ == Dialect::redis_8 || dialect_ == Dialect::valkey_9; }

  // Both ends are included.
  std::int64_t between(std::int64_t min, std::int64_t max);
  std::size_t below(std::size_t bound);
  bool chance(int percent) { return between(1, 100) <= percent; }

  Phrase one_of(std::initializer_list<Phrase> choices);
  Phrase maybe(const Phrase& phrase, int percent = 30);
  // Mostly one to three times, and now and then enough to outgrow a compact encoding.
  Phrase several(const std::function<Phrase()>& make);
  // One to three times.
  Phrase few(const std::function<Phrase()>& make);
  // The same, after their number.
  Phrase counted(const std::function<Phrase()>& make);

  // Mostly one of the few keys meant for a type (as TYPE names it), and sometimes any key.
  std::string key(std::string_view type);
  std::string any_key();
  Phrase database();
  Phrase pattern();

  // A field or member: mostly one of a dozen, but there are hundreds, some long or numeric.
  std::string member();
  // Text, binary or a number, from empty to a few kilobytes.
  std::string value();
  // These are mostly small, and sometimes at the edge of their range or malformed.
  Phrase integer();
  Phrase real();
  Phrase index();
  Phrase count();
  // For SRANDMEMBER and its like: never so negative that Redis would run out of memory.
  Phrase sample_size();
  // In seconds: a millisecond, or invalid.
  Phrase timeout();

  // Expiry times that are past, invalid or far ahead, so that no key expires while a test runs.
  Phrase relative_time(std::int64_t units_a_second);
  Phrase absolute_time(std::int64_t units_a_second);

 private:
  std::uint64_t next();
  std::string letters(std::size_t size);

  Dialect dialect_;
  std::uint64_t state_;
};

}  // namespace cairn::test
