#include "server/execution/permissions.hpp"

#include <algorithm>
#include <array>

#include <fmt/core.h>

#include "txn/workspace.hpp"

namespace cairn::server {
namespace {

using protocol::CommandError;
using protocol::Words;

// Each has Redis's text for a command, a key and a channel.
using Texts = std::array<std::string_view, 3>;
constexpr Texts kToClient{
    "NOPERM this user has no permissions to run the '{}' command",
    "NOPERM this user has no permissions to access one of the keys used as arguments",
    "NOPERM this user has no permissions to access one of the channels used as arguments"};
constexpr Texts kToScript{
    "ERR The user executing the script can't run this command or subcommand",
    "ERR The user executing the script can't access at least one of the keys mentioned in the "
    "command arguments",
    "ERR The user executing the script can't publish to the channel mentioned in the command"};
constexpr Texts kAfterChange{"no permission to execute the command or subcommand",
                             "no permission to touch the specified keys",
                             "no permission to access one of the channels used as arguments"};

bool any_selector(const User& user, const auto& allows) {
  return std::ranges::any_of(user.selectors(), allows);
}

}  // namespace

void Permissions::log_denial(const Denial& denial, std::string_view user) const {
  const Session& session = *request_.session;
  std::string_view context = session.multi ? "multi" : "toplevel";
  if (request_.in_script) context = "lua";
  if (request_.in_procedure) context = "module";
  std::string client = session.describe();
  client.pop_back();
  const bool is_name = denial.reason == Denial::Reason::command;
  denials_.add({denial.reason, context,
                is_name ? protocol::to_lower(denial.object) : std::string(denial.object),
                std::string(user), std::move(client)},
               settings_->acllog_max_len);
}

void Permissions::deny(const Denial& denial) const {
  log_denial(denial, user().name);
  const auto reason = static_cast<std::size_t>(denial.reason);
  if (request_.in_script && !request_.in_procedure)
    throw CommandError(std::string(kToScript.at(reason)));
  if (request_.session->multi && request_.nesting == 1) {
    throw CommandError(fmt::format(
        "NOPERM ACLs rules changed between the moment the transaction was accumulated and the EXEC "
        "call. This command is no longer allowed for the following reason: {}",
        kAfterChange.at(reason)));
  }
  throw CommandError(
      fmt::format(fmt::runtime(kToClient.at(reason)), protocol::to_lower(denial.object)));
}

void Permissions::check_rules(const Route& route, Words words) const {
  if (const auto denial = user().check(subject_of(route, words))) deny(*denial);
}

void Permissions::authorize_waiter(const Command& row, Words words) const {
  if (request_.session->users_version == users_->version()) return;
  const Users::Entry current = users_->find(user().name);
  if (!current) return;  // its connections are being closed
  if (const auto denial = current->check(subject_of({row}, words))) deny(*denial);
}

bool Permissions::is_allowed(const Route& route, Words words) const {
  return !is_restricted() || !user().check(subject_of(route, words));
}

bool Permissions::may_read_any_key(const Command& row, Words words) const {
  return !is_restricted() || any_selector(user(), [&](const Selector& selector) {
    return selector.may_read_any_key() && !selector.check(subject_of({row}, words));
  });
}

void Permissions::authorize_key(std::string_view key) const {
  if (!is_restricted()) return;
  const auto allows = [&](const Selector& selector) { return selector.may_use_key(key, kRO); };
  if (!any_selector(user(), allows)) deny({Denial::Reason::key, key});
}

bool Permissions::may_read(std::string_view key) const {
  return any_selector(
      user(), [&](const Selector& selector) { return selector.may_use_key(key, kRO | kAccess); });
}

// An effect need not be the command that the client sent, so commands and data are checked apart.
void Permissions::authorize_commit(const txn::Workspace& workspace) const {
  if (!is_restricted() || workspace.authority() == user().version) return;
  for (const std::string& name : workspace.commands()) {
    const std::optional<Route> route = router_.named(name);
    const Subject subject = route ? subject_of(*route, {}) : Subject{.name = name};
    const auto allows = [&](const Selector& selector) { return selector.may_run(subject); };
    if (!any_selector(user(), allows)) deny({Denial::Reason::command, name});
  }
  workspace.for_each_effect([&](storage::Db, Words effect) {
    std::optional<Denial> denial;
    const auto allows = [&](const Selector& selector) {
      denial = selector.check_keys_and_channels(router_.commands().row_of_effect(effect), effect);
      return !denial;
    };
    if (!any_selector(user(), allows)) deny(*denial);
  });
}

}  // namespace cairn::server
