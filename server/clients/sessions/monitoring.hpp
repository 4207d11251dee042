#pragma once

#include <atomic>

#include "server/clients/sessions/command_log.hpp"
#include "server/clients/sessions/hot_keys.hpp"
#include "server/clients/sessions/monitors.hpp"
#include "server/stats/clock.hpp"
#include "server/stats/latency_events.hpp"

namespace cairn::server {

// The state behind SLOWLOG, COMMANDLOG, LATENCY, MONITOR and HOTKEYS, and the clock that times
// commands. Any thread may use it.
struct Monitoring {
  explicit Monitoring(Gate& gate) : monitors(gate), hot_keys(gate) {}

  const FastClock clock;
  CommandLog slow_log{&Settings::slowlog_max_len};
  CommandLog large_requests{&Settings::commandlog_large_request_max_len};
  CommandLog large_replies{&Settings::commandlog_large_reply_max_len};
  LatencyEvents latency;
  Monitors monitors;
  HotKeys hot_keys;
};

}  // namespace cairn::server
