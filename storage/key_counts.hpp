#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "storage/key.hpp"
#include "storage/per_thread.hpp"

namespace cairn::storage {

// How many committed keys each database has, known without any shard's lock. Each thread keeps a
// tally of the keys that its commits have added and removed, so that writers share nothing.
//
//   tally.begin();
//   tally.add(db, 1);
//   tally.end();
//
// Any thread may call it.
class KeyCounts {
 public:
  // Belongs to one thread. A reader sees all that is added between begin() and end(), or none.
  class Tally {
   public:
    explicit Tally(std::size_t databases) : keys_(databases) {}

    void begin() { advance(version_, 1); }
    void add(Db db, std::int64_t keys) { advance(keys_[db], keys); }
    void end() { advance(version_, 1); }

   private:
    friend class KeyCounts;

    static void advance(std::atomic<std::int64_t>& count, std::int64_t by) {
      count.store(count.load(std::memory_order_relaxed) + by, std::memory_order_release);
    }

    std::atomic<std::int64_t> version_ = 0;  // odd between begin() and end()
    std::vector<std::atomic<std::int64_t>> keys_;
  };

  explicit KeyCounts(std::size_t databases) : databases_(databases) {}

  PerThread<Tally>::Lease take_tally() { return tallies_.take(databases_); }
  // The count at one moment. Nothing if commits kept coming between the looks at the tallies.
  std::optional<std::size_t> of(Db db) const;

 private:
  std::size_t databases_;
  PerThread<Tally> tallies_;
};

}  // namespace cairn::storage
