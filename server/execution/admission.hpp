#pragma once

#include "server/execution/log_guard.hpp"
#include "server/execution/memory_limit.hpp"
#include "server/execution/permissions.hpp"
#include "server/execution/request.hpp"
#include "server/execution/router.hpp"
#include "server/execution/slot_guard.hpp"

namespace cairn::server {

// Decides whether a request may run now. A refusal is a CommandError, and a delay is a txn::Park.
//
// A client's request is admitted once, before it runs or is queued. The commands that it then runs
// itself, as EXEC, a script or a procedure does, are each checked as they come.
//
// Each thread has one.
class Admission {
 public:
  Admission(Request& request, const SettingsView& settings, const Gate& gate,
            const Permissions& permissions, MemoryLimit& memory, LogGuard& log_guard,
            SlotGuard& slots)
      : request_(request),
        settings_(settings),
        gate_(gate),
        permissions_(permissions),
        memory_(memory),
        log_guard_(log_guard),
        slots_(slots) {}

  // At the start of a request: evicts if need be, and fixes the conditions under which it runs.
  // `row` is null for a custom or unknown command.
  void take_conditions(const Command* row);
  // The gate's refusal is returned, since a full cache or a replica may give it to every write.
  [[nodiscard]] protocol::Failure admit(const Route& route, protocol::Words words) const;
  // Adds an admitted request to those that wait for EXEC.
  void queue(const Route& route, protocol::Words words) const;

  // Before each command that runs, whoever asked for it.
  void check_command(const Route& route, protocol::Words words) {
    if (request_.conditions != 0) check_conditions(route, words);
  }
  // Throws CommandError if the request's conditions refuse a command with these flags.
  void refuse_if_barred(Flags flags) const;

 private:
  void check_enabled(const Command& row, std::string_view name) const;
  protocol::Failure pass_gate(const Route& route, protocol::Words words) const;
  void check_conditions(const Route& route, protocol::Words words);

  Request& request_;
  const SettingsView& settings_;
  const Gate& gate_;
  const Permissions& permissions_;
  MemoryLimit& memory_;
  LogGuard& log_guard_;
  SlotGuard& slots_;
};

}  // namespace cairn::server
