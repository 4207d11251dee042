#include "server/clients/acl/selector.hpp"

#include <algorithm>
#include <ranges>

#include "plugins/host/catalog.hpp"
#include "protocol/error.hpp"
#include "server/table/absent_commands.hpp"
#include "server/table/command_table.hpp"
#include "storage/glob.hpp"

namespace cairn::server {
namespace {

using protocol::equals_ignoring_case;
using Reason = Denial::Reason;

constexpr const char* kUnknown = "Unknown command or category name in ACL";

// Caps the rules of one kind, since each of the user's requests may be checked against them all.
void check_count(std::size_t patterns) {
  constexpr std::size_t kMaxPatterns = 10'000;
  if (patterns >= kMaxPatterns) throw RuleError("The limit is 10000 rules of one kind");
}

void check_pattern(std::string_view glob) {
  if (glob.find_first_of(std::string_view(" \t\r\n\v\f\0", 7)) != std::string_view::npos)
    throw RuleError();
  try {
    storage::check_glob(glob);
  } catch (const protocol::CommandError&) {
    throw RuleError("The pattern has more than 1024 bytes between two stars");
  }
}

void append_word(std::string& text, std::string_view prefix, std::string_view word = {}) {
  if (!prefix.empty()) text.append(text.empty() ? "" : " ").append(prefix).append(word);
}

// Whether a rule such as "-vadd" or "+@topk" is about something that only other servers have. Any
// module's command may be denied, and by convention such a name has a dot.
bool is_for_other_servers(std::string_view rule) {
  const std::string_view name = rule.substr(1);
  if (name.starts_with('@')) return is_absent_category(name.substr(1));
  const bool is_dotted = name.substr(0, name.find('|')).find('.') != std::string_view::npos;
  return is_absent_command(name) || (rule[0] == '-' && is_dotted);
}

// The channels that a request is about, if it needs permission for them.
protocol::Words channels_of(const Command& row, protocol::Words request) {
  if (row.publishes()) return request.subspan(1, 1);
  return row.has(kSubscribes) ? request.subspan(1) : protocol::Words();
}

}  // namespace

void Selector::apply(std::string_view rule, const RuleContext& context) {
  const std::string word = protocol::to_lower(rule);
  if (word == "allkeys" || word == "~*" || word == "resetkeys") {
    all_keys_ = word != "resetkeys";
    keys_.clear();
  } else if (word == "allchannels" || word == "&*" || word == "resetchannels") {
    all_channels_ = word != "resetchannels";
    channels_.clear();
  } else if (word == "allcommands" || word == "+@all" || word == "nocommands" || word == "-@all") {
    all_commands_ = word == "allcommands" || word == "+@all";
    rules_.clear();
  } else if (rule.starts_with('~') || rule.starts_with('%')) {
    add_key_pattern(rule);
  } else if (rule.starts_with('&')) {
    add_channel_pattern(rule.substr(1));
  } else if (rule.starts_with('+') || rule.starts_with('-')) {
    add_command_rule(word, context);
  } else if (word == "resetdbs" || word.starts_with("db=")) {
    throw RuleError("Cairn cannot keep a user out of a database, as 'db=' and 'resetdbs' ask");
  } else if (word != "alldbs") {  // Valkey's word for what every user has here
    throw RuleError();
  }
}

void Selector::add_key_pattern(std::string_view rule) {
  if (all_keys_) {
    throw RuleError(
        "Adding a pattern after the * pattern (or the 'allkeys' flag) is not valid and does not "
        "have any effect. Try 'resetkeys' to start with an empty list of patterns");
  }
  const std::size_t tilde = rule.find('~');
  if (tilde == std::string_view::npos) throw RuleError();
  const std::string uses = tilde == 0 ? "rw" : protocol::to_lower(rule.substr(1, tilde - 1));
  if (uses.empty() || uses.find_first_not_of("rw") != std::string::npos) throw RuleError();
  const std::string_view glob = rule.substr(tilde + 1);
  check_pattern(glob);
  check_count(keys_.size());

  const auto same = std::ranges::find(keys_, glob, &KeyPattern::glob);
  KeyPattern& pattern =
      same != keys_.end() ? *same : keys_.emplace_back(KeyPattern{std::string(glob)});
  pattern.read |= uses.find('r') != std::string::npos;
  pattern.write |= uses.find('w') != std::string::npos;
  if (glob != "*" || !pattern.read || !pattern.write) return;
  all_keys_ = true;
  keys_.clear();
}

void Selector::add_channel_pattern(std::string_view glob) {
  if (all_channels_) {
    throw RuleError(
        "Adding a pattern after the * pattern (or the 'allchannels' flag) is not valid and does "
        "not have any effect. Try 'resetchannels' to start with an empty list of channels");
  }
  check_pattern(glob);
  check_count(channels_.size());
  if (std::ranges::count(channels_, glob) == 0) channels_.emplace_back(glob);
}

void Selector::add_command_rule(std::string_view rule, const RuleContext& context) {
  CommandRule added{.allows = rule[0] == '+'};
  const std::string_view name = rule.substr(1);
  const std::size_t bar = name.rfind('|');
  if (is_for_other_servers(rule) && !context.catalog.remembers(name.substr(0, bar))) {
    check_pattern(name);
    added.name = name;
  } else if (name.starts_with('@')) {
    added.category = category_named(name.substr(1));
    if (added.category == 0) throw RuleError(kUnknown);
  } else if (context.commands.named(name) != nullptr || context.catalog.remembers(name)) {
    added.name = name;
  } else {
    const Command* row = context.commands.named(name.substr(0, bar));
    if (row == nullptr || !row->subcommands.empty() || !added.allows) throw RuleError(kUnknown);
    if (row->name_words > 1) throw RuleError("Allowing first-arg of a subcommand is not supported");
    added.name = row->name;
    added.first_argument = name.substr(bar + 1);
    if (added.first_argument.empty()) throw RuleError();
    check_pattern(added.first_argument);
  }

  std::erase_if(rules_, [&](const CommandRule& old) {
    if (added.category != 0) return old.category == added.category;
    if (!added.first_argument.empty())
      return old.name == added.name && old.first_argument == added.first_argument;
    return old.name == added.name || old.name.starts_with(added.name + '|');
  });
  check_count(rules_.size());
  rules_.push_back(std::move(added));
  // Leading rules that agree with all_commands_ change nothing, and would only lengthen ACL LIST.
  rules_.erase(rules_.begin(), std::ranges::find(rules_, !all_commands_, &CommandRule::allows));
}

bool Selector::CommandRule::covers(const Subject& subject) const {
  if (category != 0) return (subject.categories & category) != 0;
  const std::string_view whole = subject.name;
  const bool is_parent = whole.size() > name.size() && whole[name.size()] == '|';
  if (!equals_ignoring_case(is_parent ? whole.substr(0, name.size()) : whole, name)) return false;
  if (first_argument.empty() || subject.request.empty()) return true;
  return subject.request.size() > 1 && equals_ignoring_case(subject.request[1], first_argument);
}

bool Selector::may_run(const Subject& subject) const {
  for (const CommandRule& rule : std::views::reverse(rules_)) {
    if (rule.covers(subject)) return rule.allows;
  }
  return all_commands_;
}

bool Selector::may_use_key(std::string_view key, KeyUse use) const {
  const bool reads = (use & kAccess) != 0;
  const bool writes = (use & (kInsert | kUpdate | kDelete)) != 0;
  return all_keys_ || std::ranges::any_of(keys_, [&](const KeyPattern& pattern) {
           return (pattern.read || !reads) && (pattern.write || !writes) &&
                  storage::glob_matches(pattern.glob, key);
         });
}

bool Selector::may_read_any_key() const {
  return all_keys_ ||
         std::ranges::any_of(keys_, [](const KeyPattern& p) { return p.read && p.glob == "*"; });
}

bool Selector::may_use_channel(std::string_view channel, bool is_pattern) const {
  return all_channels_ || std::ranges::any_of(channels_, [&](const std::string& glob) {
           return is_pattern ? glob == channel : storage::glob_matches(glob, channel);
         });
}

bool Selector::allows_everything() const {
  return all_commands_ && rules_.empty() && all_keys_ && all_channels_;
}

std::optional<Denial> Selector::check(const Subject& subject) const {
  const bool is_always_allowed = subject.row != nullptr && subject.row->has(kNoAuth);
  if (!is_always_allowed && !may_run(subject)) return Denial{Reason::command, subject.name};
  if (subject.row == nullptr || subject.request.empty()) return std::nullopt;
  return check_keys_and_channels(*subject.row, subject.request);
}

std::optional<Denial> Selector::check_keys_and_channels(const Command& row,
                                                        protocol::Words request) const {
  std::optional<Denial> denial;
  for (const KeySpec& spec : row.keys) {
    if (all_keys_ || (spec.use & kNotKey) != 0) continue;
    const KeyUse use = spec.use_in != nullptr ? spec.use_in(request) : spec.use;
    spec.for_each(request, [&](std::string_view key) {
      if (!denial && !may_use_key(key, use)) denial = {Reason::key, key};
    });
  }
  for (const std::string_view channel : channels_of(row, request)) {
    if (!denial && !may_use_channel(channel, row.has(kChannelPatterns)))
      denial = {Reason::channel, channel};
  }
  return denial;
}

std::string Selector::commands() const {
  std::string text = all_commands_ ? "+@all" : "-@all";
  for (const CommandRule& rule : rules_) {
    append_word(text, rule.allows ? "+" : "-",
                rule.category != 0 ? category_names(rule.category)[0] : rule.name);
    if (!rule.first_argument.empty()) text += '|' + rule.first_argument;
  }
  return text;
}

std::string Selector::keys() const {
  std::string text = all_keys_ ? "~*" : "";
  for (const auto& [glob, read, write] : keys_) {
    const char* only = read ? "%R~" : "%W~";
    append_word(text, read && write ? "~" : only, glob);
  }
  return text;
}

std::string Selector::channels() const {
  std::string text = all_channels_ ? "&*" : "";
  for (const std::string& glob : channels_) append_word(text, "&", glob);
  return text;
}

std::string Selector::describe() const {
  std::string text = keys();
  if (!all_channels_) append_word(text, "resetchannels");
  append_word(text, channels());
  append_word(text, commands());
  return text;
}

}  // namespace cairn::server
