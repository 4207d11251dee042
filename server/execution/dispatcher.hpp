#pragma once

#include "server/execution/admission.hpp"
#include "server/execution/invoker.hpp"
#include "server/execution/observation.hpp"
#include "server/execution/procedures.hpp"
#include "server/execution/request.hpp"
#include "server/execution/router.hpp"
#include "server/execution/workspace_runner.hpp"

namespace cairn::server {

// The one way to run a command, whether a client, EXEC, a script or a procedure asks for it: checks
// the caller, and sends the command to a plugin, a workspace or the store.
//
// Each function returns the command's own error, and may throw CommandError for a rarer one. After
// either, the caller drops what was written to `reply`. Each thread has one.
class Dispatcher {
 public:
  Dispatcher(Request& request, const SettingsView& settings, const txn::Transaction& txn,
             Admission& admission, Observation& observation, Invoker& invoker,
             WorkspaceRunner& workspaces, Procedures& procedures)
      : request_(request),
        settings_(settings),
        txn_(txn),
        admission_(admission),
        observation_(observation),
        invoker_(invoker),
        workspaces_(workspaces),
        procedures_(procedures) {}

  [[nodiscard]] protocol::Failure run(const Route& route, protocol::Words words,
                                      protocol::Reply& reply);
  // Like run(), and the command is counted, timed and shown to monitors.
  [[nodiscard]] protocol::Failure run_observed(const Route& route, protocol::Words words,
                                               protocol::Reply& reply);
  // For RUNTXP, which has found and authorized the plugin's command itself.
  [[nodiscard]] protocol::Failure run_custom(const plugins::Registration& custom, Args args,
                                             protocol::Reply& reply);

 private:
  void check_observed(const Route& route, protocol::Words words);
  [[nodiscard]] protocol::Failure run_checked(const Route& route, protocol::Words words,
                                              protocol::Reply& reply);
  [[nodiscard]] protocol::Failure run_weighed(const Route& route, protocol::Words words,
                                              protocol::Reply& reply);
  std::size_t reply_limit(const Command& row) const;

  Request& request_;
  const SettingsView& settings_;
  const txn::Transaction& txn_;
  Admission& admission_;
  Observation& observation_;
  Invoker& invoker_;
  WorkspaceRunner& workspaces_;
  Procedures& procedures_;
};

}  // namespace cairn::server
