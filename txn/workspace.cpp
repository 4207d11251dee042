#include "txn/workspace.hpp"

#include <algorithm>
#include <utility>

#include <fmt/core.h>

#include "protocol/error.hpp"
#include "txn/keyspace.hpp"
#include "txn/rebuild.hpp"
#include "txn/transaction.hpp"

namespace cairn::txn {
namespace {

using protocol::CommandError;

constexpr std::size_t kBytesFreedInline = 64 * 1024;

LockMode lock_mode_for(const KeyGroup* group) {
  return group != nullptr && group->may_write ? LockMode::exclusive : LockMode::shared;
}

}  // namespace

void Workspace::commit_level() {
  levels_.pop_back();
  settle();
}

void Workspace::roll_back_level() {
  const Level& level = levels_.back();
  std::vector<KeyGroup*> groups;
  bool can_undo = true;
  for (const auto& operation : log_.since(level.operations)) {
    if (operation->is_undone() || operation->group == nullptr) continue;
    groups.push_back(operation->group);
    can_undo = can_undo && operation->group->rebuilt_at < operation->recorded_at;
  }
  if (can_undo) {
    overlay_.undo().roll_back_to(level.overlay.undo);
  } else {
    // Some undo steps are for records that are gone, so the groups start again from the log.
    for (KeyGroup* group : groups) {
      if (!log_.unbuilt.contains(group)) unbuild(*group);
    }
    for (std::size_t index = log_.size(); index > level.operations;) retract(--index);
  }
  overlay_.discard_to(level.overlay);
  // What could not apply may be gone now.
  for (KeyGroup* group : groups) {
    if (group->conflict) log_.stale.insert(group);
  }
  commit_level();
}

void Workspace::retract(std::size_t index) noexcept {
  if (isolation != Isolation::rechecking) return log_.truncate(index);
  // The client has seen its answer, and may act on it.
  if (index < log_.size()) log_.mark_undone(*log_.since(index).front());
}

// Makes changes final if no level could take them back, and forgets keys that no operation needs.
void Workspace::settle() noexcept {
  if (levels_.empty()) overlay_.discard_to({});
  if (isolation != Isolation::merging || compound != nullptr) return;
  while (!keys_.all().empty()) {
    KeyGroup* group = keys_.all().back()->group;
    if (group != nullptr && !group->operations.empty()) return;
    if (group != nullptr) {
      for (UsedKey* used : group->keys) overlay_.drop(*used);
      log_.dissolve(*group);
    }
    if (!keys_.remove_newest()) return;
  }
}

void Workspace::clear() {
  cancel_compounds();
  const bool is_large = bytes() > kBytesFreedInline;
  overlay_.clear();
  std::pair garbage(keys_.take_all(), OperationLog::Operations());
  log_.clear(is_large ? &garbage.second : nullptr);
  if (is_large) {
    const std::size_t count = garbage.first.size() + garbage.second.size();
    store_.reclaimer().dispose(std::make_shared<decltype(garbage)>(std::move(garbage)), count);
  }
  std::ranges::fill(levels_, Level{});
  commands_.clear();
  doom_ = nullptr;
  conflict_.reset();
  database_change_.reset();
  rechecks_ = size_before_attempt_ = 0;
  recheck_time_ = {};
  renew();
}

void Workspace::doom(const char* error) {
  clear();
  doom_ = error;
}

void Workspace::check(Transaction& txn) {
  if (doom_ != nullptr) throw CommandError(doom_);
  if (has_seen_demotion()) {
    throw CommandError(
        "READONLY this server has become a replica since the transaction or scope began; roll it "
        "back");
  }
  if (isolation == Isolation::strict && !conflict_) collect_changes(txn);
  if (conflict_) txn.fail(*conflict_);
}

CommandError Workspace::doom_error(Transaction& txn) const {
  return conflict_ ? txn.error_for(*conflict_) : CommandError(doom_);
}

void Workspace::note_changes(Transaction& txn) {
  const std::uint64_t before = changes_seen_;
  Conflict conflict;
  keys_.collect_changes(
      txn,
      [&](UsedKey& used) {
        ++changes_seen_;
        if (isolation == Isolation::strict) return conflict.add_key(used.db, used.key.name);
        if (used.group == nullptr) return;
        used.has_changed = true;
        log_.stale.insert(used.group);
      },
      [&](UsedKeys::DatabaseChange change) {
        ++changes_seen_;
        if (isolation == Isolation::strict && change.key) conflict.add_key(change.db, *change.key);
        if (log_.everything() != nullptr) log_.stale.insert(log_.everything());
        database_change_ = std::move(change);
      });
  if (isolation != Isolation::strict || changes_seen_ == before || conflict_) return;
  conflict.consequence = "during this transaction";
  conflict.count_in(store_);
  conflict_ = std::move(conflict);
}

void Workspace::check_room(std::size_t more) const {
  check_room(more, txn_->workspace_host().workspace_limits().bytes);
}

void Workspace::check_room(std::size_t more, std::size_t limit) const {
  if (bytes() + more <= limit) return;
  throw CommandError(fmt::format(
      "ERR the transaction or scope needs more than txn-workspace-max ({} bytes)", limit));
}

void Workspace::check_replay_limit(std::span<UsedKey* const> keys) const {
  for (const UsedKey* used : keys) {
    const KeyGroup* group = used->group;
    if (group == nullptr || group->copying != KeyGroup::Copying::too_large ||
        group->operations.size() < Rebuild::kMaxBorrowedOperations || rebuild_ != nullptr) {
      continue;
    }
    throw CommandError(fmt::format(
        "ERR the transaction or scope has run {} commands on a value that is too large to copy "
        "within txn-workspace-max",
        Rebuild::kMaxBorrowedOperations));
  }
}

void Workspace::for_each_effect(Effects::Visit visit) const {
  for (const auto& operation : log_.since(0)) {
    if (!operation->is_undone()) Effects::for_each(operation->effects(), visit);
  }
}

void Workspace::for_each_request(Effects::Visit visit) const {
  if (isolation == Isolation::strict) return for_each_effect(visit);
  for (const auto& operation : log_.since(0)) Effects::for_each(operation->request, visit);
}

void Workspace::note_author(std::string_view command, std::uint64_t authority) {
  if (rebuild_ != nullptr) return;
  authority_ = commands_.empty() || authority_ == authority ? authority : 0;
  if (std::ranges::count(commands_, command) == 0) commands_.emplace_back(command);
}

void Workspace::claim_for_commit(Transaction& txn) const {
  if (keys_.watches_any_database() || log_.everything() != nullptr) txn.lock_all(LockMode::shared);
  for (const UsedKey* used : keys_.all()) txn.lock(used->db, used->key, lock_mode_for(used->group));
}

void Workspace::prepare_commit(Transaction& txn) {
  check(txn);
  collect_changes(txn);
  log_.stale.insert(log_.conflicted.begin(), log_.conflicted.end());
  if (!log_.stale.empty()) {
    txn.visit(*this, [&] {
      while (!log_.stale.empty()) {
        for (KeyGroup* group : std::vector(log_.stale.begin(), log_.stale.end())) rebuild(*group);
      }
    });
  }
  if (!log_.conflicted.empty()) {
    const auto by_age = [](const KeyGroup* group) { return group->operations.front()->index; };
    txn.fail(*std::ranges::min(log_.conflicted, {}, by_age)->conflict);
  }
  // Keys that have expired go now. None may during the replay, or a later effect would meet an
  // absence that its command did not.
  for (const UsedKey* used : keys_.all()) {
    if (lock_mode_for(used->group) != LockMode::exclusive) continue;
    txn.lock(used->db, used->key, LockMode::exclusive);
    if (store_.partition(used->db, used->key.shard()).expiring() > 0)
      Keyspace(txn, used->db, Intent::inspect).peek(used->key.name);
  }
}

void Workspace::enter(Transaction& txn) {
  txn_ = &txn;
  start_attempt();
  late_ties_ = 0;
}

void Workspace::want(storage::Db db, const storage::Key& key) {
  UsedKey* used = keys_.find(db, key);
  if (used != nullptr && !std::exchange(used->is_wanted, true)) wanted_.push_back(used);
}

bool Workspace::is_ready(KeyGroup* group) const {
  if (group == nullptr || log_.is_up_to_date()) return true;
  return !log_.stale.contains(group) && (group->conflict || !log_.unbuilt.contains(group));
}

std::vector<KeyGroup*> Workspace::groups_to_rebuild() const {
  std::vector<KeyGroup*> groups;
  if (log_.is_up_to_date()) return groups;
  // A step may rest on any earlier answer, so a rechecking workspace needs them all to hold.
  if (wants_all_ || isolation == Isolation::rechecking)
    groups.assign(log_.stale.begin(), log_.stale.end());
  if (wants_all_) groups.insert(groups.end(), log_.unbuilt.begin(), log_.unbuilt.end());
  for (const UsedKey* used : wanted_) groups.push_back(used->group);
  groups.push_back(log_.everything());  // which any key is about to join
  std::erase_if(groups, [&](KeyGroup* group) { return is_ready(group); });
  std::ranges::sort(groups);
  groups.erase(std::ranges::unique(groups).begin(), groups.end());
  return groups;
}

void Workspace::lock(const KeyGroup& group, Transaction& txn) const {
  if (&group == log_.everything()) txn.lock_all(LockMode::shared);
  for (const UsedKey* used : group.keys) txn.lock(used->db, used->key, lock_mode_for(&group));
}

void Workspace::claim() {
  start_attempt();
  collect_changes(*txn_);
  if (log_.is_up_to_date()) return;
  for (const KeyGroup* group : groups_to_rebuild()) lock(*group, *txn_);
}

void Workspace::catch_up() {
  while (true) {
    check(*txn_);
    collect_changes(*txn_);
    if (log_.is_up_to_date()) break;
    const std::vector<KeyGroup*> groups = groups_to_rebuild();
    if (groups.empty()) break;
    for (KeyGroup* group : groups) rebuild(*group);
  }
  confirmed_at_ = txn_->locks().taken_on_the_way();
}

void Workspace::rebuild(KeyGroup& group) {
  // Its values may be on loan, with its changes in them.
  if (group.rebuilt_at > attempt_started_at_) throw Restart{};
  lock(group, *txn_);
  collect_changes(*txn_);
  check(*txn_);
  Rebuild(*this, group).run();
}

void Workspace::unbuild(KeyGroup& group) noexcept {
  for (UsedKey* used : group.keys) overlay_.drop(*used);
  group.rebuilt_at = log_.tick();
  log_.unbuilt.insert(&group);
}

void Workspace::return_loans() noexcept {
  if (overlay_.borrowers().empty()) return;
  for (UsedKey* used : overlay_.borrowers()) {
    if (used->pending.is_borrowed) {
      used->group != nullptr ? unbuild(*used->group) : overlay_.drop(*used);
    } else if (used->group != nullptr) {
      // The borrowed value was then deleted or replaced. Undoing that would bring it back without
      // the workspace's changes, so a rollback must start again from the log.
      used->group->rebuilt_at = log_.tick();
    }
  }
  overlay_.return_loans();
}

void Workspace::leave() noexcept {
  for (UsedKey* used : wanted_) used->is_wanted = false;
  wanted_.clear();
  wants_all_ = false;
  settle();
}

// A merging workspace does not mind a change to what it has only read.
bool Workspace::remembers(bool may_write) const {
  return may_write || isolation != Isolation::merging || compound != nullptr || rebuild_ != nullptr;
}

const UsedKey* Workspace::use(storage::Db db, const storage::Key& key, bool may_write) {
  confirm();
  UsedKey* used = keys_.find(db, key);
  if (used == nullptr) {
    if (!remembers(may_write)) return nullptr;
    check_room();
    used = &keys_.add(db, key);
  }
  if (rebuild_ != nullptr) {
    rebuild_->admit(*used);
  } else if (!is_ready(used->group)) {
    want(db, key);
    throw Restart{};
  } else if (used->group != nullptr && used->group->conflict && used->is_written &&
             (!used->pending.is_set || log_.unbuilt.contains(used->group))) {
    txn_->fail(*used->group->conflict);
  } else if (compound != nullptr) {
    compound->note_key(*used);
  }
  keys_.watch(*used, *txn_);
  recorder_.note_key(*used);
  return used;
}

void Workspace::use_database(storage::Db db) {
  if (remembers(false)) keys_.watch_database(db, *txn_);
  confirm();
  if (rebuild_ != nullptr) return rebuild_->admit_everything();
  want_all();
  if (!groups_to_rebuild().empty()) throw Restart{};
  if (isolation != Isolation::strict && remembers(false)) log_.tie_everything();
}

void Workspace::confirm() {
  // Whoever changed a key before its lock was taken has tripped all the watches that it should.
  const std::uint64_t taken = txn_->locks().taken_on_the_way();
  if (rebuild_ != nullptr) return;
  if (std::exchange(confirmed_at_, taken) != taken) collect_changes(*txn_);
  if (conflict_) txn_->fail(*conflict_);
  if (isolation == Isolation::rechecking && !log_.stale.empty()) throw Restart{};
}

// Whether the running command has the value from a pending record, and not from the store.
bool Workspace::owns(const storage::Value& value) const {
  return std::ranges::any_of(recorder_.keys(), [&](const UsedKey* used) {
    return used->pending.record && !used->pending.is_borrowed &&
           used->pending.record->value() == &value;
  });
}

void Workspace::put(storage::Db db, const storage::Key& key, storage::Record::Ptr record) {
  UsedKey& used = *keys_.find(db, key);
  const storage::Value* value = record ? record->value() : nullptr;
  if (value == nullptr || value->is_only_in_one_record() || owns(*value))
    return overlay_.put(used, std::move(record), Overlay::Holding::own);

  const bool is_small = value->bytes() <= txn_->workspace_host().workspace_limits().borrow_above;
  if (overlay_.is_borrowed(*value) ||
      (!is_small && (rebuild_ == nullptr || !rebuild_->decide_to_copy(*value)))) {
    return overlay_.put(used, std::move(record), Overlay::Holding::borrowed);
  }
  check_room(value->bytes());
  overlay_.put(used, record->copy(key.name), Overlay::Holding::own);
}

void Workspace::measure(storage::Db db, const storage::Key& key) {
  if (UsedKey* used = keys_.find(db, key)) overlay_.measure(*used);
}

storage::Instant Workspace::request_time() {
  const Operation* repeated = recorder_.repeated();
  return repeated != nullptr && repeated->time ? *repeated->time : txn_->now();
}

}  // namespace cairn::txn
