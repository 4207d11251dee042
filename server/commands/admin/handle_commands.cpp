#include "server/commands/admin/handle_commands.hpp"

#include <limits>
#include <string>
#include <variant>

#include <fmt/core.h>

#include "protocol/reply_reader.hpp"
#include "server/clients/acl/user.hpp"
#include "server/clients/sessions/session.hpp"
#include "server/clients/workspaces/handles.hpp"
#include "server/execution/admin_context.hpp"
#include "server/execution/executor.hpp"
#include "server/table/arguments.hpp"
#include "server/table/command_table.hpp"
#include "txn/nesting.hpp"

namespace cairn::server::handle_commands {
namespace {

using Lease = Handles::Lease;
using protocol::Reply;

constexpr const char* kCommitted = "TXNCOMMITTED the transaction has already committed";

// In a cluster a handle may start with a hash tag, by which clients route its requests.
std::variant<Lease, HandleOutcome> take(Handles& handles, AdminContext& ctx,
                                        std::string_view name) {
  txn::Transaction& txn = ctx.executor.transaction;
  const bool is_tagged = ctx.settings.cluster.enabled && name.starts_with('{');
  const std::string_view token = is_tagged ? name.substr(name.find('}') + 1) : name;
  auto found = [&] {
    try {
      return handles.take(token, ctx.session.user->name, txn.scheduler(), ctx.settings);
    } catch (const CommandError&) {
      // Only now: this server still knows the outcome of a handle whose slot has moved since.
      if (is_tagged) ctx.executor.slots.check_name(name);
      throw;
    }
  }();
  if (const auto* lease = std::get_if<Lease>(&found))
    lease->handle().workspace.home =
        is_tagged ? std::optional(storage::slot_of(name)) : std::nullopt;
  // A retry's reply reveals the commit, so it must wait for the log as the first reply did.
  if (const auto* outcome = std::get_if<HandleOutcome>(&found))
    txn.set_log_position(outcome->log_position);
  return found;
}

[[noreturn]] void abort(AdminContext& ctx, Lease& lease, const std::string& error) {
  ++ctx.executor.stats.rollbacks;
  lease.finish({.text = error});
  throw CommandError(error);
}

// A handle cannot follow a redirect, since it lives on this server. A new one can.
void abort_if_redirected(AdminContext& ctx, Lease& lease) {
  const protocol::Failure redirect = ctx.executor.slots.take_redirect();
  const bool was_replaced =
      ctx.settings.cluster.enabled && lease.handle().workspace.has_seen_demotion();
  if (!redirect && !was_replaced) return;
  ++ctx.executor.stats.conflicts;
  abort(ctx, lease,
        fmt::format("CONFLICT this server cannot serve the slot now: {}",
                    redirect ? redirect->what() : "it has been replaced as the primary"));
}

[[noreturn]] void abort_out_of_step(AdminContext& ctx, Lease& lease, std::string_view what) {
  ++ctx.executor.stats.conflicts;
  abort(ctx, lease,
        fmt::format("CONFLICT {}, but the transaction has had {}: a request was lost or repeated",
                    what, lease.handle().steps));
}

// A script or a procedure can give an error as its reply, without failing.
void throw_if_error(const Reply& reply, Reply::Mark start) {
  if (const auto error = reply.error_at(start)) throw CommandError(std::string(*error));
}

// Runs one step of TXN DO or TXN DEFER. The step counts even if it fails, but not if it is parked.
template <class Run>
void step(Handles& handles, AdminContext& ctx, Args args, const Run& run) {
  const std::int64_t number = to_integer(args[1]);
  auto found = take(handles, ctx, args[0]);
  if (const auto* outcome = std::get_if<HandleOutcome>(&found))
    throw CommandError(outcome->is_committed ? kCommitted : outcome->text);
  auto& lease = std::get<Lease>(found);
  Handle& handle = lease.handle();
  if (number != handle.steps + 1)
    abort_out_of_step(ctx, lease, fmt::format("this is step {}", number));

  const Args typed = args.subspan(2);
  const Reply::Mark start = ctx.reply.mark();
  std::optional<std::string> error;
  try {
    const Router& router = ctx.executor.router;
    const CanonicalRequest request(router.find_for_client(typed), typed);
    run(handle, router.route(request.row, request.words), request.words);
    throw_if_error(ctx.reply, start);
  } catch (const CommandError& failure) {
    error = failure.what();
  } catch (const std::bad_alloc&) {
    abort(ctx, lease, protocol::kAllocationFailed);
  }
  ++handle.steps;
  abort_if_redirected(ctx, lease);
  // Ask the workspace, since a procedure may have caught the error that doomed it.
  if (handle.workspace.is_doomed())
    abort(ctx, lease, handle.workspace.doom_error(ctx.executor.transaction).what());
  if (!error) return;
  handle.spoil_level(*error);
  throw CommandError(*error);
}

CommandError spoiled(const Handle& handle) {
  return CommandError{"EXECABORT Transaction rolled back: a command failed with " +
                      handle.level_error()};
}

// Runs a nested TXN BEGIN, COMMIT or ROLLBACK. Returns an error if COMMIT had to roll back instead.
std::optional<CommandError> control_level(AdminContext& ctx, Handle& handle, const Command& row) {
  if (row.has(kOpensLevel)) {
    txn::check_nesting(handle.depth() + 1, ctx.settings.txn_max_depth);
    handle.open_level();
    ctx.reply.count(handle.depth());
    return std::nullopt;
  }
  if (handle.depth() == 1) {
    throw CommandError(
        "NOTXN no nested level is open. To end the transaction, give TXN COMMIT or ROLLBACK its "
        "handle");
  }
  std::optional<CommandError> error;
  if (row.has(kCommitsLevel) && !handle.level_error().empty()) error = spoiled(handle);
  row.has(kCommitsLevel) && !error ? handle.commit_level() : handle.roll_back_level();
  ctx.reply.ok();
  return error;
}

bool controls_level(const Command& row, Args request) {
  return request.size() == 2 && row.has(kOpensLevel | kCommitsLevel | kRollsBackLevel);
}

void run_in(AdminContext& ctx, Handle& handle, const Route& route, Args request) {
  if (!route.row.may_be_wrapped())
    throw CommandError(fmt::format("ERR '{}' is not allowed in TXN DO", route.row.name));
  txn::Workspace* const workspace = &handle.workspace;
  const auto inside = ctx.executor.transaction.with(&txn::Options::next_workspace, &workspace);
  const txn::Override its_db(ctx.session.db, handle.db);
  workspace->start_attempt();
  try {
    protocol::throw_if(ctx.executor.dispatcher.run_observed(route, request, ctx.reply));
  } catch (const txn::Park&) {
    workspace->forget_last_attempt();
    throw;
  }
  handle.db = ctx.session.db;
}

void check_may_defer(AdminContext& ctx, const Handle& handle, const Route& route, Args request) {
  const Command& row = route.row;
  const bool uses_data = row.has(kWrite | kReadOnly | kContainer) || row.publishes();
  if (!uses_data || !row.may_be_wrapped() || row.has(kNoWorkspace))
    throw CommandError(fmt::format("ERR '{}' is not allowed in TXN DEFER", row.name));
  ctx.executor.permissions.authorize(route, request);
  ctx.executor.admission.refuse_if_barred(row.flags |
                                          kDenyOom);  // since the queue takes memory too
  std::size_t bytes = 0;
  for (const std::string_view word : request) bytes += word.size() + sizeof(std::string_view);
  handle.workspace.check_room(bytes, ctx.settings.txn_workspace_max);
}

void run_deferred(AdminContext& ctx, const Handle& handle, Reply::Mark start) {
  Executor& executor = ctx.executor;
  ctx.reply.rewind(start);
  ctx.reply.array(handle.deferred().size());
  std::size_t number = 0;
  for (const auto& [db, words] : handle.deferred()) {
    const Args request = words.words();
    const Reply::Mark its_start = ctx.reply.mark();
    ctx.session.db = db;
    ++number;
    try {
      protocol::throw_if(
          executor.dispatcher.run_observed(executor.router.route(request), request, ctx.reply));
      throw_if_error(ctx.reply, its_start);
    } catch (const CommandError& error) {
      throw CommandError(fmt::format(
          "EXECABORT Transaction rolled back: deferred command {}, '{:.128}', failed with {}",
          number, protocol::to_lower(request[0]), error.what()));
    }
  }
}

void apply(AdminContext& ctx, Handle& handle) {
  if (handle.depth() > 1)
    throw CommandError("EXECABORT Transaction rolled back: a nested level is still open");
  if (!handle.level_error().empty()) throw spoiled(handle);
  const Reply::Mark start = ctx.reply.mark();
  const auto claim_deferred = [&] {
    for (const auto& [db, words] : handle.deferred()) {
      ctx.session.db = db;
      const Command* row = ctx.executor.router.find(words.words());
      if (row != nullptr) ctx.executor.invoker.claim(*row, words.words());
    }
  };
  ctx.executor.workspaces.commit(handle.workspace, claim_deferred,
                                 [&] { run_deferred(ctx, handle, start); });
}

void repeat_commit(AdminContext& ctx, const HandleOutcome& outcome, std::int64_t steps) {
  if (!outcome.is_committed) throw CommandError(outcome.text);
  if (steps != outcome.steps)
    throw CommandError(fmt::format("{}, with {} steps", kCommitted, outcome.steps));
  if (outcome.text.empty())
    throw CommandError(fmt::format("{}, and its replies were too large to keep", kCommitted));
  outcome.version == ctx.reply.version() ? ctx.reply.raw(outcome.text)
                                         : protocol::rewrite(outcome.text, ctx.reply);
}

}  // namespace

void start(Handles& handles, AdminContext& ctx, Args args) {
  std::chrono::seconds timeout = ctx.settings.txn_idle_timeout;
  Options options(args);
  const auto key = options.take("FOR", 1) ? std::optional(options.next()) : std::nullopt;
  if (options.take("EX", 1)) {
    timeout = std::chrono::seconds(to_integer_between(options.next(), 1,
                                                      std::numeric_limits<std::int32_t>::max(),
                                                      "ERR invalid expire time in 'txn' command"));
  }
  if (!options.done()) throw syntax_error();
  if (key) ctx.executor.slots.check_name(*key);
  const Handles::Token token =
      handles.start(ctx.session.user->name, ctx.db(), timeout, ctx.settings);
  const std::string_view plain(token.data(), token.size());
  if (!key || !ctx.settings.cluster.enabled) return ctx.reply.bulk(plain);
  ctx.reply.bulk(fmt::format("{{{}}}{}", storage::number_in_slot(storage::slot_of(*key)), plain));
}

void run_step(Handles& handles, AdminContext& ctx, Args args) {
  // Closing a failed level is how a transaction recovers, so its error must not fail the outer
  // level.
  std::optional<CommandError> closing_error;
  step(handles, ctx, args, [&](Handle& handle, const Route& route, Args request) {
    if (!controls_level(route.row, request)) return run_in(ctx, handle, route, request);
    closing_error = control_level(ctx, handle, route.row);
  });
  if (closing_error) throw CommandError(*closing_error);
}

void defer_step(Handles& handles, AdminContext& ctx, Args args) {
  step(handles, ctx, args, [&](Handle& handle, const Route& route, Args request) {
    check_may_defer(ctx, handle, route, request);
    handle.defer(request);
    ctx.reply.status("QUEUED");
  });
}

void commit(Handles& handles, AdminContext& ctx, Args args) {
  const std::int64_t steps = to_integer(args[1]);
  auto found = take(handles, ctx, args[0]);
  if (const auto* outcome = std::get_if<HandleOutcome>(&found))
    return repeat_commit(ctx, *outcome, steps);
  auto& lease = std::get<Lease>(found);
  if (steps != lease.handle().steps)
    abort_out_of_step(ctx, lease, fmt::format("COMMIT counts {} steps", steps));

  const Reply::Mark start = ctx.reply.mark();
  try {
    apply(ctx, lease.handle());
  } catch (const CommandError& error) {
    abort_if_redirected(ctx, lease);
    abort(ctx, lease, error.what());
  } catch (const std::bad_alloc&) {
    abort(ctx, lease, protocol::kAllocationFailed);
  }
  ++ctx.executor.stats.commits;
  lease.finish({.is_committed = true,
                .text = std::string(ctx.reply.buffer().view().substr(start)),
                .version = ctx.reply.version(),
                .steps = steps,
                .log_position = ctx.executor.transaction.log_position()});
}

void rollback(Handles& handles, AdminContext& ctx, Args args) {
  auto found = take(handles, ctx, args[0]);
  if (auto* lease = std::get_if<Lease>(&found)) {
    ++ctx.executor.stats.rollbacks;
    lease->finish({.text = "CONFLICT the transaction has been rolled back"});
  } else if (std::get<HandleOutcome>(found).is_committed) {
    throw CommandError(kCommitted);
  }
  ctx.reply.ok();
}

}  // namespace cairn::server::handle_commands
