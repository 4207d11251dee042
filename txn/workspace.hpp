#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "storage/store.hpp"
#include "txn/compound.hpp"
#include "txn/conflict.hpp"
#include "txn/effects.hpp"
#include "txn/operation_log.hpp"
#include "txn/overlay.hpp"
#include "txn/recorder.hpp"
#include "txn/used_keys.hpp"

namespace cairn::txn {

class Rebuild;

// What a workspace does when someone else changes a key that it has used.
enum class Isolation : std::uint8_t {
  strict,      // it is doomed
  rechecking,  // its operations on that key run again, and must answer the same
  merging,     // they run again, and must still apply
};

// Writes that are pending across round trips, and so hold no locks. TXN, handles and SCOPE are
// this.
//
// Its truth is a log of operations, each a request with its effects. The commit replays those
// effects on the store, in one ordinary transaction. Until then, each command runs in a transaction
// that has entered the workspace:
//
// 1. Once the claimed keys are locked, catch_up() has a Rebuild bring their groups up to date.
// 2. The command's Keyspace asks use() about each key, and finds the Overlay's record before the
//    committed one. A key whose group is not up to date restarts the transaction.
// 3. The Recorder adds the command to the log.
// 4. Before the locks are released, leave() gives borrowed values back. Their groups are built
//    again from the log when they are next used.
//
// Belongs to one thread at a time.
class Workspace {
 public:
  Workspace(storage::Store& store, Isolation level)
      : isolation(level), store_(store), keys_(store), overlay_(store.reclaimer()) {}
  Workspace(const Workspace&) = delete;
  Workspace& operator=(const Workspace&) = delete;
  ~Workspace() { clear(); }

  // For its owner, between transactions

  void open_level() { levels_.push_back({overlay_.mark(), log_.size()}); }
  void commit_level();
  void roll_back_level();
  // Leaves the commands of the procedures that are running as operations of their own.
  void cancel_compounds() const noexcept {
    while (compound != nullptr) compound->close();
  }
  // For one that has been kept empty, and is used again.
  void renew() { demotions_ = store_.demotions(); }
  // Whether the server has become a replica since it began.
  bool has_seen_demotion() const { return demotions_ != store_.demotions(); }
  // Forgets all that it has read and written. Its levels stay open.
  void clear();
  // The same, and check() then fails with `error` until the next clear().
  void doom(const char* error);
  bool is_doomed() const { return doom_ != nullptr || conflict_.has_value(); }
  // Throws CommandError if it is doomed. That is certain for the keys whose locks are held.
  void check(Transaction& txn);
  // It must be doomed.
  protocol::CommandError doom_error(Transaction& txn) const;
  // After an interruption, nobody has seen the answers since the last transaction began, or since
  // start_attempt().
  void start_attempt() {
    size_before_attempt_ = log_.size();
    attempt_started_at_ = log_.tick();
  }
  void forget_last_attempt() noexcept { log_.truncate(size_before_attempt_); }

  std::size_t bytes() const {
    return keys_.bytes() + overlay_.bytes() + log_.bytes() + owners_bytes;
  }
  // Throws CommandError if it is within `more` bytes of `limit`.
  void check_room(std::size_t more, std::size_t limit) const;
  std::size_t effect_count() const { return log_.effect_count(); }
  // Whether a commit could change anything.
  bool may_write() const {
    return effect_count() > 0 || (isolation == Isolation::merging && log_.size() > 0);
  }
  void for_each_effect(Effects::Visit visit) const;
  // The pending requests. A strict workspace keeps none, and shows its effects.
  void for_each_request(Effects::Visit visit) const;

  // For checking permissions again at commit: the commands that have written, and the version of
  // the rules that allowed them all, or 0 if there were several.
  void note_author(std::string_view command, std::uint64_t authority);
  const std::vector<std::string>& commands() const { return commands_; }
  std::uint64_t authority() const { return authority_; }

  // For the transaction on the store that commits it

  void claim_for_commit(Transaction& txn) const;
  // Makes the effects right for the data as it now is, or throws CommandError.
  void prepare_commit(Transaction& txn);

  // For Transaction

  void enter(Transaction& txn);
  // The transaction has asked for the lock on this key, or on all.
  void want(storage::Db db, const storage::Key& key);
  void want_all() { wants_all_ = true; }
  // Asks for the locks that catch_up() is likely to need.
  void claim();
  void catch_up();
  // Before the locks are released, also for a restart.
  void return_loans() noexcept;
  void leave() noexcept;

  // For Keyspace, under the key's lock

  // Null if the workspace need not remember the key. Throws CommandError or Restart.
  const UsedKey* use(storage::Db db, const storage::Key& key, bool may_write);
  // Null if the committed record shows.
  const UsedKey::Pending* pending(storage::Db db, const storage::Key& key) const {
    const UsedKey* used = keys_.find(db, key);
    return used != nullptr && used->pending.is_set ? &used->pending : nullptr;
  }
  // Whether a value that the running command has found is the workspace's, copied or borrowed.
  bool is_pending(const storage::Value& value) const {
    return owns(value) || overlay_.is_borrowed(value);
  }
  void use_database(storage::Db db);
  // After taking locks on the way. Throws if what the transaction has seen may be out of date.
  void confirm();
  // The key must have been used by this command. A null record is a deletion.
  void put(storage::Db db, const storage::Key& key, storage::Record::Ptr record);
  // After a pending value was edited in place.
  void measure(storage::Db db, const storage::Key& key);
  // When the running request was first made. Relative deadlines count from then.
  storage::Instant request_time();

  // For its parts

  Transaction& transaction() const { return *txn_; }
  UsedKeys& keys() { return keys_; }
  Overlay& overlay() { return overlay_; }
  OperationLog& log() { return log_; }
  Recorder& recorder() { return recorder_; }
  // These throw CommandError if it is too near a limit.
  void check_room(std::size_t more = 0) const;
  void check_replay_limit(std::span<UsedKey* const> keys) const;
  // The undo step of an operation.
  void retract(std::size_t index) noexcept;
  std::uint64_t changes_seen() const { return changes_seen_; }

  const Isolation isolation;
  // If not 0, it marks SCAN cursors, and only those with the same mark are accepted.
  std::uint64_t epoch = 0;
  // In a cluster: the slot of the name by which its requests are routed, and so of its keys.
  std::optional<storage::Slot> home;
  std::size_t owners_bytes = 0;  // that count toward its limit, such as deferred commands
  Compound* compound = nullptr;  // the innermost that is open

 private:
  friend class Rebuild;

  struct Level {
    Overlay::Mark overlay;
    std::size_t operations = 0;
  };

  void collect_changes(Transaction& txn) {
    if (keys_.may_have_changes()) note_changes(txn);
  }
  void note_changes(Transaction& txn);
  bool is_ready(KeyGroup* group) const;
  std::vector<KeyGroup*> groups_to_rebuild() const;
  void lock(const KeyGroup& group, Transaction& txn) const;
  void rebuild(KeyGroup& group);
  void unbuild(KeyGroup& group) noexcept;
  bool remembers(bool may_write) const;
  bool owns(const storage::Value& value) const;
  void settle() noexcept;

  storage::Store& store_;
  UsedKeys keys_;
  Overlay overlay_;
  OperationLog log_;
  Recorder recorder_{*this};
  std::vector<Level> levels_;

  const char* doom_ = nullptr;
  std::optional<Conflict> conflict_;                         // that has doomed it
  std::optional<UsedKeys::DatabaseChange> database_change_;  // the last that it heard of
  std::uint64_t changes_seen_ = 0;
  std::uint64_t demotions_ = store_.demotions();  // when it was last empty
  std::vector<std::string> commands_;
  std::uint64_t authority_ = 0;
  std::size_t rechecks_ = 0;
  std::chrono::nanoseconds recheck_time_{0};

  // Of the transaction that has entered it
  Transaction* txn_ = nullptr;
  std::vector<UsedKey*> wanted_;
  bool wants_all_ = false;
  std::uint64_t confirmed_at_ = 0;  // how many locks had then been taken on the way
  std::size_t size_before_attempt_ = 0;
  std::uint64_t attempt_started_at_ = 0;
  std::size_t late_ties_ = 0;
  Rebuild* rebuild_ = nullptr;
};

}  // namespace cairn::txn
