#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "storage/key.hpp"
#include "storage/per_thread.hpp"
#include "storage/shard_set.hpp"

namespace cairn::storage {

// How many committed keys each database has, and which shards have any, known without a shard's
// lock. Each thread keeps a tally of what its commits have changed, so that writers share nothing.
//
//   tally.begin();
//   tally.add(db, shard, {.before = 0, .after = 1});
//   tally.end();
//
// Any thread may call it.
class KeyCounts {
 public:
  // Of one shard's part of a database, in keys.
  struct Resize {
    std::uint32_t before;
    std::uint32_t after;
  };

  // Belongs to one thread. A reader sees all that is added between begin() and end(), or none.
  // Calling either of those twice in a row changes nothing.
  class Tally {
   public:
    explicit Tally(std::size_t databases) : changes_(databases) {}

    void begin() { advance(version_, 1 - (version_.load(std::memory_order_relaxed) & 1)); }
    void add(Db db, std::size_t shard, Resize size) {
      advance(changes_[db].keys, std::int64_t{size.after} - size.before);
      if ((size.before == 0) == (size.after == 0)) return;
      std::atomic<std::uint64_t>& word = changes_[db].flips[shard / ShardSet::kWordBits];
      const std::uint64_t bit = std::uint64_t{1} << (shard % ShardSet::kWordBits);
      word.store(word.load(std::memory_order_relaxed) ^ bit, std::memory_order_release);
    }
    void end() { advance(version_, version_.load(std::memory_order_relaxed) & 1); }

   private:
    friend class KeyCounts;

    struct Changes {
      std::atomic<std::int64_t> keys;
      // A shard's bit flips as it gets its first key or loses its last. So it has keys if its bit
      // is set in an odd number of tallies.
      std::array<std::atomic<std::uint64_t>, ShardSet::kWords> flips;
    };

    static void advance(std::atomic<std::int64_t>& count, std::int64_t by) {
      count.store(count.load(std::memory_order_relaxed) + by, std::memory_order_release);
    }

    std::atomic<std::int64_t> version_ = 0;  // odd between begin() and end()
    std::vector<Changes> changes_;
  };

  explicit KeyCounts(std::size_t databases) : databases_(databases) {}

  PerThread<Tally>::Lease take_tally() { return tallies_.take(databases_); }
  // Each is true of one moment, or nothing if commits kept coming between the looks at the tallies.
  std::optional<std::size_t> of(Db db) const;
  std::optional<ShardSet> occupied(Db db) const;

 private:
  template <class Sum, class Add>
  std::optional<Sum> sum(Db db, const Add& add) const;

  std::size_t databases_;
  PerThread<Tally> tallies_;
};

}  // namespace cairn::storage
