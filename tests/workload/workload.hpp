#pragma once

#include <cstdint>
#include <functional>
#include <string_view>
#include <vector>

#include "support/client.hpp"
#include "workload/generator.hpp"

namespace cairn::test {

// By its name in the command table, or null.
const Generator* find_generator(std::string_view name);
std::string_view family_of(const Generator& generator);

// A CONFIG SET. For seeds 1 and 2 of every four, collections outgrow their compact forms early.
Command set_encoding_limits(std::uint64_t seed);

// An endless, seeded series of commands. Most are valid; a few have a bad word or a wrong arity.
//
//   Workload workload(seed, "string");
//   const auto [words, generator, dialect] = workload.next();
//   CHECK(generator->agree(cairn(words), redis(words)));
//
// Belongs to one thread.
class Workload {
 public:
  struct Step {
    Command words;
    const Generator* generator;
    Dialect dialect = Dialect::redis_7;
  };

  // Mostly commands of the family `focus`, with enough of the others to give them keys of every
  // type. With no focus, all alike.
  explicit Workload(std::uint64_t seed, std::string_view focus = {},
                    Dialect dialect = Dialect::redis_7);

  // Leaves out commands, such as those that a transaction refuses.
  void exclude(const std::function<bool(std::string_view name)>& unwanted);

  Step next();
  Step next(const Generator& generator);

 private:
  void spoil(Command& arguments);

  Dice dice_;
  // Each generator is here as many times as its weight.
  std::vector<const Generator*> focus_;
  std::vector<const Generator*> all_;
};

// Leaves keys of every type in several databases.
void fill_randomly(Client& client, std::uint64_t seed, int commands = 3000,
                   Dialect dialect = Dialect::redis_7);
void fill_randomly(Client& client, Workload& workload, int commands);

}  // namespace cairn::test
