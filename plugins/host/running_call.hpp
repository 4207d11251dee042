#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "storage/store.hpp"

namespace cairn::plugins {

// The outermost custom command that one client is running, for PROC RUNNING and PROC KILL.
class RunningCall {
 public:
  struct Sighting {
    std::string_view name;
    std::chrono::steady_clock::duration age;
  };

  // On the client's thread, around each call. `name` must last as long as the server does.
  class Scope {
   public:
    Scope(RunningCall& call, const std::string& name)
        : call_(call), is_outermost_((call.state_.load(std::memory_order_relaxed) & kRuns) == 0) {
      if (!is_outermost_) return;
      call_.name_.store(&name, std::memory_order_release);
      call_.started_ = storage::coarse_now();
      call_.advance(kRuns);
    }
    Scope(const Scope&) = delete;
    Scope& operator=(const Scope&) = delete;
    ~Scope() {
      if (is_outermost_) call_.advance(0);
    }

   private:
    RunningCall& call_;
    bool is_outermost_;
  };

  bool is_killed() const { return (state_.load(std::memory_order_relaxed) & kKilled) != 0; }

  // Any thread may call these.
  std::optional<Sighting> look() const {
    if ((state_.load(std::memory_order_acquire) & kRuns) == 0) return std::nullopt;
    const std::chrono::steady_clock::time_point started = started_;
    return Sighting{*name_.load(), storage::coarse_now() - started};
  }
  // Returns false if no call runs. It never reaches a call that begins later.
  bool kill() {
    std::uint64_t state = state_.load();
    return (state & kRuns) != 0 && state_.compare_exchange_strong(state, state | kKilled);
  }

 private:
  static constexpr std::uint64_t kRuns = 1;
  static constexpr std::uint64_t kKilled = 2;

  // The rest of the state is a serial number.
  void advance(std::uint64_t flags) {
    const std::uint64_t next = (state_.load(std::memory_order_relaxed) | kRuns | kKilled) + 1;
    state_.store(next | flags, std::memory_order_release);
  }

  std::atomic<std::uint64_t> state_ = 0;
  std::atomic<const std::string*> name_ = nullptr;
  storage::Relaxed<std::chrono::steady_clock::time_point> started_;
};

}  // namespace cairn::plugins
