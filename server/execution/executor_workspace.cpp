// Executor: running commands in a workspace, and committing one.

#include <string>

#include <fmt/core.h>

#include "server/acl/user.hpp"
#include "server/clients/session.hpp"
#include "server/commands/command_table.hpp"
#include "server/commands/context.hpp"
#include "server/execution/executor.hpp"
#include "txn/workspace.hpp"

namespace cairn::server {

using protocol::Words;

void Executor::use_workspace() {
  const txn::Workspace* workspace = txn_.workspace_ahead();
  if (workspace == nullptr) return;
  // Inside a transaction, dooming it would pull the data from under a running command.
  if (!txn_.active()) session_->workspaces.use(*settings_);
  workspace->check(txn_);
}

void Executor::run_in_workspace(const Command& row, Words request, protocol::Reply& reply) {
  if (row.has(kNoWorkspace)) {
    throw CommandError(fmt::format("ERR '{}' is not allowed inside TXN or a scope", row.name));
  }
  // PING and its like go on working, for the health checks of connection pools, and RESET may end
  // the workspace.
  if (!row.has(kWrite | kReadOnly) && !row.publishes()) {
    const txn::Override outside(txn_.next_workspace, nullptr);
    return run_in_store(row, request, reply);
  }

  use_workspace();
  const protocol::Reply::Mark start = reply.mark();
  txn_.run(
      txn::Rollback::not_needed, [&] { claim(row, request); },
      [&] {
        reply.rewind(start);
        txn::Workspace& workspace = *txn_.workspace();
        const std::size_t effects_before = workspace.effects().count();
        txn::Transaction::Level level(txn_);
        invoke(row, request, reply);
        // A copy that was made and then not changed would hide what others commit to that key.
        if (workspace.effects().count() == effects_before) return;
        workspace.check_room();
        workspace.note_author(row.name, session_->user->version);
        level.commit();
      });
}

void Executor::commit(const txn::Workspace& workspace) {
  const txn::Effects& effects = workspace.effects();
  const auto for_each_key = [&](const auto& visit) {
    workspace.for_each_written_key(visit);
    // And those that it only reads, as SUNIONSTORE does its sources.
    effects.for_each([&](storage::Db db, Words effect) {
      for (const KeySpec& spec : commands_.find(effect)->keys) {
        if ((spec.use & kRO) != 0) spec.for_each(effect, [&](auto key) { visit(db, key); });
      }
    });
  };
  const auto claim_all = [&] {
    workspace.claim_reads(txn_);
    for_each_key([&](storage::Db db, std::string_view key) {
      txn_.lock(db, key, txn::LockMode::exclusive);
    });
  };

  if (effects.count() > 0) {
    if ((conditions_ & Gate::kFollowing) != 0) workspace.check(txn_);  // for the clearer error
    refuse_if_barred(kWrite);
    authorize_commit(workspace);
  }
  const txn::Override to_the_store(txn_.next_workspace, nullptr);
  const txn::Override same_db(session_->db, session_->db);
  txn_.run(txn::Rollback::possible, claim_all, [&] {
    workspace.check(txn_);
    // Keys that have expired go now. From here on none may, or a later effect would meet an absence
    // that its command did not.
    for_each_key([&](storage::Db db, std::string_view key) {
      txn::Keyspace(txn_, db, txn::Intent::inspect).peek(key);
    });
    const txn::Override paused(txn_.expiry_paused, true);
    effects.for_each([&](storage::Db db, Words effect) {
      session_->db = db;
      replay(*commands_.find(effect), effect);
    });
  });
}

void Executor::replay(const Command& row, Words effect) {
  constexpr std::size_t kBytesKept = 64 * 1024;
  const std::uint64_t changes_before = changes_;
  std::string cause;
  try {
    unread_.rewind(0);
    unread_.buffer().trim(kBytesKept);
    invoke(row, effect, unread_);
    if (changes_ != changes_before || !row.has(kConditional)) return;
    cause = "its condition no longer holds";
  } catch (const CommandError& error) {
    if (std::string_view(error.what()).starts_with("LOCKTIMEOUT")) throw;
    cause = error.what();
  }
  ++stats_.conflicts;
  throw CommandError(fmt::format("CONFLICT '{}' on '{:.128}' can no longer apply: {}", row.name,
                                 effect[row.name_words], cause));
}

}  // namespace cairn::server
