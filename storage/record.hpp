#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <memory>
#include <string_view>

#include "storage/key.hpp"
#include "storage/relaxed.hpp"
#include "storage/value.hpp"

namespace cairn::storage {

// How much a key has been used, as RDB files and RESTORE give it.
struct Usage {
  std::optional<std::uint64_t> idle_seconds;
  std::optional<std::uint8_t> frequency;
};

// A key, its deadline and its value, in one allocation.
//
//   compact  | word | key | text |
//   full     | word | key size | payload size | deadline, if any | key | text, or a Value* |
//
// The 32-bit word holds how it has been used, and either the two sizes of the compact form or the
// flags of the full one. A 12-byte key with a 32-byte value thus takes 48 bytes.
//
// Guarded by its key's shard lock; a shared lock is enough to note a use.
class Record {
 public:
  struct Deleter {
    void operator()(Record* record) const noexcept;
  };
  using Ptr = std::unique_ptr<Record, Deleter>;

  static Ptr make(std::string_view key, std::string_view text, Deadline deadline);
  static Ptr make(std::string_view key, std::unique_ptr<Value> value, Deadline deadline);

  // This same value, not a copy, under another name or deadline.
  Ptr relabeled(std::string_view key, Deadline deadline) const;
  Ptr copy(std::string_view key) const;

  std::string_view key() const { return layout().key; }

  [[gnu::always_inline]] Deadline deadline() const {
    if (!has(kHasDeadline)) return std::nullopt;
    return Instant(std::chrono::milliseconds(load<std::int64_t>(tail() + kSizesBytes)));
  }

  // Null for a string that is stored in place.
  Value* value() const {
    return has(kBoxed) ? load<Box>(&*layout().payload.begin()).value : nullptr;
  }
  Type type() const { return has(kBoxed) ? value()->type() : &kStringType; }
  // The value, or null if it is of another type. For a string, use type() and text().
  template <class T>
  const T* as() const {
    return type() == T::kType ? static_cast<const T*>(value()) : nullptr;
  }
  std::string_view encoding() const;

  // About how much memory it takes, with its value.
  std::size_t bytes() const;
  // Puts another object in the place of its value, which no other record may have.
  void rebox(std::unique_ptr<Value> successor) noexcept;

  // The record must hold a string.
  std::string_view text() const {
    const std::uint32_t word = word_;
    return (word & kBoxed) == kBoxed ? boxed_text() : layout(word).payload;
  }

  // Whether overwrite() can replace its string by this one, without allocating.
  bool can_overwrite(std::string_view text, Deadline deadline) const {
    const std::uint32_t word = word_;
    if ((word & kFull) == 0) return !deadline && layout(word).payload.size() == text.size();
    if (has(kBoxed)) return can_overwrite_boxed(text) && deadline == this->deadline();
    return layout().payload.size() == text.size() && deadline == this->deadline();
  }
  void overwrite(std::string_view text);

  // The bits that UseTracker keeps.
  static constexpr std::uint32_t kUseValues = 1U << 20;
  std::uint32_t use() const { return word_ >> kShapeBits; }
  void set_use(std::uint32_t use) const;

  // The same, as the time of last use.
  void touch() const;
  void set_idle_time(std::uint64_t seconds) const;
  // Wraps around after 2^20 seconds, about 12 days.
  std::chrono::seconds idle_time() const;

 private:
  static constexpr unsigned kTextBits = 6;
  static constexpr unsigned kKeyBits = 5;
  static constexpr unsigned kShapeBits = kTextBits + kKeyBits + 1;
  static constexpr std::uint32_t kFull = 1U << (kShapeBits - 1);
  static constexpr std::uint32_t kHasDeadline = kFull | 1U;
  static constexpr std::uint32_t kBoxed = kFull | 2U;
  static constexpr std::size_t kSizesBytes = 2 * sizeof(std::uint32_t);

  struct Box {
    Value* value;
  };
  struct Layout {
    std::string_view key;
    std::string_view payload;
  };

  explicit Record(std::uint32_t shape) : word_(shape) { touch(); }
  static Ptr allocate(std::uint32_t shape, Layout contents, Deadline deadline);
  static Ptr box(std::string_view key, Value& value, Deadline deadline);

  template <class T>
  static T load(const char* bytes) {
    T value;
    std::memcpy(&value, bytes, sizeof value);
    return value;
  }

  bool has(std::uint32_t flags) const { return (word_ & flags) == flags; }
  const char* tail() const { return reinterpret_cast<const char*>(this + 1); }
  std::string_view boxed_text() const;
  bool can_overwrite_boxed(std::string_view text) const;

  Layout layout() const { return layout(word_); }
  // The compiler cannot merge two looks at the word, or the tests on them.
  Layout layout(std::uint32_t word) const {
    const char* key = tail();
    std::size_t key_size = (word >> kTextBits) % (1U << kKeyBits);
    std::size_t payload_size = word % (1U << kTextBits);
    if ((word & kFull) != 0) {
      key_size = load<std::uint32_t>(key);
      payload_size = load<std::uint32_t>(key + sizeof(std::uint32_t));
      key += kSizesBytes + (has(kHasDeadline) ? sizeof(std::int64_t) : 0);
    }
    return {{key, key_size}, {key + key_size, payload_size}};
  }

  mutable Relaxed<std::uint32_t> word_;
};

}  // namespace cairn::storage
