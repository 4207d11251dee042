#include <algorithm>
#include <vector>

#include <fmt/core.h>

#include "server/clients/sessions/clients.hpp"
#include "server/clients/sessions/session.hpp"
#include "server/clients/workspaces/handles.hpp"
#include "server/clients/workspaces/scopes.hpp"
#include "server/commands/admin/admin_commands.hpp"
#include "server/commands/admin/handle_commands.hpp"
#include "server/execution/admin_context.hpp"
#include "server/execution/executor.hpp"
#include "server/table/arguments.hpp"
#include "server/table/command_table.hpp"
#include "server/table/redaction.hpp"
#include "txn/nesting.hpp"

namespace cairn::server {
namespace {

using txn::Outcome;

// TXN BEGIN succeeds even in a doomed transaction. Otherwise a pipelined COMMIT meant for this
// level would close the outer level, and the commands after it would write straight to the store.
void txn_begin(Handles& handles, AdminContext& ctx, Args /*args*/) {
  Workspaces& mine = ctx.session.workspaces;
  if (mine.current() != nullptr && !mine.use(ctx.settings)) throw CommandError(kScopeExpired);
  txn::check_nesting(mine.levels() + 1, ctx.settings.txn_max_depth);
  mine.open_level(ctx.executor.transaction.store(), handles);
  ctx.reply.count(mine.levels());
}

void require_level(AdminContext& ctx) {
  if (ctx.session.workspaces.levels() == 0) throw CommandError("NOTXN no transaction is open");
}

void close_level(AdminContext& ctx, Outcome outcome) {
  ThreadStats& stats = ctx.executor.stats;
  if (ctx.session.workspaces.is_outermost()) {
    ++(outcome == Outcome::committed ? stats.commits : stats.rollbacks);
  }
  ctx.session.workspaces.close_level(outcome);
}

void txn_commit(Handles& handles, AdminContext& ctx, Args args) {
  if (args.size() == 2) return handle_commands::commit(handles, ctx, args);
  if (!args.empty()) throw protocol::wrong_arity(ctx.command.name);
  require_level(ctx);
  const Workspaces& mine = ctx.session.workspaces;
  // Not in a destructor: a parked COMMIT needs its level again.
  try {
    ctx.executor.workspaces.use();
    if (!mine.level_error().empty()) {
      throw CommandError("EXECABORT Transaction rolled back: a command failed with " +
                         mine.level_error());
    }
    if (mine.is_outermost()) ctx.executor.workspaces.commit(*mine.current());
  } catch (const std::exception&) {
    close_level(ctx, Outcome::aborted);
    throw;
  }
  close_level(ctx, Outcome::committed);
  ctx.reply.ok();
}

void txn_rollback(Handles& handles, AdminContext& ctx, Args args) {
  if (args.size() == 1) return handle_commands::rollback(handles, ctx, args);
  if (!args.empty()) throw protocol::wrong_arity(ctx.command.name);
  require_level(ctx);
  ctx.session.workspaces.use(ctx.settings);
  close_level(ctx, Outcome::aborted);
  ctx.reply.ok();
}

void txn_autorollback(AdminContext& ctx, Args args) {
  ctx.session.workspaces.auto_rollback = Options(args).choice({"OFF", "ON"}) == 1;
  ctx.reply.ok();
}

void describe_transaction(protocol::Reply& reply, const OpenTransaction& txn) {
  const auto seconds_since = [now = storage::coarse_now()](Handles::Clock::time_point then) {
    return std::chrono::floor<std::chrono::seconds>(std::max(now, then) - then).count();
  };
  reply.map(9);
  reply.field("id", txn.id);
  reply.field("form", txn.client ? "connection" : "handle");
  reply.field("user", txn.user);
  reply.bulk("client");
  txn.client ? reply.count(*txn.client) : reply.null();
  reply.field("depth", txn.depth);
  reply.field("pending-writes", txn.pending_writes);
  reply.field("bytes", txn.bytes);
  reply.field("age", seconds_since(txn.started));
  reply.field("idle", seconds_since(txn.last_used));
}

void txn_list(Handles& handles, Clients& clients, AdminContext& ctx, Args /*args*/) {
  std::vector<OpenTransaction> all = handles.describe_all();
  for (const auto& client : clients.all()) {
    OpenTransaction txn{.client = client->id};
    if (!client->workspaces.describe(txn)) continue;
    txn.user = client->label(Session::Label::user);
    all.push_back(std::move(txn));
  }
  std::ranges::sort(all, {}, &OpenTransaction::id);
  ctx.reply.array(all.size());
  for (const OpenTransaction& txn : all) describe_transaction(ctx.reply, txn);
}

void txn_kill(Handles& handles, Clients& clients, AdminContext& ctx, Args args) {
  const auto id = static_cast<std::uint64_t>(to_integer(args[0]));
  Executor& executor = ctx.executor;
  if (handles.kill(id, executor.transaction.scheduler(), ctx.settings)) {
    ++executor.stats.rollbacks;
  } else if (id == 0 || std::ranges::none_of(clients.all(), [&](const auto& client) {
               return client->workspaces.kill(id);
             })) {
    throw CommandError(fmt::format("NOTXN no open transaction has the id {}", args[0]));
  }
  ctx.reply.ok();
}

void txn_contention(AdminContext& ctx, Args args) {
  constexpr std::size_t kUsualCount = 10;
  Options options(args);
  const std::size_t count = options.take("COUNT", 1) ? to_count(options.next()) : kUsualCount;
  if (!options.done()) throw syntax_error();
  auto entries = ctx.executor.transaction.store().contention().entries();
  std::erase_if(entries,
                [&](const auto& entry) { return !ctx.executor.permissions.may_read(entry.name); });
  entries.resize(std::min(count, entries.size()));
  ctx.reply.array(entries.size());
  for (const auto& [db, name, conflicts, lock_waits] : entries) {
    ctx.reply.map(4);
    ctx.reply.field("key", name);
    ctx.reply.field("db", db);
    ctx.reply.field("conflicts", conflicts);
    ctx.reply.field("lock-waits", lock_waits);
  }
}

// Whoever has a handle can act in its transaction, as the same user.
void redact_handle(Redaction& args) {
  args.hide(0, 1);
}

void redact_step(Redaction& args) {
  redact_handle(args);
  args.request_at(2);
}

}  // namespace

void add_txn_commands(CommandTable& table, Handles& handles, Clients& clients,
                      storage::Sharding sharding) {
  const auto with = [&](auto run) { return std::bind_front(run, std::ref(handles)); };
  const auto with_clients = [&](auto run) {
    return std::bind_front(run, std::ref(handles), std::ref(clients));
  };
  constexpr Flags kControls = kContainer | kNoScript | kNoMulti;
  constexpr Flags kObserves = kAdmin | kNoScript | kNoMulti | kLoading | kStale;
  const auto by_handle = routed_by(sharding, key(2, kNotKey));
  const auto by_step = routed_by(sharding, key(2, kNotKey), {kKeysOfWrapped});
  // clang-format off
  table.add<AdminContext>(Group::transactions, {
      {"txn", nullptr, -2, kErrorKeepsTxn, {}, "",
       "", "Run an interactive transaction, whose commands answer at once."},
      {"txn|do", with(handle_commands::run_step), -5, kControls | kWrapsAny, by_step, "",
       "handle step command [arg ...]", "Run a command as the next step of a handle's transaction.",
       redact_step},
      {"txn|start", with(handle_commands::start), -2, kControls | kFast,
       routed_by(sharding, key(3, kNotKey)), "",
       "[FOR key] [EX seconds]", "Start a serializable transaction that any connection can go on with. Replies with its handle."},
      {"txn|begin", with(txn_begin), 2, kControls | kFast | kOpensLevel, {}, "",
       "", "Start a serializable transaction, or a nested level. Replies with the depth."},
      {"txn|defer", with(handle_commands::defer_step), -5, kControls | kWrapsAny, by_step, "",
       "handle step command [arg ...]", "Have a command run when a handle's transaction commits.",
       redact_step},
      {"txn|commit", with(txn_commit), -2, kControls | kCommitsLevel, by_handle, "",
       "[handle steps]", "Commit a handle's transaction, or the connection's innermost level.",
       redact_handle},
      {"txn|rollback", with(txn_rollback), -2, kControls | kRollsBackLevel, by_handle, "",
       "[handle]", "Roll back a handle's transaction, or the connection's innermost level.",
       redact_handle},
      {"txn|list", with_clients(txn_list), 2, kObserves, {}, "",
       "", "Describe the open transactions."},
      {"txn|kill", with_clients(txn_kill), 3, kObserves, {}, "",
       "id", "Abort an open transaction."},
      {"txn|contention", txn_contention, -2, kObserves, {}, "",
       "[COUNT count]", "List the keys with the most conflicts and lock waits."},
      {"txn|autorollback", txn_autorollback, 3, kControls | kFast, {}, "",
       "ON|OFF", "Choose whether an error undoes a whole EXEC or TXN level."},
  });
  // clang-format on
}

}  // namespace cairn::server
