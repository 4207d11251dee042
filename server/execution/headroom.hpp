#pragma once

#include <atomic>
#include <cstddef>
#include <mutex>

namespace cairn::server {

// How far below `maxmemory` eviction aims. Evicted keys leave gaps that keys of other sizes cannot
// fill, so the process can grow while the allocated bytes do not. While it grows beyond its
// allowance, the headroom grows, up to half of the limit; otherwise it wanes.
//
// Any thread may call it.
class Headroom {
 public:
  // Before the data is loaded.
  void note_startup();

  std::size_t bytes() const { return bytes_.load(std::memory_order_relaxed); }
  void note_evicted(std::size_t bytes, std::size_t limit);
  void reset() { bytes_ = 0; }

 private:
  std::atomic<std::size_t> bytes_ = 0;
  std::atomic<std::size_t> evicted_ = 0;  // since the last look

  std::mutex mutex_;  // for what follows
  std::size_t resident_at_start_ = 0;
  std::size_t allocated_at_start_ = 0;
  std::size_t last_resident_ = 0;
};

}  // namespace cairn::server
