#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "storage/encoding_limits.hpp"
#include "storage/inline_forms.hpp"
#include "storage/key.hpp"
#include "storage/mover.hpp"
#include "storage/relaxed.hpp"
#include "storage/undo_log.hpp"

namespace cairn::storage {

// A type of value is identified by the address of its TypeInfo (see type_info.hpp), so checking a
// type is one comparison: `record.type() == List::kType`.
struct TypeInfo;
using Type = const TypeInfo*;

// String::kType. It is declared here for Record, which holds a short string without any Value.
extern const TypeInfo kStringType;

// The name that the TYPE command gives.
std::string_view name_of(Type type);

// What a type's Editor is given, besides the value.
struct Editing {
  UndoLog* undo = nullptr;  // null when nothing can roll back
  const EncodingLimits& limits = kDefaultEncodingLimits;
};

// A value that lives outside its record. Each type in types/ has a `kType`, a const interface, and
// a nested Editor, built from the value and an Editing, that holds all of its few mutators.
// Guarded by its key's shard lock: const methods run on many threads at once.
class Value {
 public:
  Value() = default;
  Value(const Value& other) : shard_(other.shard_), may_be_extended_(other.may_be_extended_) {}
  Value& operator=(const Value&) = delete;
  virtual ~Value() = default;

  // The class's kType. A virtual method, since a stored pointer would add 8 bytes to every value.
  virtual Type type() const = 0;
  // The name that OBJECT ENCODING gives.
  virtual std::string_view encoding() const = 0;
  virtual std::unique_ptr<Value> clone() const = 0;
  // Whether the value's key should be deleted, as a list's is with its last element.
  virtual bool vacant() const = 0;
  // About how many allocations the value holds, which is what freeing the value costs. O(1).
  virtual std::size_t allocations() const = 0;
  // About how much memory the value takes. O(1).
  virtual std::size_t bytes() const = 0;
  // The value as a record can hold it inline, if it is small enough. The bytes may be in `scratch`.
  virtual std::optional<InlineValue> inlined(InlineScratch& /*scratch*/) const {
    return std::nullopt;
  }
  // The same, if the limits allow that too, and the value is to be kept.
  std::optional<InlineValue> inlined_within(const EncodingLimits& limits,
                                            InlineScratch& scratch) const {
    const auto small = inlined(scratch);
    const bool fits = small && small->bytes.size() <= limits.txn_borrow_threshold && !vacant();
    return fits ? small : std::nullopt;
  }
  // Starts loading what a command is likely to touch first.
  virtual void prefetch() const {}

  // For defragmenting, which changes nothing that a command can see. Offers `mover` a few of the
  // value's allocations, from a cursor that starts at 0. Returns the next cursor, or 0 at the end.
  virtual std::uint64_t move_parts(Mover& mover, std::uint64_t cursor) = 0;
  // Offers `mover` the Value object itself: see Mover::successor_of.
  virtual std::unique_ptr<Value> move_whole(Mover& mover) = 0;

  // A value is *extended* while it uses a feature that Redis 7.0 lacks, as a hash does whose fields
  // have deadlines. It then needs a newer RDB form, and parts of it may expire. The virtual methods
  // below are asked only if the flag is set, so that other values pay nothing for them.
  //
  // An Editor sets the flag, and a rollback leaves it. Only ExtendedValues clears it.
  bool may_be_extended() const { return may_be_extended_; }
  void set_may_be_extended(bool may) { may_be_extended_ = may; }
  virtual bool is_extended() const { return false; }
  // The soonest deadline of a part that is not before `from`, if there is one.
  virtual Deadline next_deadline(Instant /*from*/) const { return std::nullopt; }
  // Removes up to `limit` parts whose deadlines are before `now`, and returns their names.
  virtual std::vector<std::string> remove_expired(Instant /*now*/, std::size_t /*limit*/,
                                                  Editing /*editing*/) {
    return {};
  }

  // The shard whose lock guards the value: the shard of the key that it was last stored under.
  std::size_t shard() const { return shard_; }
  void note_stored(const Key& key) { shard_ = static_cast<std::uint16_t>(key.shard()); }

  // If so, whoever owns that record may read the value without any lock.
  bool is_only_in_one_record() const { return records_.load(std::memory_order_acquire) == 1; }

 private:
  friend class Record;

  // How many records point to the value. RENAME and EXPIRE make a new record for the same value,
  // while the old record waits in an undo log.
  std::atomic<std::uint32_t> records_ = 0;
  Relaxed<std::uint16_t> shard_;
  Relaxed<bool> may_be_extended_;
};

}  // namespace cairn::storage
