#include <array>

#include <fmt/format.h>

#include "server/clients/acl/access.hpp"
#include "server/clients/sessions/clients.hpp"
#include "server/clients/sessions/session.hpp"
#include "server/commands/admin/admin_commands.hpp"
#include "server/config/config_error.hpp"
#include "server/config/text_file.hpp"
#include "server/execution/admin_context.hpp"
#include "server/execution/executor.hpp"
#include "server/table/arguments.hpp"
#include "server/table/command_table.hpp"
#include "server/table/profile.hpp"
#include "server/table/redaction.hpp"
#include "storage/random.hpp"

namespace cairn::server {
namespace {

constexpr std::array<std::string_view, 4> kReasons{"command", "key", "channel", "auth"};

// What the ACL commands act on: the users, and the clients that a change of users may disconnect.
struct Acl {
  Access& access;
  Clients& clients;
  PubSub& pubsub;
};

// Applies `change`, and then closes the connections of deleted users, and of clients subscribed to
// a channel that their user may no longer use.
void change_users(Acl acl, AdminContext& ctx,
                  absl::FunctionRef<void(Users&, const RuleContext&)> change) {
  const RuleContext context{ctx.executor.router.commands(), ctx.executor.router.catalog(),
                            ctx.settings.acl_pubsub_default};
  acl.access.users.update([&](Users& next) { change(next, context); });

  const auto users = acl.access.users.get();
  std::set<std::uint64_t> evicted;
  acl.pubsub.for_each_subscription([&](const Session& session, Topic topic, std::string_view name) {
    const Users::Entry user = users->find(session.label(Session::Label::user));
    const auto allows = [&](const Selector& s) {
      return s.may_use_channel(name, topic == Topic::pattern);
    };
    if (user && std::ranges::none_of(user->selectors(), allows)) evicted.insert(session.id);
  });
  for (const auto& session : acl.clients.all()) {
    if (evicted.contains(session->id) || !users->find(session->label(Session::Label::user))) {
      acl.clients.kill(*session, ctx.session);
    }
  }
}

void acl_setuser(Acl acl, AdminContext& ctx, Args args) {
  change_users(acl, ctx, [&](Users& users, const RuleContext& context) {
    const Users::Entry old = users.find(args[0]);
    User user = old ? *old : User(args[0], context);
    try {
      user.apply(args.subspan(1), context);
    } catch (const BadRule& error) {
      throw CommandError(
          fmt::format("ERR Error in ACL SETUSER modifier '{}': {}", error.rule, error.what()));
    }
    users.set(std::move(user));
  });
  ctx.reply.ok();
}

void acl_deluser(Acl acl, AdminContext& ctx, Args names) {
  if (std::ranges::count(names, kDefaultUser) != 0)
    throw CommandError("ERR The 'default' user cannot be removed");
  std::size_t removed = 0;
  change_users(acl, ctx, [&](Users& users, const RuleContext&) {
    for (const std::string_view name : names) removed += users.remove(name) ? 1 : 0;
  });
  ctx.reply.count(removed);
}

void write_selector(protocol::Reply& reply, const Selector& selector) {
  reply.field("commands", selector.commands());
  reply.field("keys", selector.keys());
  reply.field("channels", selector.channels());
}

void acl_getuser(Acl acl, AdminContext& ctx, Args args) {
  const Users::Entry user = acl.access.users.get()->find(args[0]);
  if (!user) return ctx.reply.null();
  ctx.reply.map(6);
  ctx.reply.bulk("flags");
  ctx.reply.set(user->flags().size());
  for (const std::string_view flag : user->flags()) ctx.reply.bulk(flag);
  ctx.reply.bulk("passwords");
  ctx.reply.bulks(user->password_hashes());
  write_selector(ctx.reply, user->selectors()[0]);
  ctx.reply.bulk("selectors");
  ctx.reply.array(user->selectors().size() - 1);
  for (const Selector& selector : std::span(user->selectors()).subspan(1)) {
    ctx.reply.map(3);
    write_selector(ctx.reply, selector);
  }
}

template <bool WithRules>
void acl_list(Acl acl, AdminContext& ctx, Args /*args*/) {
  const auto users = acl.access.users.get();
  ctx.reply.array(users->all().size());
  for (const auto& [name, user] : users->all()) ctx.reply.bulk(WithRules ? user->describe() : name);
}

void acl_whoami(AdminContext& ctx, Args /*args*/) {
  ctx.reply.bulk(ctx.session.user->name);
}

void acl_cat(AdminContext& ctx, Args args) {
  if (args.size() > 1) throw ctx.bad_subcommand();
  std::vector<std::string> names;
  if (args.empty()) {
    for (const std::string_view name : category_names(~Categories{}))
      names.emplace_back(name.substr(1));
    return ctx.reply.bulks(names);
  }
  const Categories wanted = category_named(args[0]);
  if (wanted == 0) throw CommandError(fmt::format("ERR Unknown category '{:.128}'", args[0]));
  for (const Command& row : ctx.executor.router.commands().rows()) {
    if ((row.categories & wanted) != 0 && !row.is_removed()) names.emplace_back(row.name);
  }
  for (const auto& custom : ctx.executor.router.catalog().commands()) {
    if ((categories_of(*custom) & wanted) != 0) names.push_back(protocol::to_lower(custom->name));
  }
  ctx.reply.bulks(names);
}

void acl_genpass(AdminContext& ctx, Args args) {
  if (args.size() > 1) throw ctx.bad_subcommand();
  const std::int64_t bits = args.empty() ? 256 : to_integer(args[0]);
  if (bits <= 0 || bits > 4096) {
    throw CommandError(
        "ERR ACL GENPASS argument must be the number of bits for the output password, a positive "
        "number up to 4096");
  }
  ctx.reply.bulk(storage::random_hex((bits + 3) / 4));
}

void acl_dryrun(Acl acl, AdminContext& ctx, Args args) {
  const Users::Entry user = acl.access.users.get()->find(args[0]);
  if (!user) throw CommandError(fmt::format("ERR User '{:.128}' not found", args[0]));
  const Args request = args.subspan(1);
  const Command* row = ctx.executor.router.find_for_client(request);
  if (row == nullptr && ctx.executor.router.catalog().find(request[0]) == nullptr) {
    throw CommandError(fmt::format("ERR Command '{:.128}' not found", request[0]));
  }
  const auto denial = user->check(subject_of(ctx.executor.router.route(row, request), request));
  if (!denial) return ctx.reply.ok();
  const bool is_command = denial->reason == Denial::Reason::command;
  ctx.reply.bulk(
      fmt::format("This user has no permissions to {} the '{}' {}", is_command ? "run" : "access",
                  is_command ? protocol::to_lower(denial->object) : std::string(denial->object),
                  kReasons.at(static_cast<std::size_t>(denial->reason))));
}

std::int64_t unix_milliseconds(std::chrono::system_clock::time_point time) {
  return std::chrono::floor<std::chrono::milliseconds>(time.time_since_epoch()).count();
}

void acl_log(Acl acl, AdminContext& ctx, Args args) {
  if (args.size() > 1) throw ctx.bad_subcommand();
  DenialLog& denials = acl.access.denials;
  if (Options(args).take("RESET")) {
    denials.clear();
    return ctx.reply.ok();
  }
  const auto entries =
      denials.latest(args.empty() ? 10 : std::max<std::int64_t>(to_integer(args[0]), 0));
  ctx.reply.array(entries.size());
  for (const DenialLog::Entry& entry : entries) {
    const auto age = std::chrono::floor<std::chrono::milliseconds>(
        std::chrono::steady_clock::now() - entry.time);
    ctx.reply.map(10);
    ctx.reply.field("count", entry.count);
    ctx.reply.field("reason", kReasons.at(static_cast<std::size_t>(entry.reason)));
    ctx.reply.field("context", entry.context);
    ctx.reply.field("object", entry.object);
    ctx.reply.field("username", entry.user);
    ctx.reply.bulk("age-seconds");
    ctx.reply_real(std::chrono::duration<double>(age).count());
    ctx.reply.field("client-info", entry.client);
    ctx.reply.field("entry-id", entry.id);
    ctx.reply.field("timestamp-created", unix_milliseconds(entry.created));
    ctx.reply.field("timestamp-last-updated", unix_milliseconds(entry.updated));
  }
}

void with_file(AdminContext& ctx, absl::FunctionRef<void()> work) {
  if (ctx.settings.aclfile.empty()) {
    throw CommandError(
        "ERR This Redis instance is not configured to use an ACL file. You may want to specify "
        "users via the ACL SETUSER command and then issue a CONFIG REWRITE (assuming you have a "
        "Redis configuration file set) in order to store users in the Redis configuration.");
  }
  ctx.leave_event_loop();
  try {
    work();
  } catch (const ConfigError& error) {
    throw CommandError(fmt::format("ERR {}. Nothing was changed", error.what()));
  }
  ctx.reply.ok();
}

void acl_load(Acl acl, AdminContext& ctx, Args /*args*/) {
  with_file(ctx, [&] {
    change_users(acl, ctx, [&](Users& users, const RuleContext& context) {
      users.load(ctx.settings, context);
    });
  });
}

void acl_save(Acl acl, AdminContext& ctx, Args /*args*/) {
  with_file(ctx, [&] {
    acl.access.users.inspect([&](const Users& users) {
      std::vector<std::string> lines;
      for (const auto& [name, user] : users.all()) lines.push_back(user->describe());
      write_lines(ctx.settings.aclfile, lines);
    });
  });
}

}  // namespace

void add_acl_commands(CommandTable& table, Access& access, Clients& clients, PubSub& pubsub) {
  const auto with = [&](auto run) { return std::bind_front(run, Acl{access, clients, pubsub}); };
  constexpr Flags kAnyone = kNoScript | kLoading | kStale;
  constexpr Flags kManages = kAnyone | kAdmin;
  // A password that is typed in a user's place should not be shown either.
  const auto hide_all = [](Redaction& args) { args.hide(0); };
  // clang-format off
  table.add<AdminContext>(Group::server, {
      {"acl", nullptr, -2, 0, {}, "6.0.0",
       "", "Manage users and their permissions."},
      {"acl|setuser", with(acl_setuser), -3, kManages, {}, "6.0.0",
       "username [rule [rule ...]]", "Create or change a user: by all of the rules, or none.",
       hide_all},
      {"acl|getuser", with(acl_getuser), 3, kManages, {}, "6.0.0",
       "username", "Describe a user.",
       hide_all},
      {"acl|deluser", with(acl_deluser), -3, kManages, {}, "6.0.0",
       "username [username ...]", "Remove users, and close their connections.",
       hide_all},
      {"acl|list", with(acl_list<true>), 2, kManages, {}, "6.0.0",
       "", "Get every user's rules."},
      {"acl|users", with(acl_list<false>), 2, kManages, {}, "6.0.0",
       "", "Get every user's name."},
      {"acl|whoami", acl_whoami, 2, kAnyone, {}, "6.0.0",
       "", "Get the name of the connection's user."},
      {"acl|cat", acl_cat, -2, kAnyone, {}, "6.0.0",
       "[categoryname]", "List the categories, or the commands in one."},
      {"acl|genpass", acl_genpass, -2, kAnyone, {}, "6.0.0",
       "[bits]", "Make up a password."},
      {"acl|dryrun", with(acl_dryrun), -4, kManages, {}, "7.0.0",
       "username command [arg [arg ...]]", "Tell whether a user may send a request.",
       [](Redaction& args) { args.request_at(1); }},
      {"acl|log", with(acl_log), -2, kManages, {}, "6.0.0",
       "[count|RESET]", "Get the latest refusals, or forget them."},
      {"acl|load", with(acl_load), 2, kManages, {}, "6.0.0",
       "", "Replace the users by those of aclfile."},
      {"acl|save", with(acl_save), 2, kManages, {}, "6.0.0",
       "", "Write the users to aclfile."},
  });
  // clang-format on
}

}  // namespace cairn::server
