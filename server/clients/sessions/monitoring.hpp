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
  Monitoring(Gate& gate, const CommandTable& commands)
      : slow_log(commands, &Settings::slowlog_max_len),
        large_requests(commands, &Settings::commandlog_large_request_max_len),
        large_replies(commands, &Settings::commandlog_large_reply_max_len),
        monitors(gate, commands),
        hot_keys(gate) {}

  const FastClock clock;
  CommandLog slow_log;
  CommandLog large_requests;
  CommandLog large_replies;
  LatencyEvents latency;
  Monitors monitors;
  HotKeys hot_keys;
};

}  // namespace cairn::server
