#include "server/workspaces/workspaces.hpp"

#include <algorithm>

#include "server/config/settings.hpp"
#include "server/workspaces/scopes.hpp"
#include "txn/close_callbacks.hpp"

namespace cairn::server {

Workspaces::Workspaces() = default;

Workspaces::~Workspaces() {
  reset();
}

bool Workspaces::use(const Settings& settings) {
  const Clock::time_point now = storage::coarse_now();
  current_->max_bytes = settings.txn_workspace_max;
  if (scopes_.empty()) {
    expire_txn(now, settings);
    own_last_used_ = now;
    return true;
  }
  if (scope()->use(now)) return true;
  current_->doom(kScopeExpired);
  return false;
}

void Workspaces::expire_txn(Clock::time_point now, const Settings& settings) {
  const std::chrono::seconds timeout = settings.txn_idle_timeout;
  if (timeout.count() == 0 || now - own_last_used_ <= timeout) return;
  own_->doom("TXNEXPIRED the transaction was idle longer than txn-idle-timeout");
  txn_bytes_ = 0;
}

void Workspaces::review(Clock::time_point now, const Settings& settings) {
  if (current_ != nullptr && scopes_.empty()) expire_txn(now, settings);
  for (const auto& each : scopes_) {
    if (each->has_expired(now)) each->workspace.doom(kScopeExpired);
  }
}

void Workspaces::publish_current() {
  if (scopes_.empty()) {
    txn_bytes_ = own_->bytes();
  } else {
    scope()->publish();
  }
}

void Workspaces::reset() {
  while (!levels_.empty()) close_level(txn::Outcome::aborted);
  while (!scopes_.empty()) leave();
  auto_rollback.reset();
}

void Workspaces::open_level(storage::Store& store) {
  if (current_ != nullptr) {
    current_->open_level();
  } else {
    if (!own_) own_ = std::make_unique<txn::Workspace>(store, txn::Isolation::strict);
    current_ = own_.get();
    current_->renew();
    own_last_used_ = storage::coarse_now();
  }
  levels_.emplace_back();
  in_txn_ = true;
}

void Workspaces::close_level(txn::Outcome outcome) {
  if (is_outermost()) {
    std::exchange(current_, nullptr)->clear();
    txn_bytes_ = 0;
  } else {
    outcome == txn::Outcome::committed ? current_->commit_level() : current_->roll_back_level();
  }
  levels_.pop_back();
  in_txn_ = !levels_.empty();
}

void Workspaces::note_error(std::string_view error, const Settings& settings) {
  constexpr std::size_t kMostKept = 256;
  if (levels_.empty() || !levels_.back().empty() || !rolls_back_on(error, settings)) return;
  levels_.back() = error.substr(0, kMostKept);
}

bool Workspaces::rolls_back_on_error(const Settings& settings) const {
  return auto_rollback.value_or(settings.txn_auto_rollback);
}

void Workspaces::enter(Scopes& registry, std::shared_ptr<Scope> scope) {
  publish();
  registry_ = &registry;
  current_ = &scopes_.emplace_back(std::move(scope))->workspace;
}

bool Workspaces::leave() {
  publish();
  const std::shared_ptr<Scope> left = std::move(scopes_.back());
  scopes_.pop_back();
  current_ = scopes_.empty() ? nullptr : &scope()->workspace;
  if (std::ranges::find(scopes_, left) != scopes_.end()) return false;
  // Once the registry knows, the workspace may be another client's.
  const bool has_writes = left->workspace.effects().count() > 0;
  return !registry_->leave(*left) && has_writes;
}

}  // namespace cairn::server
