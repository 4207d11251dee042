#pragma once

#include "protocol/error.hpp"
#include "protocol/reply.hpp"
#include "server/commands/command.hpp"
#include "server/commands/waiting.hpp"
#include "server/config/settings.hpp"
#include "txn/keyspace.hpp"

namespace cairn::server {

class Executor;
class Session;

using protocol::CommandError;
using protocol::syntax_error;

// All that a command sees besides its arguments: the selected database and a sink for its reply.
//
//   void getdel(Context& ctx, Args args) {
//     ctx.reply.bulk_or_null(ctx.find_string(args[0]));
//     if (ctx.erase(args[0])) ctx.changed("del", args[0]);
//   }
//
// To fail, throw CommandError before the first change; any reply written so far is dropped.
class Context : public txn::Keyspace {
 public:
  Context(txn::Transaction& txn, storage::Db db, const Command& row, protocol::Reply& sink,
          const Settings& current, Session& client, Executor& runner)
      : Keyspace(txn, db, row.has(kWrite) ? txn::Intent::write : txn::Intent::read),
        command(row),
        reply(sink),
        settings(current),
        session(client),
        executor(runner) {}

  // For blocking commands: see Wait. block() returns false where nothing may block, as in EXEC.
  bool block(const Wait& wait);
  bool woken() const;
  bool may_serve(std::string_view key) const;

  const Command& command;
  protocol::Reply& reply;
  const Settings& settings;

  // For commands about the connection, and those that run other commands. Not for data commands.
  Session& session;
  Executor& executor;
};

}  // namespace cairn::server
