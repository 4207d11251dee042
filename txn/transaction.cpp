#include "txn/transaction.hpp"

#include <algorithm>
#include <cassert>
#include <exception>
#include <span>

#include <absl/cleanup/cleanup.h>

#include "protocol/error.hpp"
#include "txn/workspace.hpp"

namespace cairn::txn {
namespace {

// Each restart learns of one more shard. After these, it is cheaper to stop the world.
constexpr int kRestartsBeforeLockingAll = 4;

// One huge transaction should not keep its memory for good.
template <class T>
void empty_out(std::vector<T>& list) {
  constexpr std::size_t kItemsKept = 1024;
  list.capacity() > kItemsKept ? std::vector<T>().swap(list) : list.clear();
}

}  // namespace

void stop_in_mid_write() {
  struct MidWrite : std::bad_alloc {
    const char* what() const noexcept override { return "out of memory in the middle of a write"; }
  };
  try {
    throw MidWrite();
  } catch (const MidWrite&) {
    std::terminate();  // whose handler reports the exception
  }
}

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
  const storage::UndoLog::Mark start = level_start();
  nested_.pop_back();
  if (workspace_ == nullptr && replacements_.merge_level(start, level_start())) made_count_ = 0;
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
  if (options_.fence != nullptr) options_.fence->admit_all(mode);
  if (workspace_ != nullptr) workspace_->want_all();
  // All are wanted first, so that one restart is enough.
  locks_.want_all(mode);
  if (!active()) return;
  for (std::size_t shard = 0; shard < storage::kShardCount; ++shard) locks_.require(shard, mode);
}

void Transaction::lock_guarded(storage::Db db, const storage::Key& key, LockMode mode) {
  if (!active()) {
    options_.guard->want(key, mode);
    return locks_.want(db, key, mode);
  }
  // The guard gets the name only after the lock, since waiting for that may end the attempt.
  locks_.require(db, key, mode);
  options_.guard->want(key, mode);
  options_.guard->check_locked();
}

storage::Instant Transaction::now() {
  if (!active()) return storage::clock_now();
  if (!now_) now_ = storage::clock_now();
  return *now_;
}

void Transaction::note_replaced(storage::Partition& partition, const storage::Record* added,
                                Displaced old) {
  const storage::Record* const displaced = old.get();
  // Another record may get the address of one that is freed.
  if (replacements_.add(*undo_, level_start(), partition, added, std::move(old)))
    std::ranges::replace(made_, displaced, nullptr);
  note_made(added);
}

bool Transaction::may_overwrite(const storage::Record& record) {
  if (rollback_ == Rollback::not_needed) return true;
  const auto made = std::span(made_).first(std::min(made_count_, made_.size()));
  return std::ranges::find(made, &record) != made.end() ||
         (workspace_ == nullptr && replacements_.claim_for_edit(record, level_start()));
}

void Transaction::note_change(storage::Db db, const storage::Key& key, Author author) {
  ++writes_;
  if (Outdated* keys = outdated()) {
    (author == Author::client ? keys->written : keys->dropped).emplace_back(key.name);
  }
  if (store_.shard(key.shard()).watches.may_watch(key)) {
    changes_.push_back({db, std::string(key.name)});
  }
  mark_ready(db, key);
}

void Transaction::note_keys_changed(storage::Db db, const storage::Key& cause) {
  if (!store_.database_watches().may_watch(storage::kWholeDatabase)) return;
  on_commit([this, db, name = std::string(cause.name), hash = cause.hash] {
    store_.database_watches().trip(db, storage::kWholeDatabase, {name, hash});
  });
}

void Transaction::mark_ready(storage::Db db, const storage::Key& key) {
  if (store_.shard(key.shard()).waiters.load(std::memory_order_relaxed) != 0)
    follow_ups_.add_ready_key(db, key.name);
}

void Transaction::enter_workspace() {
  rollback_ = Rollback::possible;
  undo_ = &workspace_->overlay().undo();
  outermost_.start = mark();
  workspace_->enter(*this);
}

void Transaction::want_in_workspace(storage::Db db, const storage::Key& key) {
  workspace_->want(db, key);
}

void Transaction::visit(Workspace& workspace, absl::FunctionRef<void()> body) {
  const Override inside(workspace_, &workspace);
  const Override its_undo(undo_, &workspace.overlay().undo());
  workspace.enter(*this);
  const absl::Cleanup leave = [&] {
    workspace.return_loans();
    workspace.leave();
  };
  body();
}

protocol::CommandError Transaction::error_for(const Conflict& conflict) const {
  return conflict.error([&](std::string_view key) { return workspace_host_.may_read(key); });
}

void Transaction::fail(const Conflict& conflict) {
  ++stats_.conflicts;
  throw error_for(conflict);
}

void Transaction::begin() {
  if (workspace_ != nullptr) workspace_->claim();
  locks_.acquire();
  depth_ = 1;
  outermost_.id = ++last_level_id_;
  made_count_ = 0;
  now_.reset();
  if (options_.guard != nullptr) options_.guard->check_attempt();
  if (workspace_ != nullptr) workspace_->catch_up();
}

// Only a workspace's catching up can ask for a restart here.
void Transaction::begin_without_body() {
  for (int restarts = 0;; ++restarts) {
    try {
      return begin();
    } catch (const Restart&) {
      prepare_restart(restarts);
    }
  }
}

void Transaction::commit() {
  KeyGuard* const guard = options_.guard;
  if (guard != nullptr && rollback_ == Rollback::possible) guard->check_commit();
  depth_ = 0;  // so that callbacks find the level closed
  callbacks_.run(1, Outcome::committed);
  depth_ = 1;
  if (spoiled_) throw protocol::CommandError(*spoiled_);
  if (guard != nullptr && writes_ > 0) guard->note_written();
  if (workspace_ == nullptr) publish();
  end(Outcome::committed);
}

// The single commit point.
void Transaction::publish() noexcept {
  if (is_queueing_ && (!changes_.empty() || !outbox_.empty() || outdated_.any())) stop_queueing();
  // Whoever counts keys meanwhile tries again, and so sees neither more nor less than the log has.
  begin_counting();
  if (effects_.count() > 0) hand_on_effects();
  if (!resized_.empty()) count_keys();
  stats_.writes += writes_;
  for (const auto& [db, name] : changes_) {
    const storage::Key key = store_.key(name);
    store_.shard(key.shard()).watches.trip(db, key);
  }
  for (auto& step : outbox_) step();
  if (!outdated_.any()) return;
  cache_listener_.outdated(outdated_);
  empty_out(outdated_.written);
  empty_out(outdated_.dropped);
  outdated_.all = false;
}

void Transaction::hand_on_effects() {
  const CommittedEffects effects = effects_.committed();
  if (is_queueing_ && queue_->try_add(effects, locks_)) {
    log_position_ = kQueued;
  } else {
    queue_->flush();
    log_position_ = sink_.append({&effects, 1});
  }
  effects_.clear();
}

void Transaction::count_keys() noexcept {
  for (const auto& [db, partition] : resized_)
    key_tally_->add(db, partition - store_.database(db).data(), partition->take_resize());
  key_tally_->end();
  empty_out(resized_);
}

void Transaction::abort() noexcept {
  // A plain command that fails may still have removed an expired key, and that has to be told.
  rollback_ == Rollback::not_needed ? publish() : roll_back_to(outermost_.start);
  count_keys();  // which finds no growth
  depth_ = 0;
  empty_out(outdated_.written);
  empty_out(outdated_.dropped);
  callbacks_.run(1, Outcome::aborted);
  end(Outcome::aborted);
}

void Transaction::end(Outcome outcome) noexcept {
  writes_ = 0;
  empty_out(changes_);
  empty_out(outbox_);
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
  if (workspace_ != nullptr) workspace_->return_loans();
  locks_.clear();
  // What the changes displaced is freed last, with nobody waiting for a lock.
  if (rollback_ == Rollback::not_needed) return;
  if (workspace_ == nullptr) {
    replacements_.forget();
    return own_undo_.clear();
  }
  std::exchange(workspace_, nullptr)->leave();
  undo_ = &own_undo_;
  outermost_.start = {};
}

void Transaction::prepare_restart(int restarts) {
  counted_ = false;
  abort();
  if (workspace_ != nullptr) {
    workspace_->forget_last_attempt();
    workspace_->return_loans();
  }
  locks_.release();
  ++stats_.restarts;
  if (restarts >= kRestartsBeforeLockingAll) {
    locks_.want_all(LockMode::exclusive);
    if (workspace_ != nullptr) workspace_->want_all();
  }
}

void Transaction::roll_back_to(const Mark& mark) noexcept {
  undo_->roll_back_to(mark.undo);
  effects_.roll_back_to(mark.effects);
  made_count_ = 0;
  writes_ = mark.writes;
  changes_.resize(mark.changes);
  outbox_.resize(mark.outbox);
  outdated_.roll_back_to(mark.outdated);
}

}  // namespace cairn::txn
