#pragma once

#include <cstdint>

#include "server/execution/engine.hpp"

namespace cairn::plugins {
class Registry;
}

namespace cairn::server {

class AppendLog;
class Log;
struct Scripting;
struct Tls;

// The parts of the server that replication needs: the Engine, since a replica runs its primary's
// commands, and the members below.
struct ReplicationWiring : Engine {
  AppendLog& append_log;
  Scripting& scripting;
  plugins::Registry& registry;
  const txn::Published<Tls>& tls;
  const Log& log;
};

// Whether a server that begins to follow another asks it, by PSYNC FAILOVER, to become the primary.
// Unless that is forced, it first checks that the other has applied every write.
enum class Takeover : std::uint8_t { none, checked, forced };

}  // namespace cairn::server
