#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <string_view>

#include "storage/encoding_limits.hpp"
#include "storage/undo_log.hpp"

namespace cairn::storage {

enum class Type : std::uint8_t { string, list, set, zset, hash, stream };

// As TYPE gives it.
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
  Value(const Value& /*other*/) {}
  Value& operator=(const Value&) = delete;
  virtual ~Value() = default;

  virtual Type type() const = 0;
  // As OBJECT ENCODING gives it.
  virtual std::string_view encoding() const = 0;
  virtual std::unique_ptr<Value> clone() const = 0;
  // Whether its key should go, as a list's does with its last element.
  virtual bool vacant() const = 0;
  // About how many allocations it holds, which is what freeing it costs.
  virtual std::size_t allocations() const = 0;
  // About how much memory it takes. Both of these are O(1).
  virtual std::size_t bytes() const = 0;
  // Starts loading what a command is likely to touch first.
  virtual void prefetch() const {}

  // If so, the holder of that record may look at it without any lock.
  bool is_only_in_one_record() const { return records_.load(std::memory_order_acquire) == 1; }

 private:
  friend class Record;

  // A new name or deadline is a new record for the same value, while the old waits in an undo log.
  std::atomic<std::uint32_t> records_ = 0;
};

}  // namespace cairn::storage
