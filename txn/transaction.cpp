#include "txn/transaction.hpp"

#include <algorithm>
#include <cassert>
#include <span>

#include "protocol/error.hpp"
#include "txn/workspace.hpp"

namespace cairn::txn {
namespace {

// Each restart learns of one more shard. After these, it is cheaper to stop the world.
constexpr int kRestartsBeforeLockingAll = 4;

}  // namespace

void Transaction::open_level() {
  assert(active() && rollback_ == Rollback::possible);
  nested_.push_back({mark(), ++last_level_id_});
  ++depth_;
  made_count_ = 0;
}

void Transaction::commit_level() {
  if (nested_.empty()) {
    const Finish finish(*this);
    return commit();
  }
  nested_.pop_back();
  callbacks_.run(depth_--, Outcome::committed);
  if (spoiled_) throw protocol::CommandError(*spoiled_);
}

void Transaction::abort_level() noexcept {
  if (nested_.empty()) return finish();
  roll_back_to(nested_.back().start);
  nested_.pop_back();
  callbacks_.run(depth_--, Outcome::aborted);
}

std::uint64_t Transaction::level_id(std::size_t depth) const {
  if (depth == 0 || depth > depth_) return 0;
  return depth == 1 ? outermost_.id : nested_[depth - 2].id;
}

void Transaction::spoil(std::string_view error) {
  if (!spoiled_) spoiled_ = error;
}

void Transaction::lock_all(LockMode mode) {
  if (fence != nullptr) fence->admit_all(mode);
  mode = std::min(mode, strongest_lock_);
  // All are wanted first, so that one restart is enough.
  locks_.want_all(mode);
  if (!active()) return;
  for (std::size_t shard = 0; shard < storage::kShardCount; ++shard) locks_.require(shard, mode);
}

storage::Instant Transaction::now() {
  if (!active()) return storage::clock_now();
  if (!now_) now_ = storage::clock_now();
  return *now_;
}

bool Transaction::may_overwrite(const storage::Record* record) const {
  if (rollback_ == Rollback::not_needed) return true;
  const auto made = std::span(made_).first(std::min(made_count_, made_.size()));
  return std::ranges::find(made, record) != made.end();
}

void Transaction::note_change(storage::Db db, const storage::Key& key, Author author) {
  ++writes_;
  if (Outdated* keys = outdated()) {
    (author == Author::client ? keys->written : keys->dropped).emplace_back(key.name);
  }
  if (store_.shard(key.shard()).watches.may_watch(key)) {
    changes_.push_back({db, std::string(key.name)});
  }
  stir(db, key);
}

void Transaction::note_keys_changed(storage::Db db) {
  if (!store_.database_watches().may_watch(storage::kWholeDatabase)) return;
  on_commit([this, db] { store_.database_watches().trip(db, storage::kWholeDatabase); });
}

void Transaction::stir(storage::Db db, const storage::Key& key) {
  if (store_.shard(key.shard()).waiters.load(std::memory_order_relaxed) == 0) return;
  if (!stirred.empty() && stirred.back().db == db && stirred.back().name == key.name) return;
  stirred.push_back({db, std::string(key.name)});
}

void Transaction::enter_workspace() {
  rollback_ = Rollback::possible;
  strongest_lock_ = LockMode::shared;
  journal_ = &workspace_->journal();
  outermost_.start = mark();
}

void Transaction::begin() {
  locks_.acquire();
  depth_ = 1;
  outermost_.id = ++last_level_id_;
  made_count_ = 0;
  now_.reset();
}

void Transaction::commit() {
  depth_ = 0;  // so that callbacks find the level closed
  callbacks_.run(1, Outcome::committed);
  depth_ = 1;
  if (spoiled_) throw protocol::CommandError(*spoiled_);
  if (workspace_ == nullptr) publish();
  end(Outcome::committed);
}

// The single commit point.
void Transaction::publish() noexcept {
  if (Effects& effects = own_journal_.effects; effects.count() > 0) {
    log_position = sink_.append(effects);
    effects.clear();
  }
  stats_.writes += writes_;
  for (const auto& [db, name] : changes_) {
    const storage::Key key(name);
    store_.shard(key.shard()).watches.trip(db, key);
  }
  for (auto& step : outbox_) step();
  if (!outdated_.any()) return;
  cache_listener->outdated(outdated_);
  outdated_.roll_back_to({});
}

void Transaction::abort() noexcept {
  // A plain command that fails may still have removed an expired key, and that has to be told.
  rollback_ == Rollback::not_needed ? publish() : roll_back_to(outermost_.start);
  depth_ = 0;
  callbacks_.run(1, Outcome::aborted);
  end(Outcome::aborted);
}

void Transaction::end(Outcome outcome) noexcept {
  writes_ = 0;
  changes_.clear();
  outbox_.clear();
  depth_ = 0;
  if (std::exchange(counted_, false)) {
    ++(outcome == Outcome::committed ? stats_.commits : stats_.rollbacks);
  }
  if (!callbacks_.any()) return;
  spoiled_.reset();
  callbacks_.run(CloseCallbacks::kAfterOutermost, outcome);
  if (std::exchange(spoiled_, std::nullopt)) ++stats_.callback_failures;
}

void Transaction::finish() noexcept {
  if (active()) abort();
  locks_.clear();
  // What the changes displaced is freed last, with nobody waiting for a lock.
  if (rollback_ == Rollback::not_needed) return;
  if (workspace_ == nullptr) return own_journal_.undo.clear();
  std::exchange(workspace_, nullptr)->settle();
  strongest_lock_ = LockMode::exclusive;
  journal_ = &own_journal_;
  outermost_.start = {};
}

void Transaction::prepare_restart(int restarts) {
  counted_ = false;
  abort();
  locks_.release();
  ++stats_.restarts;
  if (restarts >= kRestartsBeforeLockingAll) locks_.want_all(strongest_lock_);
}

void Transaction::roll_back_to(const Mark& mark) noexcept {
  journal_->roll_back_to(mark.journal);
  made_count_ = 0;
  writes_ = mark.writes;
  changes_.resize(mark.changes);
  outbox_.resize(mark.outbox);
  outdated_.roll_back_to(mark.outdated);
}

}  // namespace cairn::txn
