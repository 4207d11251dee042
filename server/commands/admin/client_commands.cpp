#include <algorithm>
#include <array>
#include <functional>
#include <string>

#include <fmt/core.h>

#include "server/clients/sessions/clients.hpp"
#include "server/clients/sessions/session.hpp"
#include "server/clients/sessions/waiters.hpp"
#include "server/commands/admin/admin_commands.hpp"
#include "server/commands/admin/client_filter.hpp"
#include "server/execution/admin_context.hpp"
#include "server/table/arguments.hpp"
#include "server/table/command_table.hpp"
#include "server/table/pause.hpp"

namespace cairn::server {
namespace {

using protocol::equals_ignoring_case;
using Label = Session::Label;

bool to_switch(std::string_view text, std::string_view on, std::string_view off) {
  if (!equals_ignoring_case(text, on) && !equals_ignoring_case(text, off)) throw syntax_error();
  return equals_ignoring_case(text, on);
}

void client_id(AdminContext& ctx, Args /*args*/) {
  ctx.reply.count(ctx.session.id);
}

void client_getname(AdminContext& ctx, Args /*args*/) {
  const std::string name = ctx.session.label(Label::name);
  name.empty() ? ctx.reply.null() : ctx.reply.bulk(name);
}

void client_setname(AdminContext& ctx, Args args) {
  ctx.session.set_label(Label::name, Session::checked_label(args[0], "Client names"));
  ctx.reply.ok();
}

void client_setinfo(AdminContext& ctx, Args args) {
  const bool is_name = equals_ignoring_case(args[0], "lib-name");
  if (!is_name && !equals_ignoring_case(args[0], "lib-ver")) {
    throw CommandError(fmt::format("ERR Unrecognized option '{}'", args[0]));
  }
  ctx.session.set_label(is_name ? Label::library_name : Label::library_version,
                        Session::checked_label(args[1], args[0]));
  ctx.reply.ok();
}

void client_info(AdminContext& ctx, Args /*args*/) {
  ctx.reply.verbatim(ctx.session.describe());
}

void client_reply(AdminContext& ctx, Args args) {
  using enum Session::Replies;
  Session::Replies& replies = ctx.session.replies;
  if (equals_ignoring_case(args[0], "skip")) {
    if (replies != off) replies = skip_next;
  } else {
    replies = to_switch(args[0], "on", "off") ? on : off;
  }
  ctx.reply.ok();
}

void client_no_evict(AdminContext& ctx, Args args) {
  ctx.session.no_evict = to_switch(args[0], "on", "off");
  ctx.reply.ok();
}

void client_no_touch(AdminContext& ctx, Args args) {
  ctx.session.no_touch = to_switch(args[0], "on", "off");
  ctx.reply.ok();
}

// As in Valkey, a capability that the server does not know is ignored.
void client_capa(AdminContext& ctx, Args capabilities) {
  for (const std::string_view capability : capabilities) {
    if (equals_ignoring_case(capability, "redirect")) ctx.session.follows_redirects = true;
  }
  ctx.reply.ok();
}

void client_import_source(AdminContext& ctx, Args args) {
  if (to_switch(args[0], "on", "off")) throw CommandError("ERR Server is not in import mode");
  ctx.reply.ok();
}

void client_list(Clients& clients, AdminContext& ctx, Args args) {
  std::string lines;
  // With nothing but ids, the clients come in the order of the request, as in Redis.
  if (Options options(args);
      options.take("ID", 1) && std::ranges::none_of(options.rest(), ClientFilter::is_keyword)) {
    for (const std::string_view id : options.rest()) {
      if (const auto session = clients.find(to_integer(id, "ERR Invalid client ID"))) {
        lines += session->describe();
      }
    }
    return ctx.reply.verbatim(lines);
  }

  const ClientFilter filter(ctx, args, ClientFilter::Caller::included);
  for (const auto& session : clients.all()) {
    if (filter.matches(*session)) lines += session->describe();
  }
  ctx.reply.verbatim(lines);
}

void client_kill(Clients& clients, AdminContext& ctx, Args args) {
  using enum ClientFilter::Caller;
  const std::array<std::string_view, 2> by_address{"ADDR", args[0]};
  const ClientFilter filter =
      args.size() == 1 ? ClientFilter(ctx, by_address, included) : ClientFilter(ctx, args, skipped);
  std::size_t killed = 0;
  for (const auto& session : clients.all()) {
    if (!filter.matches(*session)) continue;
    ++killed;
    clients.kill(*session, ctx.session);
  }
  if (args.size() > 1) return ctx.reply.count(killed);
  if (killed == 0) throw CommandError("ERR No such client");
  ctx.reply.ok();
}

void client_pause(Pause& pause, AdminContext& ctx, Args args) {
  if (args.size() > 2) throw ctx.bad_subcommand();
  Options options(args.subspan(1));
  const bool only_writes = options.take("WRITE");
  if (!options.done() && !options.take("ALL"))
    throw CommandError("ERR CLIENT PAUSE mode must be WRITE or ALL");
  const Timeout timeout = to_timeout_in_milliseconds(ctx, args[0]);
  if (ctx.has_failed()) return;
  if (to_integer(args[0]) != 0) {
    pause.begin(only_writes ? Gate::kWritesPaused : Gate::kAllPaused,
                timeout.value_or(kLongestTimeout));
  }
  ctx.reply.ok();
}

void client_unpause(Pause& pause, AdminContext& ctx, Args /*args*/) {
  pause.end();
  ctx.reply.ok();
}

void client_unblock(Waiters& waiters, AdminContext& ctx, Args args) {
  if (args.size() > 2) throw syntax_error();
  const bool with_error = args.size() == 2 && equals_ignoring_case(args[1], "error");
  if (args.size() == 2 && !with_error && !equals_ignoring_case(args[1], "timeout")) {
    throw CommandError("ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR");
  }
  const auto fail = [](protocol::Reply& reply) {
    reply.error("UNBLOCKED client unblocked via CLIENT UNBLOCK");
    return true;
  };
  const auto waiter = waiters.find(to_integer(args[0]));
  const bool unblocked = waiter && (with_error ? waiter->settle(fail) : waiter->time_out());
  if (const auto session = unblocked ? waiter->session.lock() : nullptr) session->wake();
  ctx.reply.integer(unblocked ? 1 : 0);
}

}  // namespace

void add_client_commands(CommandTable& table, Clients& clients, Waiters& waiters, Pause& pause) {
  const auto with_clients = [&](auto run) { return std::bind_front(run, std::ref(clients)); };
  constexpr Flags kOwn = kNoScript | kLoading | kStale;
  constexpr Flags kOthers = kOwn | kAdmin;

  // clang-format off
  table.add<AdminContext>(Group::connection, {
      {"client", nullptr, -2, kKeepsCaching, {}, "2.4.0",
       "", "Inspect and control connections."},
      {"client|id", client_id, 2, kOwn, {}, "5.0.0",
       "", "Get the connection's id."},
      {"client|getname", client_getname, 2, kOwn, {}, "2.6.9",
       "", "Get the connection's name."},
      {"client|setname", client_setname, 3, kOwn, {}, "2.6.9",
       "connection-name", "Name the connection."},
      {"client|setinfo", client_setinfo, 4, kOwn, {}, "7.2.0",
       "LIB-NAME|LIB-VER value", "Say which client library this is."},
      {"client|info", client_info, 2, kOwn, {}, "6.2.0",
       "", "Describe the connection."},
      {"client|reply", client_reply, 3, kOwn, {}, "3.2.0",
       "ON|OFF|SKIP", "Turn replies on or off, or skip the next one."},
      {"client|no-evict", client_no_evict, 3, kOthers, {}, "7.0.0",
       "ON|OFF", "Exempt the connection from maxmemory-clients."},
      {"client|no-touch", client_no_touch, 3, kOwn, {}, "7.2.0",
       "ON|OFF", "Keep the connection's commands, but for TOUCH, from counting as uses of keys."},
      {"client|capa", client_capa, -3, kOwn | kAllowBusy, {}, "8.0.0",
       "capability [capability ...]", "Note in CLIENT LIST what the client can handle."},
      {"client|import-source", client_import_source, 3, kOwn, {}, "8.1.0",
       "ON|OFF", "Answer as a Valkey that is not in import mode."},
      {"client|pause", std::bind_front(client_pause, std::ref(pause)), -3, kOthers, {}, "2.9.50",
       "timeout [WRITE|ALL]", "Hold back all clients' commands, or their writes, for a while."},
      {"client|unpause", std::bind_front(client_unpause, std::ref(pause)), 2, kOthers | kUnpaused,
       {}, "6.2.0", "", "End a pause."},
      {"client|unblock", std::bind_front(client_unblock, std::ref(waiters)), -3, kOthers, {},
       "5.0.0", "client-id [TIMEOUT|ERROR]", "End another connection's blocking command."},
      {"client|list", with_clients(client_list), -2, kOthers, {}, "2.4.0",
       "[TYPE NORMAL|MASTER|REPLICA|PUBSUB] [ID client-id [client-id ...]] [USER username] "
       "[ADDR ip:port] [LADDR ip:port] [IP ip] [NAME name] [LIB-NAME name] [LIB-VER version] "
       "[DB index] [FLAGS flags] [CAPA capa] [MAXAGE seconds] [IDLE seconds] [SKIPME YES|NO] "
       "[NOT-TYPE NORMAL|MASTER|REPLICA|PUBSUB] [NOT-ID client-id [client-id ...]] "
       "[NOT-USER username] [NOT-ADDR ip:port] [NOT-LADDR ip:port] [NOT-IP ip] [NOT-NAME name] "
       "[NOT-LIB-NAME name] [NOT-LIB-VER version] [NOT-DB index] [NOT-FLAGS flags] "
       "[NOT-CAPA capa]",
       "Describe all connections, or some."},
      {"client|kill", with_clients(client_kill), -3, kOthers, {}, "2.4.0",
       "<ip:port | TYPE NORMAL|MASTER|REPLICA|PUBSUB | ID client-id [client-id ...] | "
       "USER username | ADDR ip:port | LADDR ip:port | IP ip | NAME name | LIB-NAME name | "
       "LIB-VER version | DB index | FLAGS flags | CAPA capa | MAXAGE seconds | IDLE seconds | "
       "SKIPME YES|NO | NOT-TYPE NORMAL|MASTER|REPLICA|PUBSUB | "
       "NOT-ID client-id [client-id ...] | NOT-USER username | NOT-ADDR ip:port | "
       "NOT-LADDR ip:port | NOT-IP ip | NOT-NAME name | NOT-LIB-NAME name | NOT-LIB-VER version | "
       "NOT-DB index | NOT-FLAGS flags | NOT-CAPA capa> ...",
       "Close connections."},
  });
  // clang-format on
}

}  // namespace cairn::server
