#pragma once

#include <atomic>

#include "server/monitoring/clock.hpp"
#include "server/monitoring/latency_events.hpp"
#include "server/monitoring/monitors.hpp"
#include "server/monitoring/slow_log.hpp"

namespace cairn::server {

// Where threads tell what they do, beyond counting it. Any thread may use it.
struct Monitoring {
  explicit Monitoring(Gate& gate) : monitors(gate) {}

  const FastClock clock;
  SlowLog slow_log;
  LatencyEvents latency;
  Monitors monitors;
};

}  // namespace cairn::server
