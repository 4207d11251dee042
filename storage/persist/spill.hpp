#pragma once

#include <atomic>
#include <cstddef>
#include <deque>
#include <functional>
#include <memory>
#include <mutex>
#include <string>

#include "protocol/heap.hpp"
#include "storage/persist/rdb_file.hpp"
#include "storage/persist/rdb_frozen.hpp"

namespace cairn::storage {

// The keys that wait to go into a snapshot out of turn: small ones encoded, and large ones frozen.
// Any thread may call it.
class Spill {
 public:
  struct Large {
    Db db = 0;
    Record::Ptr record;  // its own, which keeps the value alive whatever becomes of the key
    std::size_t bytes = 0;
    rdb::TypeId form;  // chosen when it was frozen
    std::unique_ptr<rdb::FrozenValue> frozen;
  };

  // `congested` is told when small keys pile up, so that writers should wait, and when that ends.
  Spill(rdb::Keys keys, std::function<void(bool)> congested)
      : keys_(std::move(keys)), congested_(std::move(congested)) {}

  // These two are called under the key's lock. The first takes only a value that is large.
  bool freeze(Db db, const Record& record);
  void add(Db db, const Record& record) noexcept;

  // For the snapshot's thread
  // A run of small keys, or nothing. Throws if one was lost for want of memory.
  std::string take(std::size_t at_least);
  // The oldest large key or null, which stays until drop_large(). Small ones cannot go out in the
  // midst of it, so meanwhile they cause no congestion.
  Large* start_large();
  void drop_large();
  // Counts the large values that only the snapshot still holds as overhead.
  void count_orphans();
  // From now on it takes nothing, but the large keys are still to be dropped.
  void end();
  bool has_ended() const { return has_ended_; }

 private:
  bool freeze_locked(Db db, const Record& record);
  void report();

  std::mutex mutex_;
  std::atomic<bool> has_ended_ = false;
  rdb::Keys keys_;
  std::deque<std::string> runs_;  // that are complete
  std::size_t run_bytes_ = 0;
  std::deque<Large> large_;
  bool is_in_large_ = false;
  std::size_t allowance_ = 0;  // what is left of the pile that grew during the last one
  heap::Overhead small_memory_;
  heap::Overhead orphan_memory_;
  std::function<void(bool)> congested_;
  bool is_congested_ = false;
};

}  // namespace cairn::storage
