#pragma once

#include <atomic>
#include <condition_variable>
#include <cstddef>
#include <memory>
#include <mutex>
#include <thread>
#include <vector>

namespace cairn::storage {

// Frees large things on a thread of its own, so that no event loop stalls over them.
//
//   reclaimer.dispose(std::move(million_element_list));
//
// Any thread may call it.
class Reclaimer {
 public:
  Reclaimer();
  Reclaimer(const Reclaimer&) = delete;
  Reclaimer& operator=(const Reclaimer&) = delete;
  ~Reclaimer();

  void dispose(std::shared_ptr<void> garbage);
  std::size_t pending() const { return pending_; }

 private:
  void run();

  std::mutex mutex_;
  std::condition_variable changed_;
  std::vector<std::shared_ptr<void>> queue_;
  std::atomic<std::size_t> pending_ = 0;
  bool stopping_ = false;
  std::thread thread_;
};

}  // namespace cairn::storage
