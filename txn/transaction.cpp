#include "txn/transaction.hpp"

#include <algorithm>
#include <cassert>
#include <span>

namespace cairn::txn {
namespace {

// Each restart learns of one more shard. After these, it is cheaper to stop the world.
constexpr int kRestartsBeforeLockingAll = 4;

}  // namespace

Transaction::Level::Level(Transaction& txn)
    : txn_(txn),
      mark_({txn.undo_.mark(), txn.effects_.mark(), txn.changes_.size(), txn.outbox_.size()}) {
  assert(txn.rollback_ == Rollback::possible);
  ++txn.depth_;
  txn.made_count_ = 0;
}

Transaction::Level::~Level() {
  if (mark_) txn_.roll_back_to(*mark_);
  --txn_.depth_;
}

void Transaction::lock_all(LockMode mode) {
  if (fence != nullptr) fence->admit_all(mode);
  // All are wanted first, so that one restart is enough.
  locks_.want_all(mode);
  if (!active()) return;
  for (std::size_t shard = 0; shard < storage::kShardCount; ++shard) locks_.require(shard, mode);
}

storage::Instant Transaction::now() {
  if (!now_) now_ = storage::clock_now();
  return *now_;
}

bool Transaction::may_overwrite(const storage::Record* record) const {
  if (rollback_ == Rollback::not_needed) return true;
  const auto made = std::span(made_).first(std::min(made_count_, made_.size()));
  return std::ranges::find(made, record) != made.end();
}

void Transaction::note_change(storage::Db db, const storage::Key& key) {
  if (store_.shard(key.shard()).watches.may_watch(key)) {
    changes_.push_back({db, std::string(key.name)});
  }
  stir(db, key);
}

void Transaction::stir(storage::Db db, const storage::Key& key) {
  if (store_.shard(key.shard()).waiters.load(std::memory_order_relaxed) == 0) return;
  if (!stirred.empty() && stirred.back().db == db && stirred.back().name == key.name) return;
  stirred.push_back({db, std::string(key.name)});
}

void Transaction::begin() {
  locks_.acquire();
  depth_ = 1;
  made_count_ = 0;
  now_.reset();
}

// The single commit point.
void Transaction::commit() noexcept {
  if (sink_ != nullptr && !effects_.commands().empty()) {
    sink_->append(effects_.commands());
    effects_.clear();
  }
  for (const auto& [db, name] : changes_) {
    const storage::Key key(name);
    store_.shard(key.shard()).watches.trip(db, key);
  }
  changes_.clear();
  for (auto& step : outbox_) step();
  outbox_.clear();
  depth_ = 0;
}

void Transaction::abort() noexcept {
  // A plain command that fails may still have removed an expired key, and that has to be told.
  if (rollback_ == Rollback::not_needed) return commit();
  roll_back_to({});
  depth_ = 0;
}

void Transaction::finish() noexcept {
  if (active()) abort();
  locks_.clear();
  // What the changes displaced is freed last, with nobody waiting for a lock.
  if (rollback_ == Rollback::possible) undo_.clear();
}

void Transaction::prepare_restart(int restarts) {
  abort();
  locks_.release();
  ++stats_.restarts;
  if (restarts >= kRestartsBeforeLockingAll) locks_.want_all(LockMode::exclusive);
}

void Transaction::roll_back_to(const Mark& mark) noexcept {
  undo_.roll_back_to(mark.undo);
  made_count_ = 0;
  effects_.roll_back_to(mark.effects);
  changes_.resize(mark.changes);
  outbox_.resize(mark.outbox);
}

}  // namespace cairn::txn
