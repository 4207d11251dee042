#include <functional>
#include <limits>
#include <optional>

#include <fmt/core.h>

#include "plugins/host/plugin.hpp"
#include "plugins/host/registry.hpp"
#include "server/clients/sessions/clients.hpp"
#include "server/clients/sessions/session.hpp"
#include "server/commands/admin/admin_commands.hpp"
#include "server/execution/admin_context.hpp"
#include "server/execution/executor.hpp"
#include "server/process/log.hpp"
#include "server/table/arguments.hpp"
#include "server/table/command_table.hpp"

namespace cairn::server {
namespace {

using plugins::Kind;
using plugins::Registration;
using plugins::Registry;

// What the commands that change the plugin catalog need. Each calls leave_event_loop(), since it
// syncs a file and may run the plugin's own start-up code.
struct PluginAdmin {
  Registry& registry;
  const Log& log;
};

const Registration* find_by_id_or_name(const plugins::Catalog& catalog, std::string_view text) {
  const auto id = protocol::parse_integer(text);
  return id ? catalog.find(*id) : catalog.find(text);
}

void runtxp(AdminContext& ctx, Args args) {
  const Registration* custom = find_by_id_or_name(ctx.executor.router.catalog(), args[0]);
  if (custom == nullptr || custom->type != nullptr)
    throw CommandError("ERR Could not get transaction procedure");
  custom->check_count(args.size() - 1);
  ctx.executor.permissions.authorize({ctx.command, custom}, args);
  if (!ctx.is_nested()) ctx.session.last_procedure = custom->label;
  if (const auto failure = ctx.executor.dispatcher.run_custom(*custom, args.subspan(1), ctx.reply))
    ctx.fail(*failure);
}

std::optional<Kind> take_kind(Options& options) {
  if (options.take("TXN") || options.take("TRANSACTION")) return Kind::transaction;
  if (options.take("RMW") || options.take("READMODIFYWRITE")) return Kind::read_modify_write;
  if (options.take("READ")) return Kind::read;
  if (options.take("PROC")) return Kind::procedure;
  return std::nullopt;
}

std::chrono::milliseconds to_expiry(std::int64_t ticks) {
  constexpr std::int64_t kTicksPerMillisecond = 10'000;
  if (ticks < -1) throw CommandError("ERR expTicks must be -1, 0 or more");
  return std::chrono::milliseconds(ticks <= 0 ? ticks : (ticks - 1) / kTicksPerMillisecond + 1);
}

Registry::Binding take_binding(Options& options, Kind kind) {
  if (options.rest().size() < 3) {
    throw CommandError("ERR each kind must be followed by a name, numParams and a class");
  }
  Registry::Binding binding{.kind = kind, .name = options.next()};
  binding.params = static_cast<int>(
      to_integer_between(options.next(), -1, std::numeric_limits<int>::max() - 1,
                         "ERR numParams must be a count of arguments, or -1 for any number"));
  binding.class_name = options.next();
  if (!options.done() && protocol::parse_integer(options.rest()[0])) {
    binding.expiry = to_expiry(to_integer(options.next()));
  }
  return binding;
}

Registry::Order to_order(Args args) {
  Registry::Order order;
  Options options(args);
  while (!options.take("SRC", 1)) {
    if (const auto kind = take_kind(options)) {
      order.bindings.push_back(take_binding(options, *kind));
    } else if (options.take("INFO", 1)) {
      order.info_file = options.next();
    } else if (options.take("DOCS", 1)) {
      order.docs_file = options.next();
    } else if (options.done() || options.take("SRC")) {
      throw CommandError("ERR REGISTERCS must end with SRC and at least one path");
    } else {
      throw CommandError(fmt::format(
          "ERR expected TXN, READ, RMW, PROC, INFO, DOCS or SRC, got '{:.128}'", options.next()));
    }
  }
  if (order.bindings.empty()) throw CommandError("ERR REGISTERCS needs a command to register");
  order.sources = options.rest();
  return order;
}

void registercs(PluginAdmin admin, AdminContext& ctx, Args args) {
  Registry::Order order = to_order(args);
  for (Registry::Binding& binding : order.bindings) {
    // Garnet takes it for any kind too, and ignores it.
    if (binding.kind == Kind::read_modify_write || binding.expiry == Registration::kKeepExpiry)
      continue;
    admin.log.warning("expTicks has no effect on {:.128}, which is not of kind RMW", binding.name);
    binding.expiry = Registration::kKeepExpiry;
  }
  ctx.leave_event_loop();
  admin.registry.register_classes(order);
  for (const Registry::Binding& binding : order.bindings) {
    admin.log.notice("Client {} registered class {} as {}", ctx.session.peer.address,
                     binding.class_name, binding.name);
  }
  ctx.reply.ok();
}

void describe(protocol::Reply& reply, const Registration& custom) {
  reply.map(11);
  reply.bulk("id");
  reply.integer(custom.id);
  reply.bulk("name");
  reply.bulk(custom.name);
  reply.bulk("kind");
  reply.bulk(plugins::name_of(custom.kind));
  reply.bulk("params");
  reply.integer(custom.params);
  reply.bulk("class");
  reply.bulk(plugins::view(custom.code->class_name));
  reply.bulk("plugin");
  reply.bulk(custom.plugin->name());
  reply.bulk("calls");
  reply.count(custom.calls.total());
  reply.bulk("failures");
  reply.count(custom.failures.total());
  reply.field("finalize-failures", custom.finalize_failures.load());
  reply.field("ver", custom.plugin->version());
  reply.field("digest", custom.plugin->digest());
}

void proc_list(AdminContext& ctx, Args /*args*/) {
  const auto& commands = ctx.executor.router.catalog().commands();
  ctx.reply.array(commands.size());
  for (const auto& custom : commands) describe(ctx.reply, *custom);
}

void proc_info(AdminContext& ctx, Args args) {
  const Registration* custom = find_by_id_or_name(ctx.executor.router.catalog(), args[0]);
  if (custom == nullptr) throw plugins::no_such_procedure(args[0]);
  describe(ctx.reply, *custom);
}

void proc_drop(PluginAdmin admin, AdminContext& ctx, Args args) {
  ctx.leave_event_loop();
  admin.registry.drop(args[0]);
  admin.log.notice("Client {} dropped {}", ctx.session.peer.address, args[0]);
  ctx.reply.ok();
}

void proc_running(Clients& clients, AdminContext& ctx, Args /*args*/) {
  const protocol::Reply::Mark start = ctx.reply.mark();
  std::size_t count = 0;
  for (const auto& client : clients.all()) {
    const auto call = client->procedure.look();
    if (!call) continue;
    ++count;
    ctx.reply.map(3);
    ctx.reply.field("client", client->id);
    ctx.reply.field("name", call->name);
    ctx.reply.field("ms", std::chrono::floor<std::chrono::milliseconds>(call->age).count());
  }
  ctx.reply.insert_header(start, &protocol::Reply::array, count);
}

void proc_kill(Clients& clients, const Log& log, AdminContext& ctx, Args args) {
  const auto client =
      clients.find(to_count(args[0], "ERR PROC KILL takes a client's id, from PROC RUNNING"));
  if (!client || !client->procedure.kill())
    throw CommandError("NOTBUSY that client is running no procedure");
  log.notice("Client {} killed the procedure of client {}", ctx.session.peer.address,
             client->peer.address);
  ctx.reply.ok();
}

void module_upgrade(PluginAdmin admin, AdminContext& ctx, Args args) {
  ctx.leave_event_loop();
  admin.registry.upgrade_module(args[0]);
  admin.log.notice("Client {} upgraded plugin {}", ctx.session.peer.address, args[0]);
  ctx.reply.ok();
}

void module_load(PluginAdmin admin, AdminContext& ctx, Args args) {
  ctx.leave_event_loop();
  const std::string name = admin.registry.load_module(args[0], args.subspan(1));
  admin.log.notice("Client {} loaded plugin {}", ctx.session.peer.address, name);
  ctx.reply.ok();
}

void module_loadex(PluginAdmin admin, AdminContext& ctx, Args args) {
  Options options(args.subspan(1));
  if (options.take("CONFIG"))
    throw CommandError("ERR a plugin takes its settings as ARGS, or from CONFIG SET");
  if (!options.done() && !options.take("ARGS")) throw syntax_error();
  std::vector<std::string_view> words{args[0]};
  std::ranges::copy(options.rest(), std::back_inserter(words));
  module_load(admin, ctx, words);
}

void module_unload(PluginAdmin admin, AdminContext& ctx, Args args) {
  ctx.leave_event_loop();
  // Values that were just deleted count until they are freed.
  const auto give_up = std::chrono::steady_clock::now() + std::chrono::seconds(1);
  ctx.executor.transaction.store().reclaimer().await(
      [&] { return std::chrono::steady_clock::now() > give_up; });
  admin.registry.unload_module(args[0]);
  admin.log.notice("Client {} unloaded plugin {}", ctx.session.peer.address, args[0]);
  ctx.reply.ok();
}

void module_list(AdminContext& ctx, Args /*args*/) {
  const auto loaded = ctx.executor.router.catalog().versions();
  ctx.reply.array(loaded.size());
  for (const auto& plugin : loaded) {
    ctx.reply.map(5);
    ctx.reply.bulk("name");
    ctx.reply.bulk(plugin->name());
    ctx.reply.bulk("ver");
    ctx.reply.integer(plugin->version());
    ctx.reply.bulk("path");
    ctx.reply.bulk(plugin->path());
    ctx.reply.bulk("args");
    ctx.reply.bulks(plugin->args());
    ctx.reply.field("digest", plugin->digest());
  }
}

}  // namespace

void add_plugin_commands(CommandTable& table, Registry& registry, Clients& clients, const Log& log,
                         storage::Sharding sharding) {
  const auto as_admin = [&](auto run) { return std::bind_front(run, PluginAdmin{registry, log}); };
  constexpr Flags kManages = kAdmin | kNoScript | kLoadsCode;
  constexpr Flags kSupervises = kAdmin | kNoScript | kLoading | kStale | kAllowBusy;

  // clang-format off
  table.add<AdminContext>(Group::transactions, {
      {"runtxp", runtxp, -2, kContainer, routed_by(sharding, key(2, kNotKey)), "",
       "id-or-name [arg ...]", "Run a procedure."},
  });
  table.add<AdminContext>(Group::server, {
      {"registercs", as_admin(registercs), -2, kManages, {}, "",
       "TXN|READ|RMW|PROC name numParams class [expTicks] [INFO file] [DOCS file] "
       "SRC path [path ...]", "Register classes of plugins as commands: all of them, or none."},
      {"proc", nullptr, -2, 0, {}, "",
       "", "Inspect, stop and drop custom commands."},
      {"proc|list", proc_list, 2, 0, {}, "",
       "", "Describe every custom command."},
      {"proc|info", proc_info, 3, 0, {}, "",
       "name", "Describe a custom command."},
      {"proc|drop", as_admin(proc_drop), 3, kManages, {}, "",
       "name", "Remove a custom command."},
      {"proc|running", std::bind_front(proc_running, std::ref(clients)), 2, kSupervises, {}, "",
       "", "List the custom commands that are running, with their clients."},
      {"proc|kill", std::bind_front(proc_kill, std::ref(clients), std::cref(log)), 3, kSupervises,
       {}, "", "client-id", "Roll a client's running procedure back, at its next call."},
      {"module", nullptr, -2, kLoadsCode, {}, "4.0.0",
       "", "Load and unload whole plugins."},
      {"module|load", as_admin(module_load), -3, kManages | kNoAsyncLoading, {}, "4.0.0",
       "path [arg ...]", "Register every class of a plugin under its default name."},
      {"module|loadex", as_admin(module_loadex), -3, kManages | kNoAsyncLoading, {}, "7.0.0",
       "path [ARGS arg [arg ...]]", "The same as LOAD."},
      {"module|loadcs", as_admin(module_load), -3, kManages | kNoAsyncLoading, {}, "",
       "path [arg ...]", "The same as LOAD, by Garnet's name."},
      {"module|upgrade", as_admin(module_upgrade), 3, kManages | kNoAsyncLoading, {}, "",
       "name", "Load a plugin's file again, and move all of its commands there at once."},
      {"module|unload", as_admin(module_unload), 3, kManages | kNoAsyncLoading, {}, "4.0.0",
       "name", "Remove every command of a plugin."},
      {"module|list", module_list, 2, kManages, {}, "4.0.0",
       "", "Describe every version of a plugin that is in use."},
  });
  // clang-format on
}

}  // namespace cairn::server
