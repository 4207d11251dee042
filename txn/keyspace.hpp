#pragma once

#include <cstddef>
#include <cstdint>
#include <initializer_list>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>

#include <absl/functional/function_ref.h>

#include "protocol/error.hpp"
#include "protocol/words.hpp"
#include "storage/record.hpp"
#include "storage/shard_lock.hpp"
#include "storage/types/string.hpp"
#include "txn/open_values.hpp"

namespace cairn::storage {
class Partition;
class UseTracker;
}  // namespace cairn::storage

namespace cairn::txn {

class Transaction;
class Workspace;

enum class Intent : std::uint8_t {
  read,  // which counts hits and misses
  write,
  inspect,  // the server's own look, on no command's behalf
};
enum class Freeing : std::uint8_t { now, in_background };

// A key that has been hashed and locked for a command. Its name must outlive the command.
struct ClaimedKey {
  std::string_view name;
  std::uint64_t hash = 0;
  storage::LockMode mode = storage::LockMode::none;
};

// One command's view of one database. It takes the locks, hides expired keys, and keeps the undo
// log, so that a command does none of these and cannot tell what kind of transaction it is in.
//
//   if (keys.find_string("a") == "1") {
//     keys.set_string("b", "2", std::nullopt);
//     keys.changed("set", "b");
//   }
//
// A command checks everything before its first change, since it may run with no undo log. What it
// finds stays valid until it changes that key, and the names that it gives must outlive it.
//
// A bad argument or a key of the wrong type *fails* the command, without the cost of an exception.
// From then on every key looks absent, the command runs on, and its changes are dropped. An edit in
// place could not be dropped, so that throws the failure. A command therefore checks has_failed()
// only to save time.
//
// Lives inside one Transaction::run, on its thread.
class Keyspace {
 public:
  using Visit = absl::FunctionRef<void(const storage::Record&)>;

  // Most commands use one key several times, and `claimed` spares them hashing and locking it
  // again.
  Keyspace(Transaction& txn, storage::Db db, Intent intent, const ClaimedKey* claimed = nullptr)
      : txn_(txn), db_(db), intent_(intent), claimed_(claimed) {}
  Keyspace(const Keyspace&) = delete;
  Keyspace& operator=(const Keyspace&) = delete;
  ~Keyspace() = default;

  storage::Db db() const { return db_; }
  std::size_t databases() const;
  storage::UseTracker& uses() const;
  // The same command's view of another database.
  Keyspace database(storage::Db db) { return {*this, db}; }
  storage::Instant now();
  // What a relative deadline counts from. It is now(), unless a workspace is running the request
  // again.
  storage::Instant request_time();
  // Whether giving a key this deadline should remove it at once.
  bool has_come(storage::Instant deadline);
  // The time by which to tell whether a part of this value has expired, such as a field of a hash.
  // It is Instant::min() if none can have. A reader hides such parts, and they are removed after
  // its request.
  storage::Instant expiry_time(const storage::Value& value) {
    return value.may_be_extended() ? time_for_parts(value) : storage::Instant::min();
  }
  // A write that meets such parts removes them itself, and then says so here. That is no change of
  // the command's own: it has its own effect and event. The key goes too if nothing is left.
  void parts_expired(std::string_view key, storage::Type type, protocol::Words names);

  // Only the first failure counts. Whoever runs the command replies with it.
  void fail(const protocol::CommandError& error);
  bool has_failed() const { return origin_.failure_.has_value(); }
  protocol::Failure take_failure() { return std::move(origin_.failure_); }

  // Reading. Null means absent; the typed forms fail with WRONGTYPE. peek() counts as no use.
  const storage::Record* peek(std::string_view key);
  const storage::Record* find(std::string_view key);
  const storage::Record* find(std::string_view key, storage::Type type);
  std::optional<std::string_view> find_string(std::string_view key);
  // find_string() for a write that also serves as a read, as GETDEL does: it counts a hit or a
  // miss.
  std::optional<std::string_view> read_string(std::string_view key);
  template <class T>
  const T* find(std::string_view key) {
    static_assert(!std::is_same_v<T, storage::String>, "use find_string");
    return static_cast<const T*>(find_value(key, T::kType));
  }

  // The value's mutators. An absent key is created empty; another type fails with WRONGTYPE. A new
  // or inline value is edited outside the store, and is stored by changed().
  template <class T>
  typename T::Editor edit(std::string_view key) {
    static_assert(!std::is_same_v<T, storage::String>, "use edit_string");
    const auto [value, how] = edit_value(
        key, T::kType, []() -> std::unique_ptr<storage::Value> { return std::make_unique<T>(); });
    return {static_cast<T&>(value), how};
  }
  // The same for a type that is known only at run time. The key must hold a boxed value of it.
  std::pair<storage::Value&, storage::Editing> edit_boxed(std::string_view key,
                                                          storage::Type type) {
    return edit_value(key, type, nullptr);
  }
  // The same for a string, which one request can make huge. If there is no memory for the first
  // write, which must reach no further than `size`, nothing has changed. It throws any failure.
  storage::String::Editor edit_string(std::string_view key, std::size_t size);

  // For the Editor of a value that is not in the database yet, and so needs no undoing.
  storage::Editing building();

  // These replace whatever the key held. The first two raise the events of overwrote() themselves.
  void set_string(std::string_view key, std::string_view text, storage::Deadline deadline);
  void put(std::string_view key, std::unique_ptr<storage::Value> value, storage::Deadline deadline);
  void put(storage::Record::Ptr record);

  // The type of the key's value, or null. For overwrote().
  storage::Type type_of(std::string_view key) {
    const storage::Record* record = peek(key);
    return record != nullptr ? record->type() : nullptr;
  }

  // Gives a string that was just found another text, keeping its deadline, with no second lookup.
  void replace_text(std::string_view key, const storage::Record& found, std::string_view text);

  // These return whether the key existed.
  bool erase(std::string_view key);
  bool set_deadline(std::string_view key, storage::Deadline deadline);

  // Announces a change, under the name of Redis's keyspace event for it. Call it once the key is in
  // its final state: a collection that was left empty is removed here.
  void changed(std::string_view event, std::string_view key);

  // Raises the events for a whole value of type `before`, if any, that gave way to one of `after`.
  void overwrote(std::string_view key, storage::Type before, storage::Type after);

  // A command that announced a change is its own effect. One that depends on chance or on the clock
  // says instead, after making the change, which commands would repeat it.
  void effect(protocol::Words command);
  void effect(std::initializer_list<std::string_view> command) { effect(protocol::Words(command)); }
  bool wants_effects() const;

  // A workspace may run a request again on newer data. What the user was shown must then stay true,
  // so a command says what it has chosen. Elsewhere these cost nothing.
  //
  // An option has made this write depend on the data, as NX does.
  void conditional();
  // This request takes the very items that the command has taken, and is what runs again.
  void pin(protocol::Words request);
  // One of those items, where the pinned request does not name it. It must be reported again.
  void took(std::string_view item);
  // For the usual case, in which the effect is that request.
  void pinned_effect(std::initializer_list<std::string_view> command) {
    effect(command);
    pin(protocol::Words(command));
  }
  // A name that was picked at random, and the next `count` picks of the first run, or none.
  void picked(std::string_view name);
  std::span<const std::string> earlier_picks(std::size_t count);

  // Whether the command may have changed anything, or given an effect.
  bool has_begun() const { return origin_.has_begun_; }
  bool announced() const { return origin_.announced_; }
  bool is_own_effect() const { return origin_.announced_ && !origin_.gave_effects_; }

  // The whole database. size() counts keys that have expired but are not yet removed, as Redis
  // does.
  std::size_t size();
  void for_each(Visit visit);
  // Visits about `count` keys. Returns the next cursor, which is 0 at the end.
  std::uint64_t scan(std::uint64_t cursor, std::size_t count, Visit visit);
  // In a cluster: visits up to `count` of a slot's keys, also any that have expired and are not yet
  // removed. It goes round from `position`, and moves that on to the first one, so that a caller
  // who takes keys away does not pass the same others again and again.
  void for_each_in_slot(storage::Slot slot, std::size_t count, std::uint32_t& position,
                        Visit visit);
  // Changes when the cursors of this view close, and is 0 if they never do.
  std::uint64_t epoch() const;
  const storage::Record* random();
  // These announce their own changes, and are not for a workspace.
  void clear(Freeing freeing);
  void swap_with(storage::Db other);
  // Exchanges its keys for those of `contents`, with no effects and no undoing.
  void load(std::span<storage::Partition> contents);

  // Removes about `limit` expired keys and parts of values from a shard that is locked exclusively.
  // Returns how much it did, which is less than `limit` only if none is left.
  // With no memory to say so in the log, it stops the server.
  std::size_t remove_expired(std::size_t shard, std::size_t limit) noexcept;
  // The same for one key, in a transaction that cannot roll back.
  void evict(const storage::Record& record) noexcept;

 private:
  Keyspace(Keyspace& origin, storage::Db db)
      : txn_(origin.txn_), db_(db), intent_(origin.intent_), origin_(origin.origin_) {}

  storage::Record* find_to_edit(std::string_view name, storage::Type type);
  void fail_on_type();
  const storage::Value* find_value(std::string_view key, storage::Type type);
  std::pair<storage::Value&, storage::Editing> edit_value(
      std::string_view key, storage::Type type, std::unique_ptr<storage::Value> (*make_empty)());
  OpenValues::Entry* edited(std::string_view key);
  void store_edited(const storage::Key& key, OpenValues::Entry& entry);
  bool may_move_deadline(const storage::Record& record, storage::Deadline deadline) const;
  storage::Editing editing(const storage::Record& record);
  void add_removal(std::string_view key);
  void count_lookup(std::string_view key, bool found);
  void note_use(const storage::Record& record);
  void note_write(const storage::Record& record);

  storage::Key locked(std::string_view name, storage::LockMode mode);
  storage::Partition& partition(std::size_t shard);
  storage::Record* stored(const storage::Key& key);
  storage::Record* look_up(const storage::Key& key);
  storage::Record* look_up_in(Workspace& workspace, const storage::Key& key);
  storage::Record* look_up_committed(const storage::Key& key);
  bool has_expired(const storage::Record& record);
  bool has_pending_expired(const storage::Record& record);
  void expire(const storage::Key& key);
  storage::Instant time_for_parts(const storage::Value& value);
  void announce_expired_parts(const storage::Key& key, storage::Type type, protocol::Words names);
  storage::Record* without_expired_parts(const storage::Key& key, storage::Record& committed);
  std::size_t remove_expired_parts(std::size_t shard, std::size_t limit);
  void write_string(const storage::Key& key, storage::Record* old, std::string_view text,
                    storage::Deadline deadline);
  bool overwrite(const storage::Key& key, storage::Record& record, storage::InlineValue next,
                 storage::Deadline deadline);
  void replace(const storage::Key& key, storage::Record::Ptr record);
  void settle_edit(const storage::Key& key);
  void tell(std::string_view event, std::string_view key);
  std::optional<std::size_t> size_without_locks();
  void take_everything();
  void read_everything();
  void note_read_all();
  bool shows(const storage::Record& committed);
  std::size_t visit_pending(std::uint64_t first, std::uint64_t last, Visit visit);
  const storage::Record* random_in_workspace();
  const storage::Record* random_under_one_lock(std::size_t keys);
  void note_all_resized(storage::Db db);
  void announce_watched_keys(storage::Db db, storage::Db if_present_in);

  Transaction& txn_;
  storage::Db db_;
  Intent intent_;
  const ClaimedKey* claimed_ = nullptr;
  Keyspace& origin_ = *this;  // keeps the flags for all of a command's views
  protocol::Failure failure_;
  OpenValues opened_;
  bool has_begun_ = false;
  bool announced_ = false;
  bool gave_effects_ = false;
  bool may_have_emptied_ = false;  // spares changed() a lookup after a plain string write
};

}  // namespace cairn::txn
