#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "protocol/error.hpp"
#include "storage/relaxed.hpp"

namespace cairn::storage {
class Store;
}

namespace cairn::txn {
class Workspace;
enum class Outcome : std::uint8_t;
}  // namespace cairn::txn

namespace cairn::server {

class Handles;
struct OpenTransaction;
class Scope;
class Scopes;
struct Settings;

// Where one client's writes go: the scopes that it is inside, innermost last, and the levels that
// it has opened with TXN BEGIN. The levels belong to the innermost scope's workspace, or outside
// any scope to the client's own workspace. The scopes do not change while a level is open.
//
// Belongs to the session's thread, but for the methods under "Any thread".
class Workspaces {
 public:
  using Clock = std::chrono::steady_clock;

  // A guard around a procedure or SCOPE DO. While it lives, the client cannot leave the scopes that
  // it was already in. Its destructor leaves any scopes entered meanwhile.
  class ScopeGuard {
   public:
    explicit ScopeGuard(Workspaces& owner)
        : owner_(owner), old_floor_(std::exchange(owner.floor_, owner.scopes_.size())) {}
    ScopeGuard(const ScopeGuard&) = delete;
    ScopeGuard& operator=(const ScopeGuard&) = delete;
    ~ScopeGuard() {
      while (owner_.scopes_.size() > owner_.floor_) owner_.leave();
      owner_.floor_ = old_floor_;
    }

   private:
    Workspaces& owner_;
    std::size_t old_floor_;
  };

  Workspaces();
  Workspaces(const Workspaces&) = delete;
  Workspaces& operator=(const Workspaces&) = delete;
  ~Workspaces();

  // The workspace that takes the client's writes, or null if they go straight to the store. The
  // reference stays up to date as scopes and levels open and close.
  txn::Workspace* const& current() const { return current_; }
  // Restarts the idle timer of the current workspace, or dooms the workspace if it has expired.
  // Returns false only for an expired scope.
  bool use(const Settings& settings);
  // Called periodically: dooms an expired scope or an idle or killed TXN, which frees its memory.
  void review(Clock::time_point now, const Settings& settings);
  // After a request: updates the sizes that other threads read for TXN LIST, SCOPE LIST and INFO.
  void publish() {
    if (current_ != nullptr) publish_current();
  }
  // Rolls back every level and leaves every scope.
  void reset();

  // TXN
  std::size_t levels() const { return levels_.size(); }
  // Whether closing the innermost level ends a transaction: it is in no other level and no scope.
  bool is_outermost() const { return levels() == 1 && scopes_.empty(); }
  void open_level(storage::Store& store, Handles& ids);
  // Closing the outermost level only clears the workspace: call WorkspaceRunner::commit() first.
  void close_level(txn::Outcome outcome);
  // The error that will make the innermost level's commit fail. Empty if there is none.
  const std::string& level_error() const { return levels_.back(); }
  void note_error(std::string_view error, const Settings& settings);
  bool rolls_back_on_error(const Settings& settings) const;
  // Whether `error` fails the open level. Even with auto-rollback off, one does that comes from a
  // lack of memory or from where a cluster keeps a key.
  bool rolls_back_on(std::string_view error, const Settings& settings) const;
  std::optional<bool> auto_rollback;  // set by TXN AUTOROLLBACK; overrides txn-auto-rollback

  // SCOPE
  std::size_t depth() const { return scopes_.size(); }
  Scope* scope() const { return scopes_.empty() ? nullptr : scopes_.back().get(); }
  // Call it after Scopes::open() or Scopes::enter() has put this client inside `scope`.
  void enter(Scopes& registry, std::shared_ptr<Scope> scope);
  void enter_again() { enter(*registry_, scopes_.back()); }
  bool may_leave() const { return scopes_.size() > floor_; }
  // Leaves the innermost scope. Returns true if that discarded the scope with writes still pending.
  bool leave();

  // Any thread
  bool in_txn() const { return published_levels_ > 0; }
  std::size_t txn_bytes() const { return txn_bytes_; }
  // The txn, scope-depth and scope fields of CLIENT LIST.
  std::string describe() const;
  // For TXN LIST: describes the client's TXN outside any scope. Returns false if there is none.
  bool describe(OpenTransaction& txn) const;
  // For TXN KILL: if that TXN has this id, marks it for the session's own thread to doom.
  bool kill(std::uint64_t id);

 private:
  void expire_txn(Clock::time_point now, const Settings& settings);
  void publish_current();
  void publish_scope();

  txn::Workspace* current_ = nullptr;
  std::vector<std::string> levels_;
  std::unique_ptr<txn::Workspace> own_;  // kept from one TXN to the next
  std::vector<std::shared_ptr<Scope>> scopes_;
  std::size_t floor_ = 0;  // how many of scopes_ the running ScopeGuard may not leave

  // Other threads read these.
  storage::Relaxed<Scopes*> registry_;
  storage::Relaxed<const Scope*> published_scope_;  // only a key into the registry; may dangle
  storage::Relaxed<std::size_t> published_scope_depth_;
  storage::Relaxed<std::size_t> published_levels_;
  storage::Relaxed<std::uint64_t> txn_id_;  // 0 unless own_ is in use, and may yet commit
  storage::Relaxed<std::uint64_t> killed_id_;
  storage::Relaxed<Clock::time_point> own_started_;
  storage::Relaxed<Clock::time_point> own_last_used_;
  storage::Relaxed<std::size_t> txn_writes_;
  storage::Relaxed<std::size_t> txn_bytes_;
};

}  // namespace cairn::server
