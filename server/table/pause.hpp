#pragma once

#include <algorithm>
#include <chrono>
#include <mutex>

#include "server/table/gate.hpp"

namespace cairn::server {

// The state of CLIENT PAUSE. As in Redis, overlapping pauses end at the latest deadline, and the
// strictest mode applies. Any thread may call it.
class Pause {
 public:
  explicit Pause(Gate& gate) : gate_(gate) {}

  void begin(Gate::Conditions condition, std::chrono::milliseconds length) {
    const std::lock_guard lock(mutex_);
    until_ = std::max(until_, Clock::now() + length);
    gate_.set(condition);
  }

  void end() {
    const std::lock_guard lock(mutex_);
    until_ = {};
    gate_.lift(Gate::kPaused);
  }

  // Zero if there is no pause.
  std::chrono::milliseconds time_left() const {
    const std::lock_guard lock(mutex_);
    const Clock::time_point now = Clock::now();
    return std::chrono::ceil<std::chrono::milliseconds>(std::max(until_, now) - now);
  }

  // Lifts the pause once its deadline has passed. The server calls it periodically.
  void tend() {
    const std::lock_guard lock(mutex_);
    if (gate_.has(Gate::kPaused) && Clock::now() >= until_) gate_.lift(Gate::kPaused);
  }

 private:
  using Clock = std::chrono::steady_clock;

  Gate& gate_;
  mutable std::mutex mutex_;
  Clock::time_point until_;
};

}  // namespace cairn::server
