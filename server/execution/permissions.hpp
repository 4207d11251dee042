#pragma once

#include <string_view>

#include "server/clients/acl/access.hpp"
#include "server/execution/request.hpp"
#include "server/execution/router.hpp"

namespace cairn::server {

// Holds a request to its user's access rules, by whatever way a command comes to run. For a user
// who may do everything, each check is the test of one bit. Each thread has one.
class Permissions {
 public:
  Permissions(Request& request, const SettingsView& settings, const Router& router, Access& access)
      : request_(request),
        settings_(settings),
        router_(router),
        denials_(access.denials),
        users_(access.users) {}

  // Between requests: catches up with ACL SETUSER.
  void refresh() { users_.refresh(); }
  const Users& users() const { return *users_; }

  // At the start of a request. Throws CommandError if the client's user has been removed.
  void identify() {
    Session& session = *request_.session;
    if (session.users_version != users_->version()) session.reload_user(*users_);
    if (session.user->is_restricted()) request_.conditions |= Gate::kRestricted;
  }
  bool needs_auth(const Session& session) const {
    return !session.authenticated && !users_->admit_anyone();
  }

  // These throw CommandError, and add the refusal to ACL LOG.
  void authorize(const Route& route, protocol::Words words) const {
    if (is_restricted()) check_rules(route, words);
  }
  // For a blocked client, on another's thread. Its user's rules may have changed while it waited.
  void authorize_waiter(const Command& row, protocol::Words words) const;
  void authorize_key(std::string_view key) const;
  void authorize_commit(const txn::Workspace& workspace) const;

  bool is_allowed(const Route& route, protocol::Words words) const;
  bool may_read(std::string_view key) const;
  bool may_read_any_key(const Command& row, protocol::Words words) const;

  void log_denial(const Denial& denial, std::string_view user) const;

 private:
  bool is_restricted() const { return (request_.conditions & Gate::kRestricted) != 0; }
  const User& user() const { return *request_.session->user; }
  void check_rules(const Route& route, protocol::Words words) const;
  [[noreturn]] void deny(const Denial& denial) const;

  Request& request_;
  const SettingsView& settings_;
  const Router& router_;
  DenialLog& denials_;
  txn::Published<Users>::Cache users_;
};

}  // namespace cairn::server
