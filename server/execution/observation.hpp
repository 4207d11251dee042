#pragma once

#include <chrono>
#include <cstddef>
#include <vector>

#include <absl/functional/function_ref.h>

#include "server/clients/sessions/monitoring.hpp"
#include "server/execution/request.hpp"
#include "server/execution/request_timer.hpp"
#include "server/execution/router.hpp"
#include "server/stats/statistics.hpp"

namespace cairn::server {

// Counts and times commands, and shows them to the command logs, LATENCY, MONITOR and HOTKEYS.
//
//   observation.observe(route, words, [&] { return run(route, words); });
//
// Each thread has one.
class Observation {
 public:
  Observation(const Request& request, const SettingsView& settings, RequestTimer& timer,
              ThreadStats& stats, Monitoring& monitoring)
      : request_(request),
        settings_(settings),
        timer_(timer),
        stats_(stats),
        monitoring_(monitoring) {}

  // Call it when the settings have changed.
  void follow_settings();

  template <class Run>
  protocol::Failure observe(const Route& route, protocol::Words words, const Run& run) {
    const Ticks start = request_.nesting == 0 ? timer_.last_reading() : timer_.clock().now();
    // Monitors see a script before the commands that it runs.
    if (route.row.has(kScript)) show_to_monitors(route.row, words);
    protocol::Failure failure = protocol::catching(run);
    failure ? note_failure(route, words, start, *failure) : note_call(route, words, start);
    return failure;
  }

  // Whether to weigh() the next command. What a script runs is put down to the script's keys.
  bool seeks_hot_keys() const {
    return (request_.conditions & Gate::kSeeksHotKeys) != 0 && !request_.in_script;
  }
  // Tells HOTKEYS what `run` costs, which writes the command's answer to `reply`.
  protocol::Failure weigh(const Command& row, protocol::Words words, const protocol::Reply& reply,
                          absl::FunctionRef<protocol::Failure()> run);

  // The bytes of a client's request and of its reply.
  struct Sizes {
    std::size_t request = 0;
    std::size_t reply = 0;
  };
  bool is_large(Sizes sizes) const {
    return sizes.request >= large_from_.request || sizes.reply >= large_from_.reply;
  }
  void note_large(const Session& client, protocol::Words words, Sizes sizes);
  // A blocked command was counted when it began to wait. Call this once it has its answer, which is
  // in the client's output from `start` on.
  void note_end_of_wait(const Session& client, const Waiter& waiter, protocol::Reply::Mark start);

  // For a request that was refused before it ran. `row` is null if the table has none for it.
  void note_rejection(const Command* row);
  void note_rejection(const Route& route) { ++stats_of(route).rejected; }

 private:
  using Ticks = RequestTimer::Ticks;

  CommandStats& stats_of(const Route& route);
  void note_call(const Route& route, protocol::Words words, Ticks start);
  void note_failure(const Route& route, protocol::Words words, Ticks start,
                    const protocol::CommandError& error);
  void note_slow_call(const Command& row, protocol::Words words, std::chrono::nanoseconds time);
  void show_to_monitors(const Command& row, protocol::Words words);

  const Request& request_;
  const SettingsView& settings_;
  RequestTimer& timer_;
  ThreadStats& stats_;
  Monitoring& monitoring_;
  // Neither the slow log nor LATENCY cares for a command that is quicker than this.
  std::chrono::nanoseconds slow_from_{};
  Sizes large_from_;  // the least that COMMANDLOG keeps
  // Each is indexed by the command's id, and spares a call the search by name.
  std::vector<CommandStats*> row_stats_;
  std::vector<CommandStats*> custom_stats_;
};

}  // namespace cairn::server
