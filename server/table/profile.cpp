#include "server/table/profile.hpp"

#include <algorithm>
#include <array>
#include <utility>

#include "plugins/host/catalog.hpp"
#include "plugins/host/plugin.hpp"
#include "server/table/categories.hpp"
#include "server/table/syntax.hpp"

namespace cairn::server {
namespace {

// In the order in which Redis lists them.
constexpr auto kFlagNames = std::to_array<std::pair<Flags, std::string_view>>({
    {kWrite, "write"},
    {kReadOnly, "readonly"},
    {kDenyOom, "denyoom"},
    {kAdmin, "admin"},
    {kPubSub, "pubsub"},
    {kNoScript, "noscript"},
    {kBlocking, "blocking"},
    {kLoading, "loading"},
    {kStale, "stale"},
    {kSkipMonitor, "skip_monitor"},
    {kSkipSlowlog, "skip_slowlog"},
    {kAsking, "asking"},
    {kFast, "fast"},
    {kNoAuth, "no_auth"},
    {kNoMandatoryKeys, "no_mandatory_keys"},
    {kNoAsyncLoading, "no_async_loading"},
    {kNoMulti, "no_multi"},
    {kAllowBusy, "allow_busy"},
});

std::vector<std::string_view> flag_names(const Command& command) {
  std::vector<std::string_view> names;
  for (const auto& [flag, name] : kFlagNames) {
    if (command.has(flag)) names.push_back(name);
  }
  if (!range_of(command.keys).complete) names.emplace_back("movablekeys");
  return names;
}

// A table row for a plugin's command. Flags and keys come from `info` where it gives them, and
// otherwise from the class and the kind of registration.
Command row_of(const plugins::Registration& custom, const plugins::CommandInfo& info) {
  Command row{{.name = custom.name, .arity = info.arity != 0 ? info.arity : custom.arity()},
              Group::server};
  for (const auto& [flag, name] : kFlagNames) {
    if (std::ranges::count(info.flags, name) != 0) row.flags |= flag;
  }
  if (info.flags.empty()) {
    row.flags = custom.only_reads() ? kReadOnly : kWrite | kDenyOom;
  }

  const KeyUse use = row.has(kReadOnly) ? kRO | kAccess : kRW | kAccess | kUpdate;
  if (info.first_key != 0) {
    row.keys = {keys(info.first_key, info.last_key, use, info.key_step)};
  } else if (custom.code != nullptr && custom.code->key_step != 0) {
    row.keys = {keys(custom.code->first_key, custom.code->last_key, use, custom.code->key_step)};
  } else if (custom.starts_with_key()) {
    row.keys = {key(1, use)};
  }
  return row;
}

}  // namespace

Profile profile_of(const Command& command) {
  Profile profile{
      .name = protocol::to_lower(command.name),
      .arity = command.arity,
      .flags = flag_names(command),
      .categories = category_names(categories_of(command)),
      .keys = command.keys,
      .docs = {.summary = std::string(command.summary),
               .since = std::string(command.since),
               .group = std::string(name_of(command.group)),
               .arguments = parse_syntax(command.syntax)},
  };
  for (const Command* subcommand : command.subcommands) {
    profile.subcommands.push_back(profile_of(*subcommand));
  }
  return profile;
}

Profile profile_of(const plugins::Registration& custom) {
  const plugins::CommandInfo undescribed;
  const plugins::CommandInfo& info = custom.info ? *custom.info : undescribed;

  Profile profile = profile_of(row_of(custom, info));
  if (!info.flags.empty()) profile.flags.assign(info.flags.begin(), info.flags.end());
  if (!info.acl_categories.empty()) {
    profile.categories.assign(info.acl_categories.begin(), info.acl_categories.end());
  }
  if (custom.plugin) profile.plugin = custom.plugin->name();

  profile.docs = custom.docs.value_or(plugins::CommandDocs{});
  if (profile.docs.group.empty()) profile.docs.group = "module";
  return profile;
}

std::vector<KeySpec> keys_of(const plugins::Registration& custom) {
  static const plugins::CommandInfo undescribed;
  return row_of(custom, custom.info ? *custom.info : undescribed).keys;
}

Categories categories_of(const plugins::Registration& custom) {
  static const plugins::CommandInfo undescribed;
  const plugins::CommandInfo& info = custom.info ? *custom.info : undescribed;
  Categories named = 0;
  for (const std::string& name : info.acl_categories) named |= category_named(name.substr(1));
  return info.acl_categories.empty() ? categories_of(row_of(custom, info)) : named;
}

KeyRange range_of(const std::vector<KeySpec>& keys) {
  KeyRange range;
  for (const KeySpec& spec : keys) {
    const bool fixed = spec.keyword.empty() && spec.extent == KeySpec::Extent::range;
    const int last = spec.last < 0 ? spec.last : spec.first + spec.last;
    if (fixed && range.first == 0) {
      range = {spec.first, last, spec.step, range.complete};
    } else if (fixed && spec.first == range.last + 1 && spec.step == 1 && range.step == 1) {
      range.last = last;
    } else {
      range.complete = false;
    }
  }
  return range;
}

}  // namespace cairn::server
