#include "server/execution/workspace_runner.hpp"

#include <vector>

#include <fmt/core.h>

#include "plugins/host/plugin.hpp"
#include "server/process/crash.hpp"
#include "server/table/context.hpp"
#include "txn/workspace.hpp"

namespace cairn::server {
namespace {

using protocol::Words;

// A commit of more takes milliseconds, and lets the other connections of its loop go on without it.
constexpr std::size_t kBytesOfLongCommit = 1 << 20;

txn::Operation::Order order_of_reply(const Command& row) {
  using enum txn::Operation::Order;
  if (row.has(kUnorderedPairs)) return only_within_pairs;
  return row.has(kUnordered) ? none : matters;
}

}  // namespace

void WorkspaceRunner::use() {
  txn::Workspace* workspace = txn_.workspace_ahead();
  // An open transaction has checked it, and dooming it would pull the data from under a command.
  if (workspace == nullptr || txn_.active()) return;
  Workspaces& own = request_.session->workspaces;
  if (workspace == own.current()) own.use(*settings_);
  workspace->check(txn_);
}

void WorkspaceRunner::run(const Command& row, Words words, protocol::Reply& reply) {
  if (row.has(kNoWorkspace)) {
    throw CommandError(fmt::format("ERR '{}' is not allowed inside TXN or a scope", row.name));
  }
  // PING and its like go on working, for the health checks of connection pools, and RESET may end
  // the workspace.
  if (!row.has(kWrite | kReadOnly) && !row.publishes()) {
    const auto outside = txn_.with(&txn::Options::next_workspace, nullptr);
    return protocol::throw_if(invoker_.run(row, words, reply));
  }

  use();
  const protocol::Reply::Mark start = reply.mark();
  const txn::Recorder::Command command{request_.db(), words, row.has(kWrite), row.has(kConditional),
                                       order_of_reply(row)};
  const auto invoke = [&] { protocol::throw_if(invoker_.invoke(row, words, reply)); };
  const std::string_view name =
      row.has(kOfPluginType) ? router_.catalog().find(words[0])->name : row.name;
  txn_.run(
      txn::Rollback::possible, [&] { invoker_.claim(row, words); },
      [&] {
        reply.rewind(start);
        txn::Workspace& workspace = *txn_.workspace();
        if (workspace.recorder().record(command, reply, invoke))
          workspace.note_author(name, request_.session->user->version);
      });
}

void WorkspaceRunner::commit(txn::Workspace& workspace, absl::FunctionRef<void()> claim_more,
                             absl::FunctionRef<void()> go_on) {
  if (workspace.may_write()) {
    // On a replica, a conflict with the primary's writes is the clearer of the two errors.
    if ((request_.conditions & Gate::kIsReplica) != 0) workspace.check(txn_);
    admission_.refuse_if_barred(kWrite);
  }
  if (workspace.bytes() > kBytesOfLongCommit) txn_.scheduler().leave_event_loop();
  const auto to_the_store = txn_.with(&txn::Options::next_workspace, nullptr);
  const txn::Override same_db(request_.session->db, request_.session->db);
  const auto claim_all = [&] {
    workspace.claim_for_commit(txn_);
    claim_more();
  };
  txn_.run(txn::Rollback::possible, claim_all, [&] {
    workspace.prepare_commit(txn_);
    if (workspace.effect_count() > 0) {
      admission_.refuse_if_barred(kWrite);
      permissions_.authorize_commit(workspace);
      const auto paused = txn_.with(&txn::Options::expiry_paused, true);
      workspace.for_each_effect([&](storage::Db db, Words effect) { apply_effect(db, effect); });
    }
    go_on();
  });
}

txn::WorkspaceLimits WorkspaceRunner::workspace_limits() const {
  return {settings_->txn_workspace_max, settings_->txn_borrow_threshold, settings_->txn_recheck_max,
          settings_->txn_time_limit};
}

void WorkspaceRunner::apply_effect(storage::Db db, Words effect) {
  constexpr std::size_t kBytesKept = 64 * 1024;
  const txn::Override its_db(request_.session->db, db);
  const txn::Override same_changes(request_.changes, request_.changes);
  unread_.rewind(0);
  unread_.buffer().trim(kBytesKept);
  protocol::throw_if(invoker_.invoke(router_.commands().row_of_effect(effect), effect, unread_));
}

void WorkspaceRunner::run_again(const txn::Operation& operation, storage::Db db, Words words,
                                protocol::Reply& reply) {
  const bool is_compound = operation.kind == txn::Operation::Kind::compound;
  // The request was admitted once. Only the commands that a script or procedure now chooses are
  // new.
  const txn::Override admitted(request_.conditions,
                               is_compound ? request_.conditions & Gate::kRestricted : 0);
  const txn::Override its_db(request_.session->db, db);
  const txn::Override same_changes(request_.changes, request_.changes);
  const txn::Override nested(request_.nesting, request_.nesting + 1);
  std::vector<std::string_view> with_source;
  if (is_compound && operation.details->script.source) {
    with_source.assign(words.begin(), words.end());
    with_source[0] = "EVAL";
    with_source[1] = *operation.details->script.source;
    words = with_source;
  }
  const Route route = router_.route(words);
  const txn::Override limit(reply.limit, max_result_bytes(*settings_));
  if (route.is_procedure()) {
    const crash::Running running(route.custom->name, route.custom->plugin->name());
    procedures_.run_again(*route.custom, words.subspan(1), reply);
  } else if (is_compound) {
    protocol::throw_if(invoker_.invoke(route.row, words, reply));
  } else {
    run(route.row, words, reply);
  }
}

}  // namespace cairn::server
