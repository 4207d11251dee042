#include "server/commands/config_commands.hpp"

#include <algorithm>
#include <map>
#include <string>
#include <string_view>
#include <vector>

#include <fmt/core.h>

#include "server/commands/command_table.hpp"
#include "server/commands/context.hpp"
#include "server/config/config_error.hpp"
#include "server/config/directives.hpp"
#include "server/execution/executor.hpp"
#include "storage/glob.hpp"

namespace cairn::server {
namespace {

struct Assignment {
  const Directive* directive;
  std::string_view text;
};

void config_get(Context& ctx, Args patterns, const Settings& settings) {
  struct Match {
    std::string_view spelling;  // a name without wildcards comes back as the client wrote it
    const Directive* directive;
  };
  std::map<std::string_view, Match> matches;
  for (const std::string_view pattern : patterns) {
    const auto lower = protocol::to_lower(pattern);
    const bool is_glob = pattern.find_first_of("[*?") != std::string_view::npos;
    for (const auto& directive : directives()) {
      for (const auto name : {directive.name, directive.alias}) {
        if (name.empty() || !directive.value.print) continue;
        if (is_glob ? storage::glob_matches(lower, name) : lower == name) {
          matches.try_emplace(name, Match{is_glob ? name : pattern, &directive});
        }
      }
    }
  }

  ctx.reply.map(matches.size());
  for (const auto& [name, match] : matches) {
    ctx.reply.bulk(match.spelling);
    ctx.reply.bulk(match.directive->value.print(settings));
  }
}

CommandError set_failed(std::string_view name, std::string_view cause) {
  return CommandError{
      fmt::format("ERR CONFIG SET failed (possibly related to argument '{}') - {}", name, cause)};
}

// As in Redis, every name is checked before any value.
std::vector<Assignment> to_assignments(Args args) {
  if (args.size() % 2 != 0) throw syntax_error();
  std::vector<Assignment> assignments;
  for (std::size_t i = 0; i < args.size(); i += 2) {
    const auto name = args[i];
    const Directive* directive = find_directive(name);
    if (directive == nullptr || !directive->value.print) {
      throw CommandError(
          fmt::format("ERR Unknown option or number of arguments for CONFIG SET - '{}'",
                      name.substr(0, name.find('\0'))));
    }
    if (directive->change == Change::startup) throw set_failed(name, "can't set immutable config");
    if (directive->change == Change::guarded) throw set_failed(name, "can't set protected config");
    if (std::ranges::count(assignments, directive, &Assignment::directive) != 0) {
      throw set_failed(name, "duplicate parameter");
    }
    assignments.push_back({directive, args[i + 1]});
  }
  return assignments;
}

void config_set(Context& ctx, Args args, txn::Published<Settings>& settings,
                const ApplySettings& apply) {
  const auto assignments = to_assignments(args);
  ctx.executor.transaction().scheduler().leave_event_loop();
  settings.update([&](Settings& next) {
    for (const auto& [directive, text] : assignments) {
      try {
        directive->value.parse(next, text);
      } catch (const ConfigError& error) {
        throw set_failed(directive->name, error.what());
      }
    }
    apply(next);
  });
  ctx.reply.ok();
}

}  // namespace

void add_config_commands(CommandTable& table, txn::Published<Settings>& settings,
                         const ApplySettings& apply) {
  // Not ctx.settings, which may be older than a CONFIG SET in the same pipeline.
  const auto get = [&settings](Context& ctx, Args args) { config_get(ctx, args, *settings.get()); };
  const auto set = [&settings, apply](Context& ctx, Args args) {
    config_set(ctx, args, settings, apply);
  };
  constexpr Flags kFlags = kAdmin | kNoScript | kLoading | kStale;

  // clang-format off
  table.add(Group::server, {
      {"config", nullptr, -2, 0, {}, "2.0.0",
       "", "Read and change the configuration."},
      {"config|get", get, -3, kFlags, {}, "2.0.0",
       "parameter [parameter ...]", "Get the directives whose names match glob patterns."},
      {"config|set", set, -4, kFlags, {}, "2.0.0",
       "parameter value [parameter value ...]", "Change directives: all of them, or none."},
  });
  // clang-format on
}

}  // namespace cairn::server
