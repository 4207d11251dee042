// Keyspace: access to single keys.

#include "txn/keyspace.hpp"

#include <algorithm>
#include <array>
#include <string>
#include <utility>

#include "protocol/bytes.hpp"
#include "txn/displaced.hpp"
#include "txn/expiry.hpp"
#include "txn/transaction.hpp"
#include "txn/workspace.hpp"

namespace cairn::txn {
namespace {

using storage::Key;
using storage::Record;

// The undo step of a short string that is overwritten in place.
class OldText {
 public:
  static constexpr std::size_t kMaxSize = 56;

  explicit OldText(Record& record) : record_(record) {
    protocol::copy_bytes(record.text(), bytes_.data());
  }
  void operator()() { record_.overwrite({bytes_.data(), record_.text().size()}); }

 private:
  Record& record_;
  std::array<char, kMaxSize> bytes_;
};

storage::Deadline deadline_of(const Record* record) {
  return record != nullptr ? record->deadline() : std::nullopt;
}

}  // namespace

std::size_t Keyspace::databases() const {
  return txn_.store().databases();
}

storage::UseTracker& Keyspace::uses() const {
  return txn_.store().uses();
}

storage::Instant Keyspace::now() {
  // A recheck asks whether the data has changed an answer, not whether the clock has.
  const Workspace* workspace = txn_.workspace();
  const bool is_frozen = workspace != nullptr && workspace->isolation == Isolation::rechecking;
  return is_frozen ? request_time() : txn_.now();
}

storage::Instant Keyspace::request_time() {
  Workspace* workspace = txn_.workspace();
  return workspace != nullptr ? workspace->request_time() : txn_.now();
}

bool Keyspace::has_come(storage::Instant deadline) {
  return !txn_.options().expiry_paused && deadline <= request_time();
}

inline Key Keyspace::locked(std::string_view name, LockMode mode) {
  if (claimed_ != nullptr && name.data() == claimed_->name.data() &&
      name.size() == claimed_->name.size() && mode <= claimed_->mode) {
    return {name, claimed_->hash};
  }
  return txn_.lock(db_, name, mode);
}

inline void Keyspace::count_lookup(std::string_view key, bool found) {
  if (has_failed()) return;
  ++(found ? txn_.stats().hits : txn_.stats().misses);
  if (!found) tell("keymiss", key);
}

inline void Keyspace::note_use(const Record& record) {
  if (!*txn_.options().no_touch) uses().touch(record);
}

inline void Keyspace::note_write(const Record& record) {
  if (!*txn_.options().no_touch) uses().touch_to_write(record);
}

const Record* Keyspace::peek(std::string_view key) {
  if (has_failed()) return nullptr;
  const Record* record = look_up(locked(key, LockMode::shared));
  if (intent_ == Intent::read) count_lookup(key, record != nullptr);
  return record;
}

const Record* Keyspace::find(std::string_view key) {
  const Record* record = peek(key);
  if (record != nullptr) note_use(*record);
  return record;
}

const Record* Keyspace::find(std::string_view key, storage::Type type) {
  const Record* record = find(key);
  if (record == nullptr || record->type() == type) return record;
  fail_on_type();
  return nullptr;
}

void Keyspace::fail(const protocol::CommandError& error) {
  if (!has_failed()) origin_.failure_ = error;
}

void Keyspace::fail_on_type() {
  // An Editor that the command already has could not be stopped.
  if (has_begun()) throw protocol::wrong_type();
  fail(protocol::wrong_type());
}

std::optional<std::string_view> Keyspace::find_string(std::string_view key) {
  const Record* record = find(key, storage::String::kType);
  if (record == nullptr) return std::nullopt;
  return record->text();
}

std::optional<std::string_view> Keyspace::read_string(std::string_view key) {
  const auto text = find_string(key);
  if (intent_ == Intent::write) count_lookup(key, text.has_value());
  return text;
}

// An inline value is given as it is.
Record* Keyspace::find_to_edit(std::string_view name, storage::Type type) {
  const Key key = locked(name, LockMode::exclusive);
  Record* record = look_up(key);
  if (record == nullptr) return nullptr;
  if (record->type() != type) {
    fail_on_type();
    return nullptr;
  }
  note_write(*record);
  if (record->value() == nullptr) return record;
  protocol::throw_if(origin_.failure_);  // since an edit in place cannot be dropped
  Workspace* workspace = txn_.workspace();
  if (workspace == nullptr) partition(key.shard()).before_edit(key, *record);
  if (workspace == nullptr || workspace->pending(db_, key) != nullptr) return record;
  replace(key, record->relabeled(name, record->deadline()));
  return stored(key);
}

storage::String::Editor Keyspace::edit_string(std::string_view key, std::size_t size) {
  Record* record = find_to_edit(key, storage::String::kType);
  protocol::throw_if(origin_.failure_);
  if (record == nullptr || record->value() == nullptr) {
    const std::string_view text = record != nullptr ? record->text() : "";
    Record::Ptr boxed =
        Record::make(key, std::make_unique<storage::String>(text, size), deadline_of(record));
    record = boxed.get();
    put(std::move(boxed));
  }
  return {static_cast<storage::String&>(*record->value()), editing(*record), &origin_.has_begun_};
}

storage::Editing Keyspace::building() {
  origin_.may_have_emptied_ = true;
  return {nullptr, *txn_.options().encoding_limits};
}

storage::Editing Keyspace::editing(const Record& record) {
  origin_.may_have_emptied_ = true;
  Workspace* workspace = txn_.workspace();
  return {workspace != nullptr ? &workspace->overlay().undo_for(*record.value())
                               : txn_.undo_for(record),
          *txn_.options().encoding_limits};
}

void Keyspace::set_string(std::string_view key, std::string_view text, storage::Deadline deadline) {
  if (has_failed()) return;
  const Key hashed = locked(key, LockMode::exclusive);
  Record* old = look_up(hashed);
  if (old != nullptr) {
    note_write(*old);
    if (txn_.options().listener != nullptr) overwrote(key, old->type(), storage::String::kType);
  }
  write_string(hashed, old, text, deadline);
}

void Keyspace::replace_text(std::string_view key, const Record& found, std::string_view text) {
  if (has_failed()) return;
  if (uses().ranking() == storage::Ranking::modification) found.touch();
  write_string(locked(key, LockMode::exclusive), const_cast<Record*>(&found), text,
               found.deadline());
}

void Keyspace::write_string(const Key& key, Record* old, std::string_view text,
                            storage::Deadline deadline) {
  if (text.size() >= protocol::Buffer::kWorthLending && txn_.options().input != nullptr) {
    if (auto bytes = txn_.options().input->lend(text)) {
      auto string = std::make_unique<storage::String>(std::move(bytes), text.size());
      return replace(key, Record::make(key.name, std::move(string), deadline));
    }
  }
  if (old != nullptr && overwrite(key, *old, {storage::Form::text, text}, deadline)) return;
  replace(key, Record::make(key.name, text, deadline));
}

// A deadline's change in place has no undo step.
bool Keyspace::may_move_deadline(const Record& record, storage::Deadline deadline) const {
  return deadline && record.deadline() && txn_.undo() == nullptr;
}

// Returns false if the record cannot take the value in place.
bool Keyspace::overwrite(const Key& key, Record& record, storage::InlineValue next,
                         storage::Deadline deadline) {
  const std::string_view text = next.bytes;
  const bool keeps_deadline = record.deadline() == deadline;
  if (!record.can_overwrite(next) || (!keeps_deadline && !may_move_deadline(record, deadline)))
    return false;
  if (!txn_.may_overwrite(record)) {
    if (text.size() > OldText::kMaxSize || txn_.workspace() != nullptr) return false;
    txn_.undo()->emplace<OldText>(record);
    txn_.note_made(&record);
  }
  if (txn_.workspace() == nullptr) partition(key.shard()).before_edit(key, record);
  // That may have had a snapshot freeze the value, which then must not change behind its back.
  if (record.value() != nullptr && !record.value()->is_only_in_one_record()) return false;
  origin_.has_begun_ = true;
  record.overwrite(text);
  if (!keeps_deadline) partition(key.shard()).move_deadline(key, record, *deadline);
  return true;
}

void Keyspace::put(std::string_view key, std::unique_ptr<storage::Value> value,
                   storage::Deadline deadline) {
  if (has_failed()) return;
  if (txn_.options().listener != nullptr) overwrote(key, type_of(key), value->type());
  origin_.may_have_emptied_ = true;
  put(Record::make_smallest(key, std::move(value), deadline, *txn_.options().encoding_limits));
}

void Keyspace::put(Record::Ptr record) {
  if (has_failed()) return;
  const Key key = locked(record->key(), LockMode::exclusive);
  look_up(key);
  replace(key, std::move(record));
}

bool Keyspace::erase(std::string_view key) {
  const Key hashed = locked(key, LockMode::exclusive);
  if (has_failed() || look_up(hashed) == nullptr) return false;
  replace(hashed, nullptr);
  return true;
}

bool Keyspace::set_deadline(std::string_view key, storage::Deadline deadline) {
  const Key hashed = locked(key, LockMode::exclusive);
  Record* record = has_failed() ? nullptr : look_up(hashed);
  if (record == nullptr) return false;
  if (record->deadline() == deadline) return true;
  if (may_move_deadline(*record, deadline)) {
    origin_.has_begun_ = true;
    if (uses().ranking() == storage::Ranking::modification) record->touch();
    partition(hashed.shard()).move_deadline(hashed, *record, *deadline);
  } else {
    replace(hashed, record->relabeled(key, deadline));
  }
  return true;
}

void Keyspace::changed(std::string_view event, std::string_view key) {
  if (has_failed()) return;
  const Key hashed = locked(key, LockMode::exclusive);
  if (OpenValues::Entry* entry = edited(key)) store_edited(hashed, *entry);
  origin_.announced_ = true;
  Workspace* workspace = txn_.workspace();
  workspace != nullptr ? workspace->measure(db_, hashed) : txn_.note_change(db_, hashed);
  if (!event.empty()) tell(event, key);
  if (origin_.may_have_emptied_) settle_edit(hashed);
}

void Keyspace::overwrote(std::string_view key, storage::Type before, storage::Type after) {
  if (before == nullptr) return;
  tell("overwritten", key);
  if (before != after) tell("type_changed", key);
}

void Keyspace::tell(std::string_view event, std::string_view key) {
  // A workspace's events happen when it is replayed.
  if (txn_.options().listener != nullptr && txn_.workspace() == nullptr) {
    txn_.options().listener->happened(event, db_, key);
  }
}

void Keyspace::effect(protocol::Words command) {
  if (has_failed()) return;
  origin_.gave_effects_ = origin_.has_begun_ = true;
  if (Effects* effects = txn_.effects()) effects->add(db_, command);
}

void Keyspace::add_removal(std::string_view key) {
  origin_.has_begun_ = true;
  if (Effects* effects = txn_.effects())
    effects->add(db_, std::array{std::string_view("DEL"), key});
}

bool Keyspace::wants_effects() const {
  return txn_.effects() != nullptr;
}

void Keyspace::conditional() {
  if (Workspace* workspace = txn_.workspace()) workspace->recorder().conditional();
}

void Keyspace::pin(protocol::Words request) {
  if (Workspace* workspace = txn_.workspace()) workspace->recorder().pin(db_, request);
}

void Keyspace::took(std::string_view item) {
  if (Workspace* workspace = txn_.workspace()) workspace->recorder().took(item);
}

void Keyspace::picked(std::string_view name) {
  if (Workspace* workspace = txn_.workspace()) workspace->recorder().picked(name);
}

std::span<const std::string> Keyspace::earlier_picks(std::size_t count) {
  Workspace* workspace = txn_.workspace();
  return workspace != nullptr ? workspace->recorder().earlier_picks(count)
                              : std::span<const std::string>();
}

std::size_t Keyspace::remove_expired(std::size_t shard, std::size_t limit) noexcept {
  if (txn_.store().is_following() || txn_.options().expiry_paused) return 0;
  // A look that finds nothing due costs about as much as removing this many keys.
  constexpr std::size_t kCostOfLook = 2;
  storage::Partition& part = partition(shard);
  std::size_t done = 0;
  while (done < limit && txn_.now() > part.soonest_deadline()) {
    const storage::Partition::Due due = part.take_due(txn_.now());
    for (const Record* record : due) expire(txn_.store().key(record->key()));
    done += std::max(due.size(), kCostOfLook);
  }
  return done < limit ? done + remove_expired_parts(shard, limit - done) : done;
}

storage::Partition& Keyspace::partition(std::size_t shard) {
  return txn_.store().partition(db_, shard);
}

Record* Keyspace::stored(const Key& key) {
  const Workspace* workspace = txn_.workspace();
  const UsedKey::Pending* pending = workspace != nullptr ? workspace->pending(db_, key) : nullptr;
  return pending != nullptr ? pending->record.get() : partition(key.shard()).records().find(key);
}

Record* Keyspace::look_up(const Key& key) {
  Workspace* workspace = txn_.workspace();
  Record* record = workspace != nullptr ? look_up_in(*workspace, key) : look_up_committed(key);
  if (txn_.options().reads != nullptr)
    txn_.options().reads->add(db_, key, next_expiry(record, txn_));
  return record;
}

Record* Keyspace::look_up_in(Workspace& workspace, const Key& key) {
  const UsedKey* used = workspace.use(db_, key, intent_ == Intent::write);
  if (used == nullptr || !used->pending.is_set) {
    // A workspace leaves the store alone, so an expired key is only hidden, even during a replay.
    Record* committed = partition(key.shard()).records().find(key);
    if (deadline_of(committed) && txn_.now() > deadline_of(committed)) {
      txn_.follow_ups().add_overdue(db_, key.shard());
      return nullptr;
    }
    const bool writes_again =
        intent_ == Intent::write && workspace.recorder().repeated() != nullptr;
    return writes_again && committed != nullptr ? without_expired_parts(key, *committed)
                                                : committed;
  }
  Record* pending = used->pending.record.get();
  if (pending == nullptr || !has_pending_expired(*pending)) return pending;
  if (intent_ == Intent::write) {
    add_removal(key.name);
    workspace.recorder().note_expiry_effect();
    replace(key, nullptr);
  }
  return nullptr;
}

Record* Keyspace::look_up_committed(const Key& key) {
  Record* record = partition(key.shard()).records().find(key);
  if (record != nullptr && has_expired(*record)) {
    record = nullptr;
    if (txn_.locks().holds(key.shard(), LockMode::exclusive) && !txn_.store().is_following()) {
      expire(key);
    } else {
      txn_.follow_ups().add_overdue(db_, key.shard());
      // A replay has to see the same absence that this command's writes may depend on.
      if (intent_ == Intent::write) add_removal(key.name);
    }
  }
  return record;
}

bool Keyspace::has_expired(const Record& record) {
  const storage::Deadline deadline = record.deadline();
  return deadline && !txn_.options().expiry_paused && txn_.now() > *deadline;
}

// A request that runs again finds what earlier operations stored as it did the first time.
bool Keyspace::has_pending_expired(const Record& record) {
  const storage::Deadline deadline = record.deadline();
  return deadline && !txn_.options().expiry_paused && request_time() > *deadline;
}

// Watches need no telling: each knows its keys' deadlines.
void Keyspace::expire(const Key& key) {
  add_removal(key.name);
  ++txn_.stats().expired_keys;
  if (Outdated* keys = txn_.outdated()) keys->dropped.emplace_back(key.name);
  txn_.mark_ready(db_, key);
  tell("expired", key.name);
  replace(key, nullptr);
}

void Keyspace::evict(const Record& record) noexcept {
  const Key key = txn_.store().key(record.key());
  add_removal(key.name);
  ++txn_.stats().evicted_keys;
  txn_.note_change(db_, key, Author::server);
  txn_.note_keys_changed(db_, key);
  tell("evicted", key.name);
  // Not through replace(), which frees most collections later. The memory is needed now, unless
  // freeing it would hold the lock for long.
  txn_.note_resized(db_, partition(key.shard()));
  Record::Ptr old = partition(key.shard()).exchange(key, nullptr);
  if (old->value() != nullptr && old->value()->allocations() >= storage::Reclaimer::kFlood)
    const Displaced later(std::move(old), txn_.store().reclaimer());
}

// Every other change to a table is made here. `key` may point into the record that is displaced.
void Keyspace::replace(const Key& key, Record::Ptr record) {
  origin_.has_begun_ = true;
  if (OpenValues::Entry* entry = opened_.find(key.name)) entry->is_current = false;
  if (Workspace* workspace = txn_.workspace()) return workspace->put(db_, key, std::move(record));
  storage::Partition& part = partition(key.shard());
  const Record* added = record.get();
  Record::Ptr old = part.exchange(key, std::move(record));
  if (added != nullptr) uses().note_stored(db_, key, *added, old.get());
  if (*txn_.options().no_touch && old && added != nullptr) added->set_use(old->use());
  if (!old) tell("new", key.name);
  if (!old || added == nullptr) {
    txn_.note_resized(db_, part);
    txn_.note_keys_changed(db_, key);
  }
  Displaced displaced(std::move(old), txn_.store().reclaimer());
  if (txn_.undo() != nullptr) txn_.note_replaced(part, added, std::move(displaced));
}

}  // namespace cairn::txn
