#pragma once

#include <functional>

#include "server/execution/request.hpp"
#include "server/table/context.hpp"

namespace cairn::server {

class Executor;

// The context of a command that is about the connection or the server, or that runs other commands.
//
//   void quit(AdminContext& ctx, Args) { ctx.session.quitting = true; ctx.reply.ok(); }
//
//   table.add<AdminContext>(Group::connection, {{"quit", quit, ...}});
//
// Every command's context is one, but a data command sees only its Context, and cannot include
// this.
class AdminContext final : public Context {
 public:
  AdminContext(txn::Transaction& txn, const Command& row, Args words, protocol::Reply& sink,
               const Settings& current, const txn::ClaimedKey* claimed, Session& client,
               Executor& runner)
      : Context(txn, client.db, row, words, sink, current, claimed),
        session(client),
        executor(runner) {}

  // Whether the command was started by another, as by EXEC, a script or a procedure.
  bool is_nested() const;
  // If the running transaction commits, calls `step` once its locks are released: once for each
  // command name, however often a script runs that command. A replayed command's step is dropped.
  void after_commit(std::function<void()> step);

  // Context
  bool block(const Wait& wait) override;
  std::optional<std::string_view> waking_key() const override;
  bool is_replayed() const override;
  bool exports_effects() const override;
  bool is_in_script() const override;
  bool is_in_procedure() const override;
  bool may_read_any_key() const override;
  void leave_event_loop() override;
  const plugins::Catalog& catalog() const override;
  std::size_t thread() const override;

  Session& session;
  Executor& executor;
};

}  // namespace cairn::server
