#pragma once

#include <cstdint>

#include "support/client.hpp"
#include "workload/workload.hpp"

// The few ways in which Cairn's reply differs from a peer's on purpose. docs/limits.md lists them.
namespace cairn::test {

// A plugin reads the spelling of Redis 7.0, whatever `reply-spelling` says.
enum class Reader : std::uint8_t { client, plugin };

// For replies that do not agree. It may ask the peer about the key, but changes nothing there.
bool is_known_difference(Client& peer, const Workload::Step& step, const Value& ours,
                         const Value& theirs, Reader reader);

}  // namespace cairn::test
