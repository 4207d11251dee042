#include "server/commands/admin/introspection_commands.hpp"

#include <algorithm>
#include <array>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "server/commands/admin/profile_replies.hpp"
#include "server/table/arguments.hpp"
#include "server/table/command_table.hpp"
#include "server/table/context.hpp"
#include "server/table/profile.hpp"
#include "server/table/redaction.hpp"
#include "storage/glob.hpp"

namespace cairn::server {
namespace {

using protocol::Reply;

// The built-in and the custom commands, as one list. As in Redis, a renamed command is found by its
// new name and described under its own, so that a list does not give the new name away.
struct CommandLookup {
  const CommandTable& table;
  const plugins::Catalog& catalog;
  bool is_clustered;

  // A cluster client cannot send a command without a slot, so the first argument stands in for keys
  // that are not declared.
  Profile custom_profile(const plugins::Registration& custom) const {
    Profile profile = profile_of(custom);
    if (is_clustered && profile.keys.empty() && profile.arity != 1)
      profile.keys = {key(1, kNotKey)};
    return profile;
  }

  bool is_listed(const Command* row) const {
    return !row->is_removed() && catalog.find(row->name) == nullptr;
  }

  std::vector<Profile> all() const {
    std::vector<Profile> profiles;
    for (const Command* command : table.all()) {
      if (is_listed(command)) profiles.push_back(profile_of(*command));
    }
    for (const auto& custom : catalog.commands()) profiles.push_back(custom_profile(*custom));
    return profiles;
  }

  std::optional<Profile> that_runs(protocol::Words request) const {
    if (const auto* custom = catalog.find(request[0])) return custom_profile(*custom);
    if (const Command* command = table.find_for_client(request)) return profile_of(*command);
    return std::nullopt;
  }

  // Looks up a full name, such as "get" or "config|get".
  std::optional<Profile> named(std::string_view name) const {
    if (auto profile = that_runs({&name, 1})) return profile;
    const std::size_t bar = name.find('|');
    if (bar == std::string_view::npos) return std::nullopt;
    const Command* row =
        table.find_for_client(std::array{name.substr(0, bar), name.substr(bar + 1)});
    if (row == nullptr || row->name_words == 1) return std::nullopt;
    return profile_of(*row);
  }
};

void command_count(Reply& reply, Args, const CommandLookup& lookup) {
  const auto is_listed = [&](const Command* row) { return lookup.is_listed(row); };
  reply.count(std::ranges::count_if(lookup.table.all(), is_listed) +
              lookup.catalog.commands().size());
}

void command_info(Reply& reply, Args names, const CommandLookup& lookup) {
  if (names.empty()) {
    const auto profiles = lookup.all();
    reply.array(profiles.size());
    for (const Profile& profile : profiles) write_info(reply, profile);
    return;
  }
  reply.array(names.size());
  for (const std::string_view name : names) {
    const auto profile = lookup.named(name);
    profile ? write_info(reply, *profile) : reply.null();
  }
}

void command_docs(Reply& reply, Args names, const CommandLookup& lookup) {
  if (names.empty()) {
    const auto profiles = lookup.all();
    reply.map(profiles.size());
    for (const Profile& profile : profiles) write_docs(reply, profile);
    return;
  }
  const auto start = reply.mark();
  std::size_t found = 0;
  for (const std::string_view name : names) {
    if (const auto profile = lookup.named(name)) {
      write_docs(reply, *profile);
      ++found;
    }
  }
  reply.insert_header(start, &Reply::map, found);
}

std::function<bool(const Profile&)> to_filter(Args args) {
  if (args.empty()) return [](const Profile&) { return true; };
  Options options(args);
  if (args.size() != 3 || !options.take("FILTERBY")) throw syntax_error();
  if (options.take("MODULE")) {
    return [plugin = args[2]](const Profile& command) {
      return !plugin.empty() && command.plugin == plugin;
    };
  }
  if (options.take("ACLCAT")) {
    return [category = '@' + protocol::to_lower(args[2])](const Profile& command) {
      return std::ranges::count(command.categories, category) != 0;
    };
  }
  if (options.take("PATTERN")) {
    storage::check_glob(args[2]);
    return [pattern = protocol::to_lower(args[2])](const Profile& command) {
      return storage::glob_matches(pattern, command.name);
    };
  }
  throw syntax_error();
}

void command_list(Reply& reply, Args args, const CommandLookup& lookup) {
  const auto wanted = to_filter(args);
  std::vector<std::string> names;
  for (const Profile& command : lookup.all()) {
    if (wanted(command)) names.push_back(command.name);
    for (const Profile& subcommand : command.subcommands) {
      if (wanted(subcommand)) names.push_back(subcommand.name);
    }
  }
  reply.bulks(names);
}

struct UsedKey {
  std::string_view name;
  KeyUse use;
};

bool is_for_keys(const KeySpec& spec) {
  return (spec.use & kNotKey) == 0;
}

// None if the request is malformed.
std::vector<UsedKey> locate_keys(const Profile& command, Args request) {
  std::vector<UsedKey> keys;
  for (const KeySpec& spec : command.keys) {
    if (!is_for_keys(spec)) continue;
    const std::size_t before = keys.size();
    const KeyUse use = spec.use_in != nullptr ? spec.use_in(request) : spec.use;
    spec.for_each(request, [&](std::string_view name) { keys.push_back({name, use}); });
    if (spec.extent == KeySpec::Extent::counted && keys.size() == before) return {};
  }
  return keys;
}

std::vector<UsedKey> keys_of(Args request, const CommandLookup& lookup) {
  const Command* row = lookup.table.find_for_client(request);
  if (row != nullptr && row->has(kWraps) && row->accepts(request.size()))
    request = row->wrapped(request);
  const auto command = lookup.that_runs(request);
  if (!command) throw CommandError("ERR Invalid command specified");
  if (std::ranges::none_of(command->keys, is_for_keys)) {
    throw CommandError("ERR The command has no key arguments");
  }
  if (!Command{{.arity = command->arity}}.accepts(request.size())) {
    throw CommandError("ERR Invalid number of arguments specified for command");
  }
  auto keys = locate_keys(*command, request);
  if (keys.empty() && std::ranges::count(command->flags, "no_mandatory_keys") == 0) {
    throw CommandError("ERR Invalid arguments specified for command");
  }
  return keys;
}

void command_getkeys(Reply& reply, Args request, const CommandLookup& lookup) {
  const auto keys = keys_of(request, lookup);
  reply.array(keys.size());
  for (const UsedKey& used : keys) reply.bulk(used.name);
}

void command_getkeysandflags(Reply& reply, Args request, const CommandLookup& lookup) {
  const auto keys = keys_of(request, lookup);
  reply.array(keys.size());
  for (const auto& [name, use] : keys) {
    reply.array(2);
    reply.bulk(name);
    write_key_use(reply, use);
  }
}

}  // namespace

void add_introspection_commands(CommandTable& table,
                                const txn::Published<plugins::Catalog>& catalog) {
  const auto run = [&](void (*answer)(Reply&, Args, const CommandLookup&)) {
    return [&table, &catalog, answer](Context& ctx, Args args) {
      answer(ctx.reply, args, CommandLookup{table, *catalog.get(), ctx.settings.cluster.enabled});
    };
  };
  constexpr Flags kFlags = kLoading | kStale | kAclConnection;

  // clang-format off
  table.add(Group::server, {
      {"command", run(command_info), -1, kFlags, {}, "2.8.13",
       "", "Describe every command."},
      {"command|count", run(command_count), 2, kFlags, {}, "2.8.13",
       "", "Count the commands."},
      {"command|docs", run(command_docs), -2, kFlags, {}, "7.0.0",
       "[command-name [command-name ...]]", "Get commands' summaries and arguments."},
      {"command|getkeys", run(command_getkeys), -4, kFlags, {}, "2.8.13",
       "command arg [arg ...]", "Find the keys in a request.",
       [](Redaction& args) { args.request_at(0); }},
      {"command|getkeysandflags", run(command_getkeysandflags), -4, kFlags, {}, "7.0.0",
       "command arg [arg ...]", "Find the keys in a request, and what it does with each.",
       [](Redaction& args) { args.request_at(0); }},
      {"command|info", run(command_info), -2, kFlags, {}, "2.8.13",
       "[command-name [command-name ...]]", "Get commands' arity, flags and key positions."},
      {"command|list", run(command_list), -2, kFlags, {}, "7.0.0",
       "[FILTERBY <MODULE module-name|ACLCAT category|PATTERN pattern>]",
       "List the names of commands and subcommands."},
  });
  // clang-format on
}

}  // namespace cairn::server
