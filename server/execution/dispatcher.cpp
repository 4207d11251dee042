#include "server/execution/dispatcher.hpp"

#include "plugins/host/plugin.hpp"
#include "server/process/crash.hpp"
#include "server/table/context.hpp"
#include "txn/workspace.hpp"

namespace cairn::server {

using protocol::Failure;
using protocol::Reply;
using protocol::Words;

Failure Dispatcher::run(const Route& route, Words words, Reply& reply) {
  admission_.check_command(route, words);
  return run_checked(route, words, reply);
}

Failure Dispatcher::run_checked(const Route& route, Words words, Reply& reply) {
  const Command& row = route.row;
  request_.flags_run |= row.flags;
  const txn::Override limit(reply.limit, reply_limit(row));
  const txn::Override nested(request_.nesting, request_.nesting + 1);
  const plugins::Registration* custom = route.custom;
  if (route.is_procedure()) return run_custom(*custom, words.subspan(1), reply);
  const crash::Running running(custom != nullptr ? custom->name : row.name,
                               custom != nullptr ? custom->plugin->name() : std::string_view());
  if (row.has(kContainer)) return invoker_.invoke(row, words, reply);
  if (txn_.workspace_ahead() == nullptr) return invoker_.run(row, words, reply);
  workspaces_.run(row, words, reply);
  return std::nullopt;
}

Failure Dispatcher::run_observed(const Route& route, Words words, Reply& reply) {
  if (request_.conditions != 0) {
    check_observed(route, words);
    if (observation_.seeks_hot_keys()) return run_weighed(route, words, reply);
  }
  return observation_.observe(route, words, [&] { return run_checked(route, words, reply); });
}

void Dispatcher::check_observed(const Route& route, Words words) {
  try {
    admission_.check_command(route, words);
  } catch (const protocol::CommandError&) {
    observation_.note_rejection(route);
    throw;
  }
}

Failure Dispatcher::run_weighed(const Route& route, Words words, Reply& reply) {
  return observation_.weigh(route.row, words, reply, [&] {
    return observation_.observe(route, words, [&] { return run_checked(route, words, reply); });
  });
}

Failure Dispatcher::run_custom(const plugins::Registration& custom, Args args, Reply& reply) {
  const crash::Running running(custom.name, custom.plugin->name());
  Session& session = *request_.session;
  workspaces_.use();
  if (txn::Workspace* workspace = txn_.workspace_ahead();
      workspace != nullptr && custom.kind != plugins::Kind::read) {
    workspace->note_author(custom.name, session.user->version);
  }
  const Workspaces::ScopeGuard guard(session.workspaces);
  return procedures_.run(custom, args, reply);
}

std::size_t Dispatcher::reply_limit(const Command& row) const {
  // What a write has removed must reach the client, however much it is, unless it can be put back.
  const bool is_final = row.has(kWrite) && !row.needs_undo();
  return request_.is_replayed || is_final ? Reply::kUnlimited : max_result_bytes(*settings_);
}

}  // namespace cairn::server
