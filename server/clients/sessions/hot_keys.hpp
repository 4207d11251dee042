#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <memory>
#include <mutex>
#include <optional>

#include "protocol/heap.hpp"
#include "protocol/words.hpp"
#include "server/stats/heaviest_keys.hpp"
#include "server/table/gate.hpp"

namespace cairn::server {

// The state of HOTKEYS: a survey of which keys take the most time and the most network traffic.
//
//   hot_keys.start({.by_time = true});
//   hot_keys.note(row, words, {time, bytes});  // for each command, while Gate::kSeeksHotKeys holds
//
// Any thread may call it.
class HotKeys {
 public:
  struct Plan {
    bool by_time = false;
    bool by_bytes = false;
    std::size_t count = 10;                        // how many keys to report
    std::optional<std::chrono::seconds> duration;  // without one, until stop()
    std::uint64_t sample_ratio = 1;                // one command in so many is put down to its keys
  };

  // What a command took, or several together.
  struct Cost {
    std::uint64_t nanoseconds = 0;
    std::uint64_t bytes = 0;  // of the request and the reply
  };

  // The CPU time of the whole process.
  struct CpuTime {
    std::chrono::milliseconds user{};
    std::chrono::milliseconds system{};
  };

  struct Findings {
    Plan plan;
    bool is_active = false;
    std::chrono::system_clock::time_point started;
    std::chrono::milliseconds length{};
    CpuTime cpu;
    Cost all;  // of the commands that have keys, sampled or not
    std::uint64_t sampled_bytes = 0;
    HeaviestKeys::Ranking by_nanoseconds;
    HeaviestKeys::Ranking by_bytes;
  };

  explicit HotKeys(Gate& gate);
  HotKeys(const HotKeys&) = delete;
  HotKeys& operator=(const HotKeys&) = delete;
  ~HotKeys();

  // Replaces the findings of the last survey. Returns false, and does nothing, if one is running.
  bool start(const Plan& plan);
  // Keeps the findings. Returns false if no survey is running.
  bool stop();
  // Frees the findings. Returns false, and does nothing, if a survey is running.
  bool reset();
  // Stops a survey whose duration has passed. The server calls it periodically.
  void tend();

  // Shares the cost evenly among the request's keys. A request without keys is ignored.
  void note(const Command& row, protocol::Words request, Cost cost);

  // Both are empty before the first survey, and after reset().
  std::optional<bool> is_active() const;
  std::optional<Findings> findings() const;

 private:
  struct Survey;

  bool is_running() const { return gate_.has(Gate::kSeeksHotKeys); }
  void finish();

  Gate& gate_;
  // These are atomic so that a command that is not sampled takes no lock.
  std::atomic<std::uint64_t> sample_ratio_ = 1;
  std::atomic<std::uint64_t> all_nanoseconds_ = 0;
  std::atomic<std::uint64_t> all_bytes_ = 0;
  mutable std::mutex mutex_;  // guards survey_, and changes to the gate's condition
  heap::Overhead memory_;     // what survey_ has allocated
  std::unique_ptr<Survey> survey_;
};

}  // namespace cairn::server
