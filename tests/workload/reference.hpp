#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "support/client.hpp"
#include "workload/workload.hpp"

// Holding Cairn to a real Redis, and the generators to Cairn's command table.
namespace cairn::test {

enum class Nulls : std::uint8_t {
  distinct,
  alike,  // for a reply that came through a plugin, which knows one null
};

// Repeats a step on Redis. Describes how its reply disagrees with Cairn's, or is empty.
std::string compare_with(Client& redis, const Workload::Step& step, const Value& ours,
                         Nulls nulls = Nulls::distinct);

// One for each built-in command that the server lists as a write, and that the dialect has. Throws
// if any write has none.
std::vector<const Generator*> write_generators(Client& cairn, Dialect dialect = Dialect::redis_7);

// The commands that put a Redis's keys back as they are now. This and they end in database 0.
std::vector<Command> commands_to_restore(Client& redis);

// On one line, cut short if it is long.
std::string shown(const Command& words);

}  // namespace cairn::test
