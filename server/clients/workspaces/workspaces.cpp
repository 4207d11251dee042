#include "server/clients/workspaces/workspaces.hpp"

#include <algorithm>

#include <fmt/core.h>

#include "server/clients/workspaces/handles.hpp"
#include "server/clients/workspaces/scopes.hpp"
#include "server/config/settings.hpp"
#include "txn/close_callbacks.hpp"

namespace cairn::server {

Workspaces::Workspaces() = default;

Workspaces::~Workspaces() {
  reset();
}

bool Workspaces::use(const Settings& settings) {
  const Clock::time_point now = storage::coarse_now();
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
  const bool is_killed = killed_id_ == txn_id_;
  const bool is_idle = timeout.count() > 0 && now - own_last_used_.get() > timeout;
  if (txn_id_ == 0 || (!is_killed && !is_idle)) return;
  own_->doom(is_killed ? kTxnKilled
                       : "TXNEXPIRED the transaction was idle longer than txn-idle-timeout");
  txn_id_ = txn_bytes_ = 0;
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
    txn_writes_ = own_->effect_count();
  } else {
    scope()->publish();
  }
}

void Workspaces::reset() {
  while (!levels_.empty()) close_level(txn::Outcome::aborted);
  while (!scopes_.empty()) leave();
  auto_rollback.reset();
}

void Workspaces::open_level(storage::Store& store, Handles& ids) {
  if (current_ != nullptr) {
    current_->open_level();
  } else {
    if (!own_) own_ = std::make_unique<txn::Workspace>(store, txn::Isolation::strict);
    current_ = own_.get();
    current_->renew();
    own_started_ = own_last_used_ = storage::coarse_now();
    txn_id_ = ids.next_id();
  }
  levels_.emplace_back();
  published_levels_ = levels_.size();
}

void Workspaces::close_level(txn::Outcome outcome) {
  if (is_outermost()) {
    std::exchange(current_, nullptr)->clear();
    txn_id_ = txn_bytes_ = 0;
  } else {
    outcome == txn::Outcome::committed ? current_->commit_level() : current_->roll_back_level();
  }
  levels_.pop_back();
  published_levels_ = levels_.size();
}

void Workspaces::note_error(std::string_view error, const Settings& settings) {
  constexpr std::size_t kMostKept = 256;
  if (levels_.empty() || !levels_.back().empty() || !rolls_back_on(error, settings)) return;
  levels_.back() = error.substr(0, kMostKept);
}

bool Workspaces::rolls_back_on(std::string_view error, const Settings& settings) const {
  using enum protocol::ErrorCode;
  const protocol::ErrorCode code = protocol::code_of(error);
  const bool is_misplaced = settings.cluster.enabled && (code == redirect || code == cross_slot);
  return code == out_of_memory || is_misplaced || rolls_back_on_error(settings);
}

bool Workspaces::rolls_back_on_error(const Settings& settings) const {
  return auto_rollback.value_or(settings.txn_auto_rollback);
}

void Workspaces::enter(Scopes& registry, std::shared_ptr<Scope> scope) {
  publish();
  registry_ = &registry;
  current_ = &scopes_.emplace_back(std::move(scope))->workspace;
  publish_scope();
}

bool Workspaces::leave() {
  publish();
  const std::shared_ptr<Scope> left = std::move(scopes_.back());
  scopes_.pop_back();
  current_ = scopes_.empty() ? nullptr : &scope()->workspace;
  publish_scope();
  if (std::ranges::find(scopes_, left) != scopes_.end()) return false;
  // Read this first: after Scopes::leave(), another client may own the workspace.
  const bool has_writes = left->workspace.effect_count() > 0;
  return !registry_.get()->leave(*left) && has_writes;
}

void Workspaces::publish_scope() {
  published_scope_ = scope();
  published_scope_depth_ = scopes_.size();
}

std::string Workspaces::describe() const {
  const Scope* inside = published_scope_;
  const Scopes* registry = registry_;
  std::string name = inside != nullptr && registry != nullptr ? registry->first_name(inside) : "";
  // Clients split the line at spaces, and each field at its one equals sign.
  std::ranges::replace_if(name, [](char c) { return c <= ' ' || c > '~' || c == '='; }, '?');
  return fmt::format("txn={} scope-depth={} scope={}", published_levels_.get(),
                     published_scope_depth_.get(), name);
}

bool Workspaces::describe(OpenTransaction& txn) const {
  txn.id = txn_id_;
  txn.depth = published_levels_;
  txn.pending_writes = txn_writes_;
  txn.bytes = txn_bytes_;
  txn.started = own_started_;
  txn.last_used = own_last_used_;
  return txn.id != 0 && txn.id != killed_id_;
}

bool Workspaces::kill(std::uint64_t id) {
  if (id != txn_id_ || id == killed_id_) return false;
  killed_id_ = id;
  return true;
}

}  // namespace cairn::server
