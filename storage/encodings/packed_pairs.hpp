#pragma once

#include <cstddef>
#include <cstdint>
#include <iterator>
#include <optional>
#include <string_view>
#include <utility>

#include "storage/encodings/field.hpp"
#include "storage/inline_forms.hpp"
#include "storage/mover.hpp"
#include "storage/prefetch.hpp"
#include "storage/undo_log.hpp"

namespace cairn::storage {

// A few Pairs, end to end in one allocation: the compact form of hashes, sets and sorted sets.
//
//   if (const auto at = pairs.find("name"); at != pairs.end()) pairs.erase(at, undo);
//
// A change invalidates all iterators and views, so what it is given must not point into the pairs.
// An undo step refers to this object by its address. Callers lock.
class PackedPairs {
 public:
  // Whatever the directives allow, every change would copy too much beyond this.
  static constexpr std::size_t kMaxBytes = std::size_t{1} << 30;

  class Iterator {
   public:
    using iterator_concept = std::forward_iterator_tag;
    using value_type = Pair;
    using difference_type = std::ptrdiff_t;

    Iterator() = default;
    explicit Iterator(const char* at) : at_(at) {}

    Pair operator*() const { return Pair::read(at_); }
    Iterator& operator++() {
      const std::string_view value = (**this).value;
      at_ = value.data() + value.size();
      return *this;
    }
    Iterator operator++(int) { return std::exchange(*this, ++Iterator(at_)); }
    bool operator==(const Iterator&) const = default;

   private:
    friend class PackedPairs;
    const char* at_ = nullptr;
  };

  PackedPairs() = default;
  // From the bytes that inlined() gave. Opened to read, it only points to them.
  PackedPairs(std::string_view stored, Opening purpose);
  PackedPairs(const PackedPairs& other);
  PackedPairs(PackedPairs&& other) noexcept
      : count_(std::exchange(other.count_, 0)),
        bytes_(std::exchange(other.bytes_, 0)),
        data_(std::exchange(other.data_, nullptr)) {}
  PackedPairs& operator=(const PackedPairs&) = delete;
  ~PackedPairs();

  std::size_t size() const {
    return count_ != kBorrowed ? count_ : std::ranges::distance(begin(), end());
  }
  std::size_t bytes() const { return bytes_; }
  Iterator begin() const { return Iterator(data_); }
  Iterator end() const { return Iterator(data_ + bytes_); }
  void prefetch() const { prefetch_start({data_, bytes_}); }
  Iterator find(std::string_view name) const;
  // For Value::inlined.
  std::optional<InlineValue> inlined(Form form) const {
    return bytes_ <= kMaxInlineCollection ? std::optional(InlineValue{form, {data_, bytes_}})
                                          : std::nullopt;
  }

  void insert(Iterator before, Pair pair, UndoLog* undo) { splice(before, 0, pair, undo); }
  void replace(Iterator at, Pair pair, UndoLog* undo) { splice(at, 1, pair, undo); }
  void erase(Iterator first, std::size_t count, UndoLog* undo) {
    splice(first, count, std::nullopt, undo);
  }
  void move_with(Mover& mover);

 private:
  // In place of the count, if the bytes are a record's. Few readers need them counted.
  static constexpr std::uint32_t kBorrowed = ~std::uint32_t{1};

  void splice(Iterator first, std::size_t count, std::optional<Pair> pair, UndoLog* undo);
  char* resize_span(std::size_t offset, std::size_t from, std::size_t to, std::size_t count);
  void reallocate(std::size_t size);

  std::uint32_t count_ = 0;  // first, for PackedOr
  std::uint32_t bytes_ = 0;
  char* data_ = nullptr;  // owned, from heap::resize, so that it can grow in place
};

}  // namespace cairn::storage
