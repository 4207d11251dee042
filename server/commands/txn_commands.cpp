#include "server/clients/session.hpp"
#include "server/commands/arguments.hpp"
#include "server/commands/command_table.hpp"
#include "server/commands/context.hpp"
#include "server/commands/server_commands.hpp"
#include "server/execution/executor.hpp"
#include "server/workspaces/scopes.hpp"
#include "txn/nesting.hpp"

namespace cairn::server {
namespace {

using txn::Outcome;

// It works in a doomed transaction too. If it did not, the COMMIT that a pipeline has for this
// level would close the one outside it, and the commands after that would go to the store.
void begin(Context& ctx, Args /*args*/) {
  Workspaces& mine = ctx.session.workspaces;
  if (mine.current() != nullptr && !mine.use(ctx.settings)) throw CommandError(kScopeExpired);
  txn::check_nesting(mine.levels() + 1, ctx.settings.txn_max_depth);
  mine.open_level(ctx.executor.transaction().store());
  ctx.reply.count(mine.levels());
}

void require_level(Context& ctx) {
  if (ctx.session.workspaces.levels() == 0) throw CommandError("NOTXN no transaction is open");
}

void close_level(Context& ctx, Outcome outcome) {
  ThreadStats& stats = ctx.executor.stats();
  if (ctx.session.workspaces.is_outermost()) {
    ++(outcome == Outcome::committed ? stats.commits : stats.rollbacks);
  }
  ctx.session.workspaces.close_level(outcome);
}

void commit(Context& ctx, Args /*args*/) {
  require_level(ctx);
  const Workspaces& mine = ctx.session.workspaces;
  // Not in a destructor: a parked COMMIT needs its level again.
  try {
    ctx.executor.use_workspace();
    if (!mine.level_error().empty()) {
      throw CommandError("EXECABORT Transaction rolled back: a command failed with " +
                         mine.level_error());
    }
    if (mine.is_outermost()) ctx.executor.commit(*mine.current());
  } catch (const std::exception&) {
    close_level(ctx, Outcome::aborted);
    throw;
  }
  close_level(ctx, Outcome::committed);
  ctx.reply.ok();
}

void rollback(Context& ctx, Args /*args*/) {
  require_level(ctx);
  ctx.session.workspaces.use(ctx.settings);
  close_level(ctx, Outcome::aborted);
  ctx.reply.ok();
}

void autorollback(Context& ctx, Args args) {
  ctx.session.workspaces.auto_rollback = Options(args).choice({"OFF", "ON"}) == 1;
  ctx.reply.ok();
}

}  // namespace

void add_txn_commands(CommandTable& table) {
  constexpr Flags kControls = kContainer | kNoScript | kNoMulti;
  // clang-format off
  table.add(Group::transactions, {
      {"txn", nullptr, -2, 0, {}, "",
       "", "Run an interactive transaction, whose commands answer at once."},
      {"txn|begin", begin, 2, kControls | kFast, {}, "",
       "", "Start a serializable transaction, or a nested level. Replies with the depth."},
      {"txn|commit", commit, 2, kControls, {}, "",
       "", "Close the innermost level and keep its writes."},
      {"txn|rollback", rollback, 2, kControls, {}, "",
       "", "Close the innermost level and drop its writes."},
      {"txn|autorollback", autorollback, 3, kControls | kFast, {}, "",
       "ON|OFF", "Choose whether an error undoes a whole EXEC or TXN level."},
  });
  // clang-format on
}

}  // namespace cairn::server
