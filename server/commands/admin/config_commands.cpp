#include "server/commands/admin/config_commands.hpp"

#include <algorithm>
#include <map>
#include <string>
#include <string_view>
#include <vector>

#include <fmt/core.h>

#include "plugins/host/variable.hpp"
#include "server/clients/acl/access.hpp"
#include "server/config/config_error.hpp"
#include "server/config/directives.hpp"
#include "server/config/rewrite.hpp"
#include "server/execution/admin_context.hpp"
#include "server/execution/executor.hpp"
#include "server/process/log.hpp"
#include "server/table/command_table.hpp"
#include "server/table/redaction.hpp"
#include "storage/glob.hpp"

namespace cairn::server {
namespace {

struct Assignment {
  const Directive* directive;  // null for a plugin's setting
  std::string name;
  std::string_view text;
};

bool is_plugin_setting(const plugins::Catalog& catalog, std::string_view name) {
  bool is_found = false;
  catalog.for_each_setting([&](const std::string& its, const plugins::Variable&) {
    is_found = is_found || its == name;
  });
  return is_found;
}

void config_get(const Configurable& server, AdminContext& ctx, Args patterns) {
  // Not ctx.settings, which may be older than a CONFIG SET in the same pipeline.
  const auto settings = server.settings.get();
  struct Match {
    std::string spelling;  // a name without wildcards comes back as the client wrote it
    std::string value;
  };
  std::map<std::string, Match> matches;
  for (const std::string_view pattern : patterns) {
    const auto lower = protocol::to_lower(pattern);
    const bool is_glob = pattern.find_first_of("[*?") != std::string_view::npos;
    const auto offer = [&](std::string_view name, const auto& value) {
      if (is_glob ? !storage::glob_matches(lower, name) : lower != name) return;
      const Match first{std::string(is_glob ? name : pattern)};
      matches.try_emplace(std::string(name), first).first->second.value = value();
    };
    for (const Directive* directive : all_directives()) {
      for (const auto name : {directive->name, directive->alias}) {
        if (!name.empty() && directive->value.print)
          offer(name, [&] { return directive->value.print(*settings); });
      }
    }
    ctx.executor.router.catalog().for_each_setting(
        [&](const std::string& name, const plugins::Variable& setting) {
          offer(name, [&] { return setting.text(); });
        });
  }

  ctx.reply.map(matches.size());
  for (const auto& [name, match] : matches) ctx.reply.field(match.spelling, match.value);
}

CommandError set_failed(std::string_view name, std::string_view cause) {
  return CommandError{
      fmt::format("ERR CONFIG SET failed (possibly related to argument '{}') - {}", name, cause)};
}

// As in Redis, every name is checked before any value.
std::vector<Assignment> to_assignments(const plugins::Catalog& catalog, Args args) {
  if (args.size() % 2 != 0) throw syntax_error();
  std::vector<Assignment> assignments;
  for (std::size_t i = 0; i < args.size(); i += 2) {
    const auto name = args[i];
    const Directive* directive = find_directive(name);
    const std::string own_name = protocol::to_lower(directive != nullptr ? directive->name : name);
    if (directive != nullptr ? !directive->value.print : !is_plugin_setting(catalog, own_name)) {
      throw CommandError(
          fmt::format("ERR Unknown option or number of arguments for CONFIG SET - '{}'",
                      name.substr(0, name.find('\0'))));
    }
    const Change change = directive != nullptr ? directive->change : Change::live;
    if (change == Change::startup) throw set_failed(name, "can't set immutable config");
    if (change == Change::guarded) throw set_failed(name, "can't set protected config");
    if (std::ranges::count(assignments, own_name, &Assignment::name) != 0) {
      throw set_failed(name, "duplicate parameter");
    }
    assignments.push_back({directive, own_name, args[i + 1]});
  }
  return assignments;
}

void check_plugin_settings(const plugins::Catalog& catalog, const Settings& next) {
  catalog.for_each_setting([&](const std::string& name, const plugins::Variable& setting) {
    const auto given = next.plugin_settings.find(name);
    if (given == next.plugin_settings.end()) return;
    if (const auto fault = setting.fault_in(given->second)) throw set_failed(name, *fault);
  });
}

void config_set(const Configurable& server, AdminContext& ctx, Args args) {
  const plugins::Catalog& catalog = ctx.executor.router.catalog();
  const auto assignments = to_assignments(catalog, args);
  ctx.executor.transaction.scheduler().leave_event_loop();
  server.settings.update([&](Settings& next) {
    std::vector<std::string_view> names;
    const auto before = next.plugin_settings;
    for (const auto& [directive, name, text] : assignments) {
      names.push_back(name);
      try {
        directive != nullptr ? directive->value.parse(next, text)
                             : void(next.plugin_settings[name] = text);
      } catch (const ConfigError& error) {
        throw set_failed(name, error.what());
      }
    }
    if (next.plugin_settings != before) check_plugin_settings(catalog, next);
    try {
      server.apply(next, names);
    } catch (const ConfigError& error) {
      throw set_failed(names[0], error.what());
    }
  });
  for (const auto& [directive, name, text] : assignments) {
    if (directive != nullptr && directive->help.empty())
      server.log.warning("{} has no effect in Cairn", name);
  }
  ctx.reply.ok();
}

// The `user` lines for CONFIG REWRITE. The default user is left out if `requirepass` describes it.
std::vector<std::string> user_lines(const Configurable& server, const Router& router,
                                    const Settings& settings) {
  Users implied;
  implied.load({.requirepass = settings.requirepass}, {router.commands(), router.catalog(), false});
  std::vector<std::string> lines;
  const auto users = server.users.get();
  for (const auto& [name, user] : users->all()) {
    const std::string rules = user->describe();
    if (rules == implied.find(kDefaultUser)->describe()) continue;
    lines.emplace_back();
    for (const std::string_view word : split_rules(rules)) {
      const bool is_plain = word.find_first_of("\"'") == std::string_view::npos;
      lines.back()
          .append(lines.back().empty() ? "" : " ")
          .append(is_plain ? std::string(word) : protocol::quote(word));
    }
  }
  return lines;
}

void config_rewrite(const Configurable& server, AdminContext& ctx, Args /*args*/) {
  if (ctx.settings.config_file.empty())
    throw CommandError("ERR The server is running without a config file");
  ctx.leave_event_loop();
  try {
    server.settings.inspect([&](const Settings& current) {
      rewrite_config_file(current, user_lines(server, ctx.executor.router, current));
    });
  } catch (const std::runtime_error& error) {
    server.log.warning("CONFIG REWRITE failed: {}", error.what());
    throw CommandError(fmt::format("ERR Rewriting config file: {}", error.what()));
  }
  ctx.reply.ok();
}

void config_resetstat(const Configurable& server, AdminContext& ctx, Args /*args*/) {
  server.reset_statistics();
  ctx.reply.ok();
}

void redact_assignments(Redaction& args) {
  for (std::size_t at = 0; at < args.words().size(); at += 2) {
    // An unknown name may be a misspelled secret directive, so its value is hidden too.
    const Directive* directive = find_directive(args.words()[at]);
    if (directive == nullptr || directive->value.is_secret) args.hide(at + 1, 1);
  }
}

}  // namespace

void add_config_commands(CommandTable& table, const Configurable& server) {
  const auto with = [&](auto run) { return std::bind_front(run, server); };
  constexpr Flags kFlags = kAdmin | kNoScript | kLoading | kStale;

  // clang-format off
  table.add<AdminContext>(Group::server, {
      {"config", nullptr, -2, 0, {}, "2.0.0",
       "", "Read and change the configuration."},
      {"config|get", with(config_get), -3, kFlags, {}, "2.0.0",
       "parameter [parameter ...]", "Get the directives whose names match glob patterns."},
      {"config|set", with(config_set), -4, kFlags, {}, "2.0.0",
       "parameter value [parameter value ...]", "Change directives: all of them, or none.",
       redact_assignments},
      {"config|rewrite", with(config_rewrite), 2, kFlags, {}, "2.8.0",
       "", "Write the present configuration to its file."},
      {"config|resetstat", with(config_resetstat), 2, kFlags, {}, "2.0.0",
       "", "Start the counts of INFO again from 0."},
  });
  // clang-format on
}

}  // namespace cairn::server
