#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <utility>
#include <vector>

#include "support/client.hpp"

// All of a server's data, in a form that depends on neither its encodings nor the protocol.
//
//   const Contents before = contents(client);
//   ... write, and roll back ...
//   CHECK(difference(before, contents(client)) == "");
namespace cairn::test {

struct KeyContents {
  std::string type;
  // Sets and hashes are sorted. A stream has its counters, groups, consumers and pending entries,
  // and its idempotency limits and counts unless they are those of a new stream.
  std::vector<std::string> value;
  // In milliseconds since the epoch: the expiry or -1, then the deadlines of a hash's fields, or a
  // stream's delivery and seen times.
  std::vector<std::int64_t> times;
  // Each group's entries-read and lag. Redis 7.0 and Valkey get these wrong once entries have been
  // removed, so there are none from those servers, and difference() does without.
  std::vector<std::string> read_counts;

  bool operator==(const KeyContents&) const = default;
};

// By database and key.
using Contents = std::map<std::pair<int, std::string>, KeyContents>;

// Reads the 16 databases, and leaves the client in the one it had selected.
Contents contents(Client& client);

enum class Times : std::uint8_t {
  exact,
  approximate,  // for servers that each looked at the clock themselves
};

// Describes the first key that differs, or is empty if none does.
std::string difference(const Contents& a, const Contents& b, Times times = Times::exact);

}  // namespace cairn::test
