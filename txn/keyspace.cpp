// Keyspace: access to single keys.

#include "txn/keyspace.hpp"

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
  if (record != nullptr && record->type() != type) throw protocol::wrong_type();
  return record;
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

// A string that is stored in place is given as it is.
Record* Keyspace::find_to_edit(std::string_view name, storage::Type type) {
  const Key key = locked(name, LockMode::exclusive);
  Record* record = look_up(key);
  if (record == nullptr) return nullptr;
  if (record->type() != type) throw protocol::wrong_type();
  note_write(*record);
  if (record->value() == nullptr) return record;
  Workspace* workspace = txn_.workspace();
  if (workspace == nullptr) partition(key.shard()).before_edit(key, *record);
  if (workspace == nullptr || workspace->pending(db_, key) != nullptr) return record;
  replace(key, record->relabeled(name, record->deadline()));
  return stored(key);
}

storage::String::Editor Keyspace::edit_string(std::string_view key, std::size_t size) {
  Record* record = find_to_edit(key, storage::String::kType);
  if (record == nullptr || record->value() == nullptr) {
    const std::string_view text = record != nullptr ? record->text() : "";
    record = &create(key, std::make_unique<storage::String>(text, size), deadline_of(record));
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
  const Key hashed = locked(key, LockMode::exclusive);
  Record* old = look_up(hashed);
  if (old != nullptr) {
    note_write(*old);
    if (txn_.options().listener != nullptr) overwrote(key, old->type(), storage::String::kType);
  }
  write_string(hashed, old, text, deadline);
}

void Keyspace::replace_text(std::string_view key, const Record& found, std::string_view text) {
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
  if (old != nullptr && overwrite(key, *old, text, deadline)) return;
  replace(key, Record::make(key.name, text, deadline));
}

// Returns false if the record cannot take the text in place.
bool Keyspace::overwrite(const Key& key, Record& record, std::string_view text,
                         storage::Deadline deadline) {
  if (!record.can_overwrite(text, deadline)) return false;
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
  return true;
}

storage::Value& Keyspace::put(std::string_view key, std::unique_ptr<storage::Value> value,
                              storage::Deadline deadline) {
  if (txn_.options().listener != nullptr) overwrote(key, type_of(key), value->type());
  return *create(key, std::move(value), deadline).value();
}

Record& Keyspace::create(std::string_view key, std::unique_ptr<storage::Value> value,
                         storage::Deadline deadline) {
  origin_.may_have_emptied_ = true;
  Record::Ptr record = Record::make(key, std::move(value), deadline);
  Record& created = *record;
  put(std::move(record));
  return created;
}

void Keyspace::put(Record::Ptr record) {
  const Key key = locked(record->key(), LockMode::exclusive);
  look_up(key);
  replace(key, std::move(record));
}

bool Keyspace::erase(std::string_view key) {
  const Key hashed = locked(key, LockMode::exclusive);
  if (look_up(hashed) == nullptr) return false;
  replace(hashed, nullptr);
  return true;
}

bool Keyspace::set_deadline(std::string_view key, storage::Deadline deadline) {
  const Key hashed = locked(key, LockMode::exclusive);
  const Record* record = look_up(hashed);
  if (record == nullptr) return false;
  if (record->deadline() != deadline) replace(hashed, record->relabeled(key, deadline));
  return true;
}

void Keyspace::changed(std::string_view event, std::string_view key) {
  const Key hashed = locked(key, LockMode::exclusive);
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

// Removes a value that an edit has left empty, and has the sweeper see any new deadline in it.
void Keyspace::settle_edit(const Key& key) {
  const Record* record = stored(key);
  const storage::Value* value = record != nullptr ? record->value() : nullptr;
  if (value == nullptr) return;
  if (value->vacant()) {
    tell("del", key.name);
    replace(key, nullptr);
  } else if (value->may_be_extended() && txn_.workspace() == nullptr) {
    partition(key.shard()).extended().note_edit(*record);
  }
}

void Keyspace::tell(std::string_view event, std::string_view key) {
  // A workspace's events happen when it is replayed.
  if (txn_.options().listener != nullptr && txn_.workspace() == nullptr) {
    txn_.options().listener->happened(event, db_, key);
  }
}

void Keyspace::effect(protocol::Words command) {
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
  std::size_t removed = 0;
  for (; removed < limit && !txn_.store().is_following(); ++removed) {
    const Record* record = partition(shard).soonest();
    if (record == nullptr || !has_expired(*record)) break;
    expire(Key(record->key()));
  }
  return txn_.store().is_following() ? removed
                                     : removed + remove_expired_parts(shard, limit - removed);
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
  const Key key(record.key());
  add_removal(key.name);
  ++txn_.stats().evicted_keys;
  txn_.note_change(db_, key, Author::server);
  txn_.note_keys_changed(db_, key);
  tell("evicted", key.name);
  // Not through replace(), which frees most collections later. The memory is needed now, unless
  // freeing it would hold the lock for long.
  Record::Ptr old = partition(key.shard()).exchange(key, nullptr);
  if (old->value() != nullptr && old->value()->allocations() >= storage::Reclaimer::kFlood)
    const Displaced later(std::move(old), txn_.store().reclaimer());
}

// Every other change to a table is made here. `key` may point into the record that is displaced.
void Keyspace::replace(const Key& key, Record::Ptr record) {
  origin_.has_begun_ = true;
  if (Workspace* workspace = txn_.workspace()) return workspace->put(db_, key, std::move(record));
  storage::Partition& part = partition(key.shard());
  const Record* added = record.get();
  Record::Ptr old = part.exchange(key, std::move(record));
  if (added != nullptr) uses().note_stored(db_, key, *added, old.get());
  if (*txn_.options().no_touch && old && added != nullptr) added->set_use(old->use());
  if (!old) tell("new", key.name);
  if (!old || added == nullptr) txn_.note_keys_changed(db_, key);
  Displaced displaced(std::move(old), txn_.store().reclaimer());
  if (txn_.undo() != nullptr) txn_.note_replaced(part, added, std::move(displaced));
}

}  // namespace cairn::txn
