#pragma once

#include <atomic>
#include <cstdint>
#include <list>
#include <map>
#include <memory>
#include <mutex>
#include <string_view>

#include "protocol/heap.hpp"
#include "server/services/scripting/script.hpp"

namespace cairn::server {

// A script in the shared cache. Threads run their own compiled copies without locking the cache,
// and communicate with it only through the two atomic flags.
struct CachedScript : Script {
  using Script::Script;

  // The bytes charged to a cache: the source, and an estimate for the compiled copy.
  std::size_t weight() const { return source.size() + 1024; }
  void note_use() const {
    if (!was_used.load(std::memory_order_relaxed)) was_used.store(true, std::memory_order_relaxed);
  }

  mutable std::atomic<bool> was_used = false;    // since eviction last gave it a second chance
  mutable std::atomic<bool> is_evicted = false;  // evicted or flushed: drop compiled copies
  heap::Overhead memory;  // this object's, which may outlive its entry in the cache
};

// The scripts that EVALSHA can name. Those from SCRIPT LOAD are *kept* until SCRIPT FLUSH, and
// those from EVAL may be evicted. Any thread may call it.
class ScriptCache {
 public:
  using Entry = std::shared_ptr<const CachedScript>;

  // Throws CommandError for a bad shebang.
  static Entry make(std::string_view source);
  // The budget in bytes for scripts from EVAL.
  static std::size_t room_for_eval(std::size_t maxmemory);

  // For EVAL. Programs that put their data in the source would fill any cache, so this evicts the
  // oldest EVAL scripts not recently used, to stay within `room`. Returns the cached entry, which
  // is an earlier one if the source was cached already.
  Entry add(const Entry& script, std::size_t room);
  // For SCRIPT LOAD: keeps `script` until clear(). Throws CommandError if there is no room.
  void keep(const Entry& script);
  // In any letter case. Null if there is none.
  Entry find(std::string_view digest) const;
  void shrink_to(std::size_t room);
  void clear();

  // Incremented by clear(), which tells threads to free their compiled copies.
  std::uint64_t generation() const { return generation_.load(std::memory_order_acquire); }
  std::size_t size() const;
  std::size_t bytes() const { return kept_bytes_ + evictable_bytes_; }
  std::size_t kept_bytes() const { return kept_bytes_; }

  std::atomic<std::uint64_t> evicted = 0;  // scripts that have gone to make room, for INFO

 private:
  using Queue = std::list<const CachedScript*>;

  struct Slot {
    Entry script;
    Queue::iterator place;  // in evictable_, or evictable_.end() for a kept script
  };

  void evict_down_to(std::size_t bytes);

  std::atomic<std::uint64_t> generation_ = 0;
  std::atomic<std::size_t> kept_bytes_ = 0;
  std::atomic<std::size_t> evictable_bytes_ = 0;
  heap::Overhead memory_;  // the memory of by_digest_ and evictable_
  mutable std::mutex mutex_;
  std::map<std::string_view, Slot> by_digest_;
  Queue evictable_;  // the scripts from EVAL, oldest first
};

}  // namespace cairn::server
