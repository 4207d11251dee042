#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <utility>
#include <vector>

#include <absl/functional/any_invocable.h>

#include "storage/store.hpp"
#include "storage/undo_log.hpp"
#include "txn/effects.hpp"
#include "txn/lock_set.hpp"
#include "txn/override.hpp"
#include "txn/scheduler.hpp"
#include "txn/stats.hpp"
#include "txn/watch.hpp"

namespace cairn::txn {

// Confines a transaction to certain keys. Its methods throw CommandError to refuse.
class Fence {
 public:
  virtual ~Fence() = default;
  virtual void admit(storage::Db db, const storage::Key& key, LockMode mode) const = 0;
  virtual void admit_all(LockMode mode) const = 0;
};

// Hears of each thing that happens to a key, as it happens and before it is final.
class EventListener {
 public:
  virtual ~EventListener() = default;
  virtual void happened(std::string_view event, storage::Db db, std::string_view key) = 0;
};

// A plain command checks everything before it changes anything, and so needs no undo log.
enum class Rollback : std::uint8_t { not_needed, possible };

// Everything that touches the store runs in a transaction: shard locks, an undo log, and a list
// of what to tell the world, all released in one place.
//
//   txn.run(Rollback::possible,
//           [&] { txn.lock(db, key, LockMode::exclusive); },  // claim the keys known in advance
//           [&] { Keyspace(txn, db, Intent::write).erase(key.name); });
//
// 1. The claimed keys are locked in shard order.
// 2. The body runs. A key that it finds on the way is try-locked. If that fails, the body is rolled
//    back and run again with the larger set, and after a few such restarts with every shard. So it
//    always finishes, and it must do nothing that a rollback cannot take back.
// 3. If the body throws, it is rolled back, and nobody hears of it. Otherwise it commits: effects
//    get their place in the log, watches trip and messages go out, and only then are the locks
//    released.
//
// A run() inside a body is a nested level: a mark in those lists, which an exception returns to.
// Time stands still from the first look at the clock until the outermost level ends.
//
// Each thread has one Transaction, and uses it again and again.
class Transaction {
 public:
  // With no sink, effects are not built.
  Transaction(storage::Store& store, Scheduler& scheduler, Stats& stats, EffectSink* sink)
      : store_(store),
        scheduler_(scheduler),
        stats_(stats),
        sink_(sink),
        locks_(store, scheduler, stats) {}

  template <class Claim, class Body>
  void run(Rollback rollback, const Claim& claim, const Body& body) {
    if (active()) {
      std::optional<Level> level;
      if (rollback == Rollback::possible) level.emplace(*this);
      claim();
      body();
      if (level) level->commit();
      return;
    }
    const Outermost outermost(*this, rollback);
    claim();
    for (int restarts = 0;; ++restarts) {
      try {
        begin();
        body();
        return commit();
      } catch (const Restart&) {
        prepare_restart(restarts);
      }
    }
  }

  // In a claim, notes the lock; in a body, takes it.
  void lock(storage::Db db, const storage::Key& key, LockMode mode) {
    if (fence != nullptr) fence->admit(db, key, mode);
    active() ? locks_.require(key.shard(), mode) : locks_.want(key.shard(), mode);
  }
  void lock_all(LockMode mode);

  bool active() const { return depth_ > 0; }
  std::size_t depth() const { return depth_; }
  storage::Instant now();

  // Null when nothing can roll back.
  storage::UndoLog* undo() { return rollback_ == Rollback::possible ? &undo_ : nullptr; }
  // Null when nobody consumes them.
  Effects* effects() { return sink_ != nullptr ? &effects_ : nullptr; }

  // A record that this level made needs no undoing but its removal, so a loop that writes the same
  // few keys over and over does not grow the undo log.
  void note_made(const storage::Record* record) { made_[made_count_++ % made_.size()] = record; }
  bool may_overwrite(const storage::Record* record) const;

  // Trips the key's watches at commit, and stirs the clients that are blocked on it.
  void note_change(storage::Db db, const storage::Key& key);
  void stir(storage::Db db, const storage::Key& key);
  // Runs `step` at commit, under the locks, unless this level is rolled back. It must not throw.
  void on_commit(absl::AnyInvocable<void()> step) { outbox_.push_back(std::move(step)); }

  storage::Store& store() { return store_; }
  Scheduler& scheduler() { return scheduler_; }
  LockSet& locks() { return locks_; }
  Stats& stats() { return stats_; }

  const storage::EncodingLimits* encoding_limits = &storage::kDefaultEncodingLimits;
  EventListener* listener = nullptr;

  // Set around a body, with Override.
  const Fence* fence = nullptr;
  Watch* reads = nullptr;  // is given every key that is looked up

  // What is left to do once the locks are gone. These are hints, so a rollback leaves them.
  // Keys that blocked clients may now be served from.
  std::vector<KeyName> stirred;
  bool all_stirred = false;
  // Partitions in which a reader met an expired key that it could not remove.
  std::vector<std::pair<storage::Db, std::size_t>> overdue;

 private:
  struct Mark {
    storage::UndoLog::Mark undo = 0;
    Effects::Mark effects;
    std::size_t changes = 0;
    std::size_t outbox = 0;
  };

  class Level {
   public:
    explicit Level(Transaction& txn);
    Level(const Level&) = delete;
    Level& operator=(const Level&) = delete;
    ~Level();
    void commit() { mark_.reset(); }

   private:
    Transaction& txn_;
    std::optional<Mark> mark_;
  };

  class Outermost {
   public:
    Outermost(Transaction& txn, Rollback rollback) : txn_(txn) { txn.rollback_ = rollback; }
    Outermost(const Outermost&) = delete;
    Outermost& operator=(const Outermost&) = delete;
    ~Outermost() { txn_.finish(); }

   private:
    Transaction& txn_;
  };

  void begin();
  void commit() noexcept;
  void abort() noexcept;
  void finish() noexcept;
  void prepare_restart(int restarts);
  void roll_back_to(const Mark& mark) noexcept;

  storage::Store& store_;
  Scheduler& scheduler_;
  Stats& stats_;
  EffectSink* sink_;

  std::size_t depth_ = 0;
  Rollback rollback_ = Rollback::not_needed;
  std::optional<storage::Instant> now_;
  storage::UndoLog undo_;
  std::array<const storage::Record*, 8> made_{};
  std::size_t made_count_ = 0;
  Effects effects_;
  std::vector<KeyName> changes_;  // only of keys that may be watched
  std::vector<absl::AnyInvocable<void()>> outbox_;
  LockSet locks_;
};

}  // namespace cairn::txn
