#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <memory>
#include <span>
#include <tuple>
#include <utility>

#include "storage/key.hpp"
#include "storage/mover.hpp"
#include "storage/random.hpp"
#include "storage/relaxed.hpp"

namespace cairn::storage {

// An open-addressed hash table that owns its items. An Item has key(), and names its owning
// pointer Item::Ptr.
//
//   Record::Ptr old = table.exchange(Key("k"), Record::make("k", "v", {}));
//
// A bucket is one cache line: seven items, and a byte of each one's hash to skip the others by. An
// item whose home bucket is full goes to the next with room, and the buckets that it passes count
// it, so a search knows where to stop and removal leaves no tombstone.
//
// Homes are in the order of Key::position(), whatever the number of buckets. So the table can grow
// by half, which wastes less than doubling, and a position is a cursor that survives any resize.
//
// Callers lock. Only size(), bytes() and prefetch_bucket() may race with a writer.
template <class Item>
class Table {
  struct Bucket;

 public:
  using Ptr = typename Item::Ptr;
  static constexpr std::uint64_t kEndPosition = std::uint64_t{1} << 32;

  // Where a table's items once lay. It does not own them.
  struct Layout {
    std::unique_ptr<Bucket[]> buckets;
    std::uint32_t bucket_count = 0;
    std::uint32_t size = 0;
  };

  // What revert() needs to put every item back in its very slot, so that walks keep their order.
  struct Change {
    Ptr displaced;
    Layout before_resize;  // empty if there was none
    std::uint32_t bucket = 0;
    std::uint32_t slot = 0;
  };

  Table() = default;
  Table(const Table&) = delete;
  Table& operator=(const Table&) = delete;
  ~Table() {
    drain([](Ptr) {});
  }

  void swap(Table& other) noexcept {
    std::swap(buckets_, other.buckets_);
    std::swap(bucket_count_, other.bucket_count_);
    std::swap(size_, other.size_);
  }

  std::size_t size() const { return size_; }
  std::size_t bytes() const { return bucket_count_ * sizeof(Bucket); }

  Item* find(const Key& key) const {
    const auto [bucket, slot] = locate(key);
    return bucket != nullptr ? bucket->items[slot] : nullptr;
  }

  // The same for a key that has no name. It may find another whose hash is much alike.
  Item* find_by_hash(const Key& key) const {
    const auto [bucket, slot] =
        locate(key, [&](const Item& item) { return Key(item.key()).position() == key.position(); });
    return bucket != nullptr ? bucket->items[slot] : nullptr;
  }

  // Stores `item` under `key`, or with null removes the key. Returns what was there.
  Ptr exchange(const Key& key, Ptr item) {
    const auto [bucket, slot] = locate(key);
    if (bucket == nullptr) {
      if (item) insert(key, std::move(item));
      return nullptr;
    }
    Ptr old(std::exchange(bucket->items[slot], item.release()));
    if (bucket->items[slot] == nullptr) {
      vacate(key, *bucket, slot);
      shrink_if_sparse();
    }
    return old;
  }

  // The same as exchange(), for a key that is present or an item that is not null.
  Change exchange_revertibly(const Key& key, Ptr item) {
    if (bucket_count_ == 0) resize(1);
    auto [bucket, slot] = locate(key);
    Change change;
    if (bucket == nullptr) {
      // Growing comes second, so that revert() meets a resize first. A bucket has a slot to spare.
      std::tie(bucket, slot) = place(key, item.release());
      ++size_;
    } else {
      change.displaced.reset(std::exchange(bucket->items[slot], item.release()));
    }
    change.bucket = static_cast<std::uint32_t>(bucket - buckets().data());
    change.slot = static_cast<std::uint32_t>(slot);
    if (bucket->items[slot] == nullptr) {
      vacate(key, *bucket, slot);
      change.before_resize = shrink_if_sparse();
    } else if (size_ > bucket_count_ * kMaxPerBucket) {
      change.before_resize = grow();
    }
    return change;
  }

  // The table must be as that change left it.
  void revert(Change change) {
    if (change.before_resize.buckets) restore(std::move(change.before_resize));
    Bucket& bucket = buckets()[change.bucket];
    const Ptr added(std::exchange(bucket.items[change.slot], change.displaced.release()));
    const Item* displaced = bucket.items[change.slot];
    if (displaced == nullptr) return vacate(Key(added->key()), bucket, change.slot);
    if (!added) occupy(Key(displaced->key()), bucket, change.slot);
  }

  // Leaves the table empty without freeing any item, for a caller that has taken them over.
  Layout release() {
    Layout layout{std::unique_ptr<Bucket[]>(buckets_.get()), bucket_count_, size_};
    buckets_ = nullptr;
    bucket_count_ = size_ = 0;
    return layout;
  }
  // The reverse. Items that the table holds now must be in `layout`, or in another table.
  void restore(Layout layout) {
    release();
    buckets_ = layout.buckets.release();
    bucket_count_ = layout.bucket_count;
    size_ = layout.size;
  }

  void reserve(std::size_t items) {
    // A little more, since tables that were filled alike differ by a few percent.
    const std::size_t wanted = (items + items / 8) / kMaxPerBucket + 1;
    if (wanted > bucket_count_) resize(wanted);
  }

  // `key` must be absent.
  void insert(const Key& key, Ptr item) {
    if (size_ >= bucket_count_ * kMaxPerBucket) grow();
    place(key, item.release());
    ++size_;
  }

  template <class Visit>
  void for_each(Visit&& visit) const {
    visit_all(buckets(), [&](const Item* item) { visit(*item); });
  }

  // Hands every item to `take`, and leaves the table empty. Returns where they lay.
  template <class Take>
  Layout drain(Take&& take) {
    visit_all(buckets(), [&](Item* item) { take(Ptr(item)); });
    return release();
  }

  // Visits the items from `position` to the end of its bucket's range, and returns that end. A
  // walk from 0 to kEndPosition meets each item that was there throughout exactly once.
  template <class Visit>
  std::uint64_t scan(std::uint32_t position, Visit&& visit) const {
    if (size_ == 0) return kEndPosition;
    const std::size_t first = home(position);
    probe(first, [&](const Bucket& bucket) {
      bucket.for_each([&](const Item* item) {
        const std::uint32_t at = Key(item->key()).position();
        if (at >= position && home(at) == first) visit(*item);
      });
      return false;
    });
    return ((first + 1) * kEndPosition + bucket_count_ - 1) / bucket_count_;
  }

  // Visits each item whose position is from `first` to `last`, and some of their neighbours. That
  // spares hashing their keys.
  template <class Visit>
  void for_each_near(std::uint32_t first, std::uint32_t last, Visit&& visit) const {
    if (size_ == 0) return;
    std::size_t count = home(last) - home(first) + 1;
    for (auto index = home(last); buckets()[index].passed != 0 && count < bucket_count_; ++count)
      index = next(index);
    const auto walk = [&](auto&& step) {
      for (std::size_t index = home(first), left = count; left > 0; --left, index = next(index))
        buckets()[index].for_each(step);
    };
    walk([](const Item* item) { __builtin_prefetch(item); });
    walk([&](const Item* item) { visit(*item); });
  }

  // Offers the buckets if `index` is 0, and visits the items of that bucket. `visit` may exchange
  // its item for one with the same key. Returns the next index, or 0 at the end.
  template <class Visit>
  std::size_t move_bucket(Mover& mover, std::size_t index, Visit&& visit) {
    if (index >= bucket_count_) return 0;
    if (index == 0 && mover.wants(buckets_.get())) {
      auto* const moved = new Bucket[bucket_count_];
      std::ranges::copy(buckets(), moved);
      delete[] buckets_.get();
      buckets_ = moved;
    }
    for (const Item* item : buckets()[next(index)].items) __builtin_prefetch(item);
    buckets()[index].for_each([&](Item* item) { visit(*item); });
    return next(index);
  }

  // A uniform choice. The table must not be empty.
  const Item& random() const {
    while (true) {
      if (const Item* item = *random_slot()) return *item;
    }
  }
  // The same among the slots, vacant ones too. It reads none, so that a caller can prefetch it.
  Item* const* random_slot() const {
    const std::size_t pick = random_below(bucket_count_ * kSlots);
    return &buckets()[pick / kSlots].items[pick % kSlots];
  }

  // During a resize the address may be stale, which a prefetch does not mind.
  void prefetch_bucket(const Key& key) const {
    const auto base = reinterpret_cast<std::uintptr_t>(buckets_.get());
    // NOLINTNEXTLINE(performance-no-int-to-ptr)
    __builtin_prefetch(reinterpret_cast<void*>(base + (home(key.position()) * sizeof(Bucket))));
  }

  // For a walk that has come to `position`.
  void prefetch_ahead(std::uint32_t position) const {
    constexpr std::size_t kBucketsAhead = 4;
    if (home(position) + kBucketsAhead >= bucket_count_) return;
    for (const Item* item : buckets()[home(position) + kBucketsAhead].items)
      __builtin_prefetch(item);
  }

  // What find() will most likely give, going by the buckets alone.
  const Item* guess(const Key& key) const {
    const auto [bucket, slot] = locate(key, [](const Item&) { return true; });
    return bucket != nullptr ? bucket->items[slot] : nullptr;
  }

 private:
  static constexpr std::size_t kSlots = 7;
  static constexpr std::size_t kMaxPerBucket = 6;
  static constexpr std::uint8_t kVacant = 0;
  static constexpr std::uint8_t kLostCount = 255;  // stays so until the next resize
  static_assert(std::endian::native == std::endian::little);

  struct alignas(64) Bucket {
    std::array<std::uint8_t, kSlots> tags{};
    std::uint8_t passed = 0;  // items that found this bucket full and went on
    std::array<Item*, kSlots> items{};

    // Has the top bit of byte n set if slot n has this tag.
    std::uint64_t match(std::uint8_t tag) const {
      constexpr std::uint64_t kEachByte = 0x0001010101010101;
      constexpr std::uint64_t kLowBits = 0x7f * kEachByte;
      std::uint64_t word = 0;
      std::memcpy(&word, this, sizeof word);
      word ^= tag * kEachByte;
      return ~(((word & kLowBits) + kLowBits) | word) & (0x80 * kEachByte);
    }

    template <class Visit>
    void for_each(Visit&& visit) const {
      for (Item* item : items) {
        if (item != nullptr) visit(item);
      }
    }
  };

  static std::size_t first_slot(std::uint64_t matches) {
    return static_cast<unsigned>(std::countr_zero(matches)) / 8;
  }
  static std::uint8_t tag_of(const Key& key) { return key.tag() == kVacant ? 1 : key.tag(); }

  template <class Visit>
  static void visit_all(std::span<Bucket> buckets, Visit&& visit) {
    constexpr std::size_t kLookAhead = 3;
    for (std::size_t i = 0; i < buckets.size(); ++i) {
      if (i + kLookAhead < buckets.size()) {
        for (const Item* item : buckets[i + kLookAhead].items) __builtin_prefetch(item);
      }
      buckets[i].for_each(visit);
    }
  }

  std::span<Bucket> buckets() const { return {buckets_.get(), bucket_count_.get()}; }
  std::size_t home(std::uint64_t position) const { return position * bucket_count_ >> 32; }
  std::size_t next(std::size_t index) const { return index + 1 == bucket_count_ ? 0 : index + 1; }

  // Shows `done` each bucket that can hold an item whose home is `index`, until it returns true.
  template <class Done>
  [[gnu::always_inline]] void probe(std::size_t index, Done&& done) const {
    Bucket* const all = buckets_;
    if (all == nullptr) return;
    const std::size_t first = index;
    while (!done(all[index]) && all[index].passed != 0) {
      index = next(index);
      if (index == first) return;
    }
  }

  std::pair<Bucket*, std::size_t> locate(const Key& key) const {
    return locate(key, [&](const Item& item) { return same_name(item.key(), key.name); });
  }

  template <class IsIt>
  [[gnu::always_inline]] std::pair<Bucket*, std::size_t> locate(const Key& key,
                                                                const IsIt& is_it) const {
    std::pair<Bucket*, std::size_t> found{};
    probe(home(key.position()), [&](Bucket& bucket) {
      for (auto matches = bucket.match(tag_of(key)); matches != 0; matches &= matches - 1) {
        if (is_it(*bucket.items[first_slot(matches)])) {
          found = {&bucket, first_slot(matches)};
          return true;
        }
      }
      return false;
    });
    return found;
  }

  std::pair<Bucket*, std::size_t> place(const Key& key, Item* item) {
    for (std::size_t index = home(key.position());; index = next(index)) {
      Bucket& bucket = buckets()[index];
      if (const std::uint64_t vacant = bucket.match(kVacant)) {
        bucket.tags[first_slot(vacant)] = tag_of(key);
        bucket.items[first_slot(vacant)] = item;
        return {&bucket, first_slot(vacant)};
      }
      if (bucket.passed != kLostCount) ++bucket.passed;
    }
  }

  void vacate(const Key& key, Bucket& bucket, std::size_t slot) {
    bucket.tags[slot] = kVacant;
    for (auto index = home(key.position()); &buckets()[index] != &bucket; index = next(index)) {
      if (buckets()[index].passed != kLostCount) --buckets()[index].passed;
    }
    --size_;
  }

  // The reverse of vacate().
  void occupy(const Key& key, Bucket& bucket, std::size_t slot) {
    bucket.tags[slot] = tag_of(key);
    for (auto index = home(key.position()); &buckets()[index] != &bucket; index = next(index)) {
      if (buckets()[index].passed != kLostCount) ++buckets()[index].passed;
    }
    ++size_;
  }

  // These three return the layout that they have replaced, if any.
  Layout grow() { return resize(bucket_count_ + bucket_count_ / 2 + 1); }
  Layout shrink_if_sparse() {
    return bucket_count_ > 1 && size_ < bucket_count_ ? resize(bucket_count_ / 3 + 1) : Layout();
  }
  Layout resize(std::size_t bucket_count) {
    const std::span<Bucket> old = buckets();
    buckets_ = new Bucket[bucket_count];
    bucket_count_ = static_cast<std::uint32_t>(bucket_count);
    visit_all(old, [&](Item* item) { place(Key(item->key()), item); });
    return {std::unique_ptr<Bucket[]>(old.data()), static_cast<std::uint32_t>(old.size()), size_};
  }

  Relaxed<Bucket*> buckets_;  // owned
  Relaxed<std::uint32_t> bucket_count_;
  Relaxed<std::uint32_t> size_;
};

}  // namespace cairn::storage
