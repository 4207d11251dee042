#include <array>
#include <chrono>
#include <optional>
#include <string>

#include <fmt/core.h>

#include "server/clients/acl/access.hpp"
#include "server/clients/sessions/session.hpp"
#include "server/commands/admin/admin_commands.hpp"
#include "server/config/version.hpp"
#include "server/execution/admin_context.hpp"
#include "server/execution/executor.hpp"
#include "server/table/arguments.hpp"
#include "server/table/command_table.hpp"
#include "server/table/redaction.hpp"

namespace cairn::server {
namespace {

void authenticate(AdminContext& ctx, std::string_view name, std::string_view password) {
  const Users& users = ctx.executor.permissions.users();
  Users::Entry user = users.find(name);
  // Check a password even for an unknown user, so that timing does not reveal which names exist.
  if (!(user ? user : users.find(kDefaultUser))->accepts(password) || !user) {
    ctx.executor.permissions.log_denial({Denial::Reason::auth, ctx.request[0]}, name);
    throw CommandError("WRONGPASS invalid username-password pair or user is disabled.");
  }
  const Session& session = ctx.session;
  const bool holds_rights = session.workspaces.current() != nullptr || ctx.is_nested();
  if (holds_rights && user->name != session.user->name) {
    throw CommandError("ERR a connection cannot change its user inside MULTI, TXN or a scope");
  }
  ctx.session.log_in(std::move(user));
}

void auth(AdminContext& ctx, Args args) {
  if (args.size() > 2) throw syntax_error();
  if (args.size() == 1 && ctx.executor.permissions.users().find(kDefaultUser)->has_no_password()) {
    throw CommandError(
        "ERR AUTH <password> called without any password configured for the default user. Are you "
        "sure your configuration is correct?");
  }
  authenticate(ctx, args.size() == 2 ? args[0] : kDefaultUser, args.back());
  ctx.reply.ok();
}

protocol::Version to_version(std::string_view text) {
  const auto number = to_integer(text, "ERR Protocol version is not an integer or out of range");
  if (number != 2 && number != 3) throw CommandError("NOPROTO unsupported protocol version");
  return static_cast<protocol::Version>(number);
}

void reply_greeting(AdminContext& ctx) {
  protocol::Reply& reply = ctx.reply;
  reply.map(7);
  reply.bulk("server");
  reply.bulk("redis");
  reply.bulk("version");
  reply.bulk(kRedisVersion);
  reply.bulk("proto");
  reply.integer(static_cast<int>(reply.version()));
  reply.bulk("id");
  reply.count(ctx.session.id);
  reply.bulk("mode");
  reply.bulk(ctx.settings.cluster.enabled ? "cluster" : "standalone");
  reply.bulk("role");
  reply.bulk(ctx.executor.gate.has(Gate::kIsReplica) ? "replica" : "master");
  reply.bulk("modules");
  reply.array(0);
}

void hello(AdminContext& ctx, Args args) {
  Options options(args);
  const auto version = args.empty() ? ctx.session.reply.version() : to_version(options.next());
  Args credentials;
  std::optional<std::string_view> name;
  while (!options.done()) {
    if (options.take("AUTH", 2)) {
      credentials = options.rest().first(2);
      options = Options(options.rest().subspan(2));
    } else if (options.take("SETNAME", 1)) {
      name = Session::checked_label(options.next(), "Client names");
    } else {
      throw CommandError(fmt::format("ERR Syntax error in HELLO option '{}'", options.next()));
    }
  }

  if (!credentials.empty()) authenticate(ctx, credentials[0], credentials[1]);
  if (ctx.executor.permissions.needs_auth(ctx.session)) {
    throw CommandError(
        "NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO "
        "AUTH <user> <pass> option can be used to authenticate the client and select the RESP "
        "protocol version at the same time");
  }
  if (name) ctx.session.set_label(Session::Label::name, *name);
  ctx.session.set_version(version);
  reply_greeting(ctx);
}

void ping(AdminContext& ctx, Args args) {
  if (args.size() > 1) throw protocol::wrong_arity("ping");
  if (ctx.session.is_resp2_subscriber() && !ctx.is_nested()) {
    return ctx.reply.bulks(std::array<std::string_view, 2>{"pong", args.empty() ? "" : args[0]});
  }
  args.empty() ? ctx.reply.status("PONG") : ctx.reply.bulk(args[0]);
}

void echo(AdminContext& ctx, Args args) {
  ctx.reply.bulk(args[0]);
}

void select(AdminContext& ctx, Args args) {
  if (ctx.settings.cluster.enabled && protocol::parse_integer(args[0]).value_or(0) != 0)
    throw CommandError("ERR SELECT is not allowed in cluster mode");
  const storage::Db db = to_database(ctx, args[0]);
  if (ctx.has_failed()) return;
  ctx.session.db = db;
  ctx.reply.ok();
}

void reset(AdminContext& ctx, Args /*args*/) {
  if (ctx.session.role >= Session::Role::replica)
    throw CommandError("ERR can only reset normal client connections");
  ctx.session.reset(ctx.executor.permissions.users());
  ctx.reply.status("RESET");
}

void quit(AdminContext& ctx, Args /*args*/) {
  ctx.session.quitting = true;
  ctx.reply.ok();
}

void time(AdminContext& ctx, Args /*args*/) {
  constexpr std::int64_t kPerSecond = 1'000'000;
  const auto now = std::chrono::floor<std::chrono::microseconds>(std::chrono::system_clock::now());
  const std::int64_t microseconds = now.time_since_epoch().count();
  ctx.reply.array(2);
  ctx.reply.bulk(protocol::NumberText(microseconds / kPerSecond).view());
  ctx.reply.bulk(protocol::NumberText(microseconds % kPerSecond).view());
}

constexpr Flags kAnyTime = kLoading | kStale;

}  // namespace

void add_connection_commands(CommandTable& table) {
  constexpr Flags kHandshake = kNoScript | kAnyTime | kFast | kNoAuth | kAllowBusy;
  constexpr Flags kWayOut = kHandshake | kNeverQueued | kWhileSubscribed;
  // clang-format off
  table.add<AdminContext>(Group::connection, {
      {"auth", auth, -2, kHandshake, {}, "1.0.0",
       "[username] password", "Log in.",
       [](Redaction& args) { args.hide(0); }},
      {"hello", hello, -1, kHandshake, {}, "6.0.0",
       "[protover [AUTH username password] [SETNAME clientname]]",
       "Choose RESP2 or RESP3, and describe the server.",
       [](Redaction& args) { args.hide_after("AUTH", 2); }},
      {"ping", ping, -1, kFast | kWhileSubscribed | kHealthCheck, {}, "1.0.0",
       "[message]", "Check that the server answers."},
      {"echo", echo, 2, kAnyTime | kFast, {}, "1.0.0",
       "message", "Get the message back."},
      {"select", select, 2, kAnyTime | kFast, {}, "1.0.0",
       "index", "Choose the connection's database."},
      {"reset", reset, 1, kWayOut, {}, "6.2.0",
       "", "Make the connection as it was when new."},
      {"quit", quit, -1, kWayOut, {}, "1.0.0",
       "", "Close the connection."},
  });
  table.add<AdminContext>(Group::server, {
      {"time", time, 1, kAnyTime | kFast, {}, "2.6.0",
       "", "Get the server's clock, in seconds and microseconds."},
  });
  // clang-format on
}

}  // namespace cairn::server
