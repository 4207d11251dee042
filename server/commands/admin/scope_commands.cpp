#include <fmt/core.h>

#include "server/clients/acl/user.hpp"
#include "server/clients/sessions/session.hpp"
#include "server/clients/workspaces/scopes.hpp"
#include "server/commands/admin/admin_commands.hpp"
#include "server/execution/admin_context.hpp"
#include "server/execution/executor.hpp"
#include "server/table/arguments.hpp"
#include "server/table/command_table.hpp"
#include "server/table/redaction.hpp"
#include "txn/nesting.hpp"

namespace cairn::server {
namespace {

using std::chrono::seconds;
using txn::Isolation;

CommandError refusal(const AdminContext& ctx, std::string_view where) {
  return CommandError{
      fmt::format("ERR SCOPE {} is not allowed {}", protocol::to_upper(ctx.request[1]), where)};
}

// SCOPE's subcommands cannot be rolled back, so they are refused inside a transaction.
void check_no_transaction(AdminContext& ctx) {
  if (ctx.executor.transaction.active()) throw refusal(ctx, "inside a transaction");
  txn::Workspace* const workspace = ctx.session.workspaces.current();
  if (ctx.executor.transaction.workspace_ahead() != workspace) throw refusal(ctx, "in TXN DO");
  // A procedure that manages scopes cannot run again as one operation of a scope.
  if (workspace != nullptr) workspace->cancel_compounds();
}

void check_no_level(AdminContext& ctx) {
  check_no_transaction(ctx);
  if (ctx.session.workspaces.levels() > 0) throw refusal(ctx, "while a TXN level is open");
}

void check_may_go_deeper(AdminContext& ctx) {
  check_no_level(ctx);
  txn::check_nesting(ctx.session.workspaces.depth() + 1, ctx.settings.txn_max_depth);
}

// In a cluster a scope lives on the server that a key of its name would.
Scopes::Name own(AdminContext& ctx, std::string_view name) {
  ctx.executor.slots.check_name(name);
  return {ctx.session.user->name, name};
}

CommandError outside_any_scope() {
  return CommandError{"NOSCOPE this connection is not inside a scope"};
}

Scope& use_current(AdminContext& ctx) {
  Workspaces& mine = ctx.session.workspaces;
  if (mine.scope() == nullptr) throw outside_any_scope();
  if (!mine.use(ctx.settings)) throw CommandError(kScopeExpired);
  return *mine.scope();
}

void enter_named(Scopes& scopes, AdminContext& ctx, std::string_view name) {
  auto scope = scopes.enter(own(ctx, name), ctx.session, ctx.executor.transaction.scheduler());
  if (ctx.settings.cluster.enabled) scope->workspace.home = storage::slot_of(name);
  ctx.session.workspaces.enter(scopes, std::move(scope));
  ctx.session.workspaces.use(ctx.settings);
}

seconds to_idle_timeout(std::string_view text) {
  return seconds(to_integer_between(text, 1, std::numeric_limits<std::int32_t>::max(),
                                    "ERR invalid expire time in 'scope' command"));
}

Scopes::Options options_for(const Settings& settings, bool strict) {
  return {strict ? Isolation::strict : Isolation::merging, settings.scope_idle_timeout,
          settings.scope_max_count};
}

void scope_open(Scopes& scopes, AdminContext& ctx, Args args) {
  bool is_new = false;
  bool strict = false;
  for (Options options(args); !options.done();) {
    if (!options.flag("NEW", is_new) && !options.flag("STRICT", strict)) throw syntax_error();
  }
  check_may_go_deeper(ctx);
  Workspaces& mine = ctx.session.workspaces;
  if (is_new || mine.scope() == nullptr) {
    mine.enter(scopes,
               scopes.open(ctx.session.user->name, ctx.session, options_for(ctx.settings, strict)));
  } else if (use_current(ctx).workspace.isolation == Isolation::strict || !strict) {
    mine.enter_again();
  } else {
    throw CommandError("ERR the current scope is not STRICT; use NEW to start one that is");
  }
  ctx.reply.count(mine.depth());
}

void scope_create(Scopes& scopes, AdminContext& ctx, Args args) {
  Scopes::Options wanted = options_for(ctx.settings, false);
  for (Options options(args.subspan(1)); !options.done();) {
    if (options.take("STRICT")) {
      wanted.isolation = Isolation::strict;
    } else if (options.take("EX", 1)) {
      wanted.timeout = to_idle_timeout(options.next());
    } else {
      throw syntax_error();
    }
  }
  check_no_transaction(ctx);
  scopes.create(own(ctx, args[0]), wanted);
  ctx.reply.ok();
}

void scope_enter(Scopes& scopes, AdminContext& ctx, Args args) {
  check_may_go_deeper(ctx);
  enter_named(scopes, ctx, args[0]);
  ctx.reply.count(ctx.session.workspaces.depth());
}

void scope_leave(AdminContext& ctx, Args /*args*/) {
  check_no_transaction(ctx);
  Workspaces& mine = ctx.session.workspaces;
  if (!mine.may_leave()) throw outside_any_scope();
  if (mine.use(ctx.settings)) check_no_level(ctx);
  // TXN levels can still be open here only if the scope has expired, which discarded their writes.
  while (mine.levels() > 0) mine.close_level(txn::Outcome::aborted);
  if (mine.leave()) {
    throw CommandError("SCOPEMODIFIED the scope had no name, so its pending writes are discarded");
  }
  ctx.reply.ok();
}

void scope_do(Scopes& scopes, AdminContext& ctx, Args args) {
  check_may_go_deeper(ctx);
  const Args typed = args.subspan(1);
  const CanonicalRequest request(ctx.executor.router.find_for_client(typed), typed);
  const Route route = ctx.executor.router.route(request.row, request.words);
  if (!route.row.may_be_wrapped()) {
    throw CommandError(fmt::format("ERR '{}' is not allowed in SCOPE DO", route.row.name));
  }
  const Workspaces::ScopeGuard guard(ctx.session.workspaces);
  enter_named(scopes, ctx, args[0]);
  protocol::throw_if(ctx.executor.dispatcher.run_observed(route, request.words, ctx.reply));
}

void scope_attach(Scopes& scopes, AdminContext& ctx, Args args) {
  std::optional<seconds> timeout;
  Options options(args.subspan(1));
  if (options.take("EX", 1)) timeout = to_idle_timeout(options.next());
  if (!options.done()) throw syntax_error();
  check_no_transaction(ctx);
  scopes.attach(use_current(ctx), own(ctx, args[0]), timeout, ctx.settings.scope_max_count);
  ctx.reply.ok();
}

void scope_detach(Scopes& scopes, AdminContext& ctx, Args args) {
  check_no_transaction(ctx);
  scopes.detach(own(ctx, args[0]));
  ctx.reply.ok();
}

template <txn::Outcome Wanted>
void settle(Scopes& scopes, AdminContext& ctx, Args args) {
  if (args.size() > 1) throw protocol::wrong_arity(ctx.command.name);
  if (args.empty() && ctx.session.workspaces.scope() == nullptr) throw outside_any_scope();
  check_no_level(ctx);
  const Workspaces::ScopeGuard guard(ctx.session.workspaces);
  if (!args.empty()) enter_named(scopes, ctx, args[0]);
  Scope& scope = use_current(ctx);
  ThreadStats& stats = ctx.executor.stats;
  if (Wanted == txn::Outcome::committed) ctx.executor.workspaces.commit(scope.workspace);
  ++(Wanted == txn::Outcome::committed ? stats.commits : stats.rollbacks);
  scope.start_afresh();
  ctx.reply.ok();
}

void scope_pending(Scopes& scopes, AdminContext& ctx, Args args) {
  if (args.size() > 1) throw protocol::wrong_arity(ctx.command.name);
  check_no_transaction(ctx);
  const Workspaces::ScopeGuard guard(ctx.session.workspaces);
  if (!args.empty()) {
    check_no_level(ctx);
    enter_named(scopes, ctx, args[0]);
  }
  const protocol::Reply::Mark start = ctx.reply.mark();
  std::size_t count = 0;
  use_current(ctx).workspace.for_each_request([&](storage::Db db, protocol::Words request) {
    ctx.reply.map(2);
    ctx.reply.field("db", db);
    ctx.reply.bulk("request");
    ctx.reply.bulks(request);
    ++count;
  });
  ctx.reply.insert_header(start, &protocol::Reply::array, count);
}

void describe_scope(protocol::Reply& reply, const Scopes::Description& description) {
  const Scope& scope = *description.scope;
  const auto idle =
      std::max(storage::coarse_now() - scope.last_used.get(), Scope::Clock::duration());
  reply.map(7);
  reply.bulk("names");
  reply.bulks(description.names);
  reply.field("isolation", scope.workspace.isolation == Isolation::strict ? "strict" : "merging");
  reply.field("pending-writes", scope.pending_writes.get());
  reply.field("bytes", scope.bytes.get());
  reply.field("idle", std::chrono::floor<seconds>(idle).count());
  reply.field("timeout", scope.timeout.get().count());
  reply.bulk("client");
  description.client ? reply.count(*description.client) : reply.null();
}

void scope_list(Scopes& scopes, AdminContext& ctx, Args /*args*/) {
  const std::vector<Scopes::Description> all = scopes.describe_all(ctx.session.user->name);
  ctx.reply.array(all.size());
  for (const Scopes::Description& each : all) describe_scope(ctx.reply, each);
}

void scope_info(Scopes& scopes, AdminContext& ctx, Args args) {
  if (args.size() > 1) throw protocol::wrong_arity(ctx.command.name);
  ctx.session.workspaces.publish();
  const Scope* current = ctx.session.workspaces.scope();
  if (args.empty() && current == nullptr) throw outside_any_scope();
  describe_scope(ctx.reply,
                 args.empty() ? scopes.describe(*current) : scopes.describe(own(ctx, args[0])));
}

}  // namespace

void add_scope_commands(CommandTable& table, Scopes& scopes, storage::Sharding sharding) {
  const auto with = [&](auto run) { return std::bind_front(run, std::ref(scopes)); };
  using enum txn::Outcome;
  constexpr Flags kControls = kContainer | kNoMulti;
  const auto by_name = routed_by(sharding, key(2, kNotKey));
  // clang-format off
  table.add<AdminContext>(Group::transactions, {
      {"scope", nullptr, -2, 0, {}, "",
       "", "Keep writes pending in a draft that can outlive connections."},
      {"scope|open", with(scope_open), -2, kControls, {}, "",
       "[NEW] [STRICT]", "Join the current scope, or start an unnamed one. Replies with the depth."},
      {"scope|create", with(scope_create), -3, kControls, by_name, "",
       "name [STRICT] [EX seconds]", "Make a named scope without entering it."},
      {"scope|enter", with(scope_enter), 3, kControls, by_name, "",
       "name", "Enter a named scope. Replies with the depth."},
      {"scope|leave", scope_leave, 2, kControls, {}, "",
       "", "Undo one OPEN or ENTER."},
      {"scope|do", with(scope_do), -4, kControls | kWrapsAny,
       routed_by(sharding, key(2, kNotKey), {kKeysOfWrapped}), "",
       "name command [arg ...]", "Run one command inside a named scope.",
       [](Redaction& args) { args.request_at(1); }},
      {"scope|attach", with(scope_attach), -3, kControls, by_name, "",
       "name [EX seconds]", "Give the current scope a name, or one more."},
      {"scope|detach", with(scope_detach), 3, kControls, by_name, "",
       "name", "Drop a name. A scope with no name and nobody inside is discarded."},
      {"scope|commit", with(settle<committed>), -2, kControls, by_name, "",
       "[name]", "Apply a scope's pending writes, and leave it open for more."},
      {"scope|rollback", with(settle<aborted>), -2, kControls, by_name, "",
       "[name]", "Drop a scope's pending writes, and leave it open for more."},
      {"scope|pending", with(scope_pending), -2, kControls, by_name, "",
       "[name]", "List a scope's pending operations, oldest first."},
      {"scope|list", with(scope_list), 2, kControls, {}, "",
       "", "Describe the user's scopes."},
      {"scope|info", with(scope_info), -2, kControls, by_name, "",
       "[name]", "Describe a named scope, or the current one."},
  });
  // clang-format on
}

}  // namespace cairn::server
