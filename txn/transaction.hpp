#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <new>
#include <optional>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

#include <absl/functional/any_invocable.h>
#include <absl/functional/function_ref.h>

#include "protocol/buffer.hpp"
#include "protocol/error.hpp"
#include "storage/store.hpp"
#include "storage/undo_log.hpp"
#include "txn/cache_listener.hpp"
#include "txn/close_callbacks.hpp"
#include "txn/effect_sink.hpp"
#include "txn/follow_ups.hpp"
#include "txn/key_guard.hpp"
#include "txn/lock_set.hpp"
#include "txn/options.hpp"
#include "txn/override.hpp"
#include "txn/replacements.hpp"
#include "txn/scheduler.hpp"
#include "txn/stats.hpp"
#include "txn/watch.hpp"
#include "txn/workspace_host.hpp"

namespace cairn::txn {

struct Conflict;
class Workspace;

// Confines a transaction to certain keys. Its methods throw CommandError to refuse.
class Fence {
 public:
  virtual ~Fence() = default;
  // Returns the key with its hash, which the fence has computed already.
  virtual storage::Key admit(storage::Db db, std::string_view key, LockMode mode) const = 0;
  virtual void admit_all(LockMode mode) const = 0;
};

// Hears of each thing that happens to a key, as it happens and before it is final.
class EventListener {
 public:
  virtual ~EventListener() = default;
  virtual void happened(std::string_view event, storage::Db db, std::string_view key) = 0;
};

// For an allocation that fails once changes have begun, as the data may then be in any state. The
// log and the replicas have only whole writes, so a restart or a failover loses nothing
// acknowledged.
[[noreturn]] void stop_in_mid_write();

enum class Author : bool { client, server };

// A plain command checks everything before it changes anything, and so needs no undo log.
enum class Rollback : std::uint8_t { not_needed, possible };

// Everything that touches the store runs in a transaction: shard locks, an undo log, and a list
// of what to tell the world, all released in one place.
//
//   txn.run(Rollback::possible,
//           [&] { txn.lock(db, key, LockMode::exclusive); },  // claim the keys known in advance
//           [&] { Keyspace(txn, db, Intent::write).erase(key); });
//
// 1. The claimed keys are locked in shard order.
// 2. The body runs. A key that it finds on the way is try-locked. If that fails, the body is rolled
//    back and run again with the larger set, and after a few such restarts with every shard. So it
//    always finishes, and it must do nothing that a rollback cannot take back.
// 3. If the body throws or returns false, it is rolled back, and nobody hears of it. Otherwise it
//    commits: effects are handed on, watches trip and messages go out, and only then are the locks
//    released.
//
// A run() inside a body is a nested level: a mark in those lists, which an exception returns to.
// Time stands still from the first look at the clock until the outermost level ends.
//
// In a Workspace, its commit leaves the changes pending there, and the store as it was.
//
// Each thread has one Transaction, and uses it again and again.
class Transaction {
 public:
  // What a Transaction is connected to for all of its life.
  struct Wiring {
    storage::Store& store;
    Scheduler& scheduler;
    Stats& stats;
    EffectSink& sink;
    CacheListener& cache_listener;
    WorkspaceHost& workspace_host;
  };

  explicit Transaction(const Wiring& wiring)
      : store_(wiring.store),
        scheduler_(wiring.scheduler),
        stats_(wiring.stats),
        sink_(wiring.sink),
        cache_listener_(wiring.cache_listener),
        workspace_host_(wiring.workspace_host),
        key_tally_(store_.key_counts().take_tally()),
        queue_(sink_.queues.take(sink_)),
        locks_(store_, scheduler_, stats_, *queue_) {}

  // Between requests. Both must last until the next call.
  void configure(const storage::EncodingLimits& limits, EventListener* listener) {
    options_.encoding_limits = &limits;
    options_.listener = listener;
  }
  const Options& options() const { return options_; }
  // Changes one option until the result is destroyed.
  template <class T>
  [[nodiscard]] Override<T> with(T Options::* option, const std::type_identity_t<T>& value) {
    return {options_.*option, value};
  }

  template <class Claim, class Body>
  void run(Rollback rollback, const Claim& claim, const Body& body) {
    if (active()) {
      std::optional<Level> level;
      if (rollback == Rollback::possible) level.emplace(*this);
      claim();
      if (succeeds(body) && level) level->commit();
      return;
    }
    prepare(rollback);
    const Finish finish(*this);
    if (options_.guard != nullptr) options_.guard->start();
    claim();
    for (int restarts = 0;; ++restarts) {
      try {
        begin();
        if (succeeds(body)) commit();
        return;
      } catch (const Restart&) {
        prepare_restart(restarts);
      } catch (const std::bad_alloc&) {
        if (rollback == Rollback::not_needed && writes_ > 0) stop_in_mid_write();
        throw;
      }
    }
  }

  // run() in steps, for a body that is no function. Such a body cannot be run again, so an
  // outermost level must use no key beyond its claim. Close the level with commit_level() or
  // abort_level().
  template <class Claim>
  void open_level(const Claim& claim) {
    if (active()) {
      claim();
      return open_level();
    }
    prepare(Rollback::possible);
    try {
      if (options_.guard != nullptr) options_.guard->start();
      claim();
      begin_without_body();
    } catch (...) {
      finish();
      throw;
    }
  }
  // Closes the innermost level even if it throws, as it does when the transaction is spoiled.
  void commit_level();
  void abort_level() noexcept;

  // A nested level that aborts unless it is committed.
  class Level {
   public:
    explicit Level(Transaction& txn) : txn_(&txn) { txn.open_level(); }
    Level(const Level&) = delete;
    Level& operator=(const Level&) = delete;
    ~Level() {
      if (txn_ != nullptr) txn_->abort_level();
    }
    void commit() { std::exchange(txn_, nullptr)->commit_level(); }
    void abort() { std::exchange(txn_, nullptr)->abort_level(); }

   private:
    Transaction* txn_;
  };

  // In a claim, notes the lock; in a body, takes it.
  storage::Key lock(storage::Db db, std::string_view name, LockMode mode) {
    const Fence* fence = options_.fence;
    const storage::Key key = fence != nullptr ? fence->admit(db, name, mode) : store_.key(name);
    lock_admitted(db, key, mode);
    return key;
  }
  void lock(storage::Db db, const storage::Key& key, LockMode mode) {
    if (options_.fence != nullptr) options_.fence->admit(db, key.name, mode);
    lock_admitted(db, key, mode);
  }
  void lock_all(LockMode mode);

  bool active() const { return depth_ > 0; }
  // Whether it is a single plain command that has locked nothing. Any one true look at the store is
  // then serializable.
  bool is_bare() const {
    return rollback_ == Rollback::not_needed && locks_.shards().empty() &&
           options_.reads == nullptr && options_.fence == nullptr;
  }
  std::size_t depth() const { return depth_; }
  // A number that no other level has had, or 0 if no level is open at that depth.
  std::uint64_t level_id(std::size_t depth) const;
  storage::Instant now();
  // now(), if the transaction has read the clock already.
  std::optional<storage::Instant> now_if_read() const { return now_; }
  // The workspace in which the transaction runs, or null if it runs on the store.
  Workspace* workspace() const { return workspace_; }
  // Like workspace(), but between transactions it is the workspace in which the next will run.
  Workspace* workspace_ahead() const {
    return active() || options_.next_workspace == nullptr ? workspace_ : *options_.next_workspace;
  }
  // Runs `body` in the workspace, from a transaction on the store that has changed nothing yet.
  void visit(Workspace& workspace, absl::FunctionRef<void()> body);
  // The CONFLICT error, which names the key only if the client may read it.
  protocol::CommandError error_for(const Conflict& conflict) const;
  // Counts the conflict, and throws that error.
  [[noreturn]] void fail(const Conflict& conflict);

  CloseCallbacks& callbacks() { return callbacks_; }
  // Makes every commit from here to the outermost fail with `error`. For a callback that fails.
  void spoil(std::string_view error);
  // Called in an outermost level, has its end counted in INFO as a commit or a rollback.
  void count_outcome() { counted_ = counted_ || (depth_ == 1 && workspace_ == nullptr); }

  // Null when nothing can roll back.
  storage::UndoLog* undo() { return rollback_ == Rollback::possible ? undo_ : nullptr; }
  // Null unless a workspace, the log or a replica consumes effects.
  Effects* effects() {
    const bool wanted =
        workspace_ != nullptr || sink_.consumers.load(std::memory_order_relaxed) != 0;
    return wanted ? &effects_ : nullptr;
  }

  // With rollback possible: makes the storing of `added` in place of `old` undoable.
  void note_replaced(storage::Partition& partition, const storage::Record* added, Displaced old);
  // A key has come to the partition, or gone from it.
  void note_resized(storage::Db db, storage::Partition& partition) {
    if (partition.note_resized()) resized_.emplace_back(db, &partition);
  }
  // Call it after whole partitions were exchanged, as by SWAPDB or FLUSHDB.
  void note_all_replaced() { replacements_.forget(); }
  // Where the steps of an edit to this record's value go, if they are needed.
  storage::UndoLog* undo_for(const storage::Record& record) {
    if (rollback_ == Rollback::not_needed) return nullptr;
    return replacements_.claim_for_edit(record, level_start()) ? nullptr : undo_;
  }
  // A record that this level made or saved needs no more undoing, so a loop that writes the same
  // few keys over and over does not grow the undo log.
  void note_made(const storage::Record* record) { made_[made_count_++ % made_.size()] = record; }
  bool may_overwrite(const storage::Record& record);

  // Keys to invalidate in clients' caches at commit. Null unless a client uses CLIENT TRACKING.
  Outdated* outdated() { return cache_listener_.is_listening() ? &outdated_ : nullptr; }

  // Trips the key's watches at commit, and marks it as ready for the clients blocked on it.
  void note_change(storage::Db db, const storage::Key& key, Author author = Author::client);
  // Counts, at commit, changes that name no key.
  void note_writes(std::uint64_t count) { writes_ += count; }
  // Has the clients that are blocked on the key, if any, look at it after the transaction.
  void mark_ready(storage::Db db, const storage::Key& key);
  // Trips, at commit, the watches on which keys a database has.
  void note_keys_changed(storage::Db db, const storage::Key& cause = storage::kWholeDatabase);
  // For a body that has made its changes, and tells of them before the commit. Whoever counts keys
  // from here on waits for that.
  void begin_counting() {
    if (!resized_.empty()) key_tally_->begin();
  }
  // Runs `step` at commit, under the locks, unless this level is rolled back. It must not throw.
  void on_commit(absl::AnyInvocable<void()> step) { outbox_.push_back(std::move(step)); }

  storage::Store& store() const { return store_; }
  Scheduler& scheduler() { return scheduler_; }
  LockSet& locks() { return locks_; }
  Stats& stats() { return stats_; }
  WorkspaceHost& workspace_host() const { return workspace_host_; }
  FollowUps& follow_ups() { return follow_ups_; }

  // The log position of the last commit that had effects. Set it to 0 to see if another follows.
  std::uint64_t log_position() const { return is_queued() ? queue_->flush() : log_position_; }
  void set_log_position(std::uint64_t position) { log_position_ = position; }

  // Lets commits leave their effects in the thread's EffectQueue, until stop_queueing(). A commit
  // that other clients hear of stops it too.
  void start_queueing() {
    is_queueing_ = sink_.consumers.load(std::memory_order_relaxed) != 0 || is_queueing_;
  }
  // Returns the log position of the last commit that was queued.
  std::uint64_t stop_queueing() {
    is_queueing_ = false;
    return queue_->flush();
  }
  // Whether the last commit that had effects was queued, and so did not learn its position.
  bool is_queued() const { return log_position_ == kQueued; }
  const EffectSink& sink() const { return sink_; }

 private:
  static constexpr std::uint64_t kQueued = UINT64_MAX;

  struct Mark {
    storage::UndoLog::Mark undo = 0;
    Effects::Mark effects;
    std::size_t changes = 0;
    std::size_t outbox = 0;
    std::uint64_t writes = 0;
    Outdated::Mark outdated;
  };

  struct OpenLevel {
    Mark start;
    std::uint64_t id = 0;
  };

  class Finish {
   public:
    explicit Finish(Transaction& txn) : txn_(txn) {}
    Finish(const Finish&) = delete;
    Finish& operator=(const Finish&) = delete;
    ~Finish() { txn_.finish(); }

   private:
    Transaction& txn_;
  };

  template <class Body>
  static bool succeeds(const Body& body) {
    if constexpr (std::is_void_v<std::invoke_result_t<Body>>) {
      body();
      return true;
    } else {
      return body();
    }
  }

  void lock_admitted(storage::Db db, const storage::Key& key, LockMode mode) {
    if (workspace_ != nullptr) want_in_workspace(db, key);
    if (options_.guard != nullptr) return lock_guarded(db, key, mode);
    active() ? locks_.require(db, key, mode) : locks_.want(db, key, mode);
  }
  void lock_guarded(storage::Db db, const storage::Key& key, LockMode mode);
  void want_in_workspace(storage::Db db, const storage::Key& key);
  void prepare(Rollback rollback) {
    rollback_ = rollback;
    workspace_ = workspace_ahead();
    if (workspace_ != nullptr) enter_workspace();
  }
  void enter_workspace();
  void begin();
  void begin_without_body();
  void open_level();
  void commit();
  void publish() noexcept;
  void hand_on_effects();
  void count_keys() noexcept;
  void abort() noexcept;
  void end(Outcome outcome) noexcept;
  void finish() noexcept;
  Mark mark() const {
    return {undo_->mark(),  effects_.mark(), changes_.size(),
            outbox_.size(), writes_,         outdated_.mark()};
  }
  storage::UndoLog::Mark level_start() const {
    return (nested_.empty() ? outermost_ : nested_.back()).start.undo;
  }
  void prepare_restart(int restarts);
  void roll_back_to(const Mark& mark) noexcept;

  storage::Store& store_;
  Scheduler& scheduler_;
  Stats& stats_;
  EffectSink& sink_;
  CacheListener& cache_listener_;
  WorkspaceHost& workspace_host_;
  storage::PerThread<storage::KeyCounts::Tally>::Lease key_tally_;
  storage::PerThread<EffectQueue>::Lease queue_;

  Options options_;
  FollowUps follow_ups_;
  std::uint64_t log_position_ = 0;
  bool is_queueing_ = false;

  // Of the running transaction
  std::size_t depth_ = 0;
  Rollback rollback_ = Rollback::not_needed;
  std::optional<storage::Instant> now_;
  Workspace* workspace_ = nullptr;
  Replacements replacements_{store_.sharding()};
  storage::UndoLog own_undo_;
  storage::UndoLog* undo_ = &own_undo_;  // or the workspace's
  Effects effects_;                      // in a workspace, only those of the running command
  OpenLevel outermost_;
  std::vector<OpenLevel> nested_;
  std::uint64_t last_level_id_ = 0;
  CloseCallbacks callbacks_;
  std::optional<std::string> spoiled_;
  bool counted_ = false;
  std::array<const storage::Record*, 8> made_{};
  std::size_t made_count_ = 0;
  std::uint64_t writes_ = 0;
  std::vector<KeyName> changes_;  // only of keys that may be watched
  std::vector<absl::AnyInvocable<void()>> outbox_;
  std::vector<std::pair<storage::Db, storage::Partition*>> resized_;
  Outdated outdated_;
  LockSet locks_;
};

}  // namespace cairn::txn
