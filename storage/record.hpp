#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <memory>
#include <string_view>
#include <utility>

#include "storage/encodings/varint.hpp"
#include "storage/inline_forms.hpp"
#include "storage/key.hpp"
#include "storage/relaxed.hpp"
#include "storage/value.hpp"

namespace cairn::storage {

// How much a key has been used, as RDB files and RESTORE give it.
struct Usage {
  std::optional<std::uint64_t> idle_seconds;
  std::optional<std::uint8_t> frequency;
};

// A record's value, whether it is boxed or had to be opened. It lasts no longer than the record.
template <class T = Value>
class ValueView {
 public:
  ValueView() = default;
  explicit ValueView(const Value* boxed) : value_(static_cast<const T*>(boxed)) {}
  explicit ValueView(std::unique_ptr<Value> opened)
      : value_(static_cast<const T*>(opened.get())), opened_(std::move(opened)) {}

  explicit operator bool() const { return value_ != nullptr; }
  const T& operator*() const { return *value_; }
  const T* operator->() const { return value_; }

 private:
  const T* value_ = nullptr;
  std::unique_ptr<Value> opened_;
};

// A key, its deadline and its value, in one allocation.
//
//   compact  | word | key | text |
//   full     | word | deadline, if any | key size, if long | payload size | key | payload |
//
// The 32-bit word holds how it has been used, and either the two sizes of the compact layout, or
// the key's size and the value's Form. The payload is an inline value, or a Value*. A 12-byte key
// thus takes 48 bytes with a 32-byte string, and 32 with a set of five letters.
//
// Guarded by its key's shard lock; a shared lock is enough to note a use.
class Record {
 public:
  struct Deleter {
    void operator()(Record* record) const noexcept;
  };
  using Ptr = std::unique_ptr<Record, Deleter>;

  static Ptr make(std::string_view key, std::string_view text, Deadline deadline);
  static Ptr make(std::string_view key, InlineValue value, Deadline deadline);
  static Ptr make(std::string_view key, std::unique_ptr<Value> value, Deadline deadline);
  // The same, but a collection that is small enough is stored inline, and `value` is destroyed.
  static Ptr make_smallest(std::string_view key, std::unique_ptr<Value> value, Deadline deadline,
                           const EncodingLimits& limits);

  // This same value, not a copy, under another name or deadline.
  Ptr relabeled(std::string_view key, Deadline deadline) const;
  Ptr copy(std::string_view key) const;

  std::string_view key() const { return layout().key; }

  [[gnu::always_inline]] Deadline deadline() const {
    if (!has(kHasDeadline)) return std::nullopt;
    return Instant(std::chrono::milliseconds(load<std::int64_t>(tail())));
  }
  // The record must have a deadline already. Use Partition::move_deadline for one that is stored.
  void move_deadline(Instant deadline);

  Form form() const { return form_of(word_); }
  // Null unless the value is boxed.
  Value* value() const {
    return is_boxed(word_) ? load<Box>(layout().payload.begin()).value : nullptr;
  }
  Type type() const {
    if (form() == Form::text) return &kStringType;
    return is_boxed(word_) ? value()->type() : inline_form().type;
  }
  // The value must be an inline collection.
  std::unique_ptr<Value> open(Opening purpose) const {
    return inline_form().open(layout().payload, purpose);
  }
  // The value, or none if it is of another type. For a string, use type() and text().
  template <class T>
  ValueView<T> as() const {
    return type() == T::kType ? view<T>() : ValueView<T>();
  }
  std::string_view encoding() const;

  // About how much memory it takes, with its value.
  std::size_t bytes() const;
  // Puts another object in the place of its value, which no other record may have.
  void rebox(std::unique_ptr<Value> successor) noexcept;

  // The record must hold a string, or else this gives the bytes of its inline value.
  std::string_view text() const {
    const std::uint32_t word = word_;
    return is_boxed(word) ? boxed_text() : layout(word).payload;
  }

  // Whether overwrite() can replace its value by this one, without allocating.
  bool can_overwrite(InlineValue next) const {
    const std::uint32_t word = word_;
    if (is_boxed(word)) return next.form == Form::text && can_overwrite_boxed(next.bytes);
    return form_of(word) == next.form && layout(word).payload.size() == next.bytes.size();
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
  // In the full layout
  static constexpr std::uint32_t kHasDeadline = kFull | 1U;
  static constexpr unsigned kFormShift = 1;
  static constexpr std::uint32_t kFormMask = 7U << kFormShift;
  static constexpr unsigned kKeySizeShift = 4;
  static constexpr std::size_t kLongKey = 127;  // in place of a size that does not fit

  struct Box {
    Value* value;
  };
  struct Layout {
    std::string_view key;
    std::string_view payload;
  };

  explicit Record(std::uint32_t shape) : word_(shape) { touch(); }
  static Ptr allocate(Form form, Layout contents, Deadline deadline);
  static Ptr box(std::string_view key, Value& value, Deadline deadline);

  template <class T>
  static T load(const char* bytes) {
    T value;
    std::memcpy(&value, bytes, sizeof value);
    return value;
  }

  static Form form_of(std::uint32_t word) {
    return (word & kFull) == 0 ? Form::text : static_cast<Form>((word & kFormMask) >> kFormShift);
  }
  static bool is_boxed(std::uint32_t word) {
    return (word & (kFull | kFormMask)) ==
           (kFull | static_cast<unsigned>(Form::boxed) << kFormShift);
  }
  const InlineForm& inline_form() const { return kInlineForms[static_cast<std::size_t>(form())]; }
  template <class T>
  ValueView<T> view() const {
    return is_boxed(word_) ? ValueView<T>(value()) : ValueView<T>(open(Opening::to_read));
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
      if ((word & kHasDeadline) == kHasDeadline) key += sizeof(std::int64_t);
      key_size = (word >> kKeySizeShift) & kLongKey;
      if (key_size == kLongKey) key_size = read_varint(key);
      payload_size = read_varint(key);
    }
    return {{key, key_size}, {key + key_size, payload_size}};
  }

  mutable Relaxed<std::uint32_t> word_;
};

}  // namespace cairn::storage
