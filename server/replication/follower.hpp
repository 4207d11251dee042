#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <memory>
#include <mutex>
#include <optional>
#include <thread>

#include "server/config/settings.hpp"

namespace cairn::server {

struct Engine;
class Replayer;
class Uplink;

// Keeps this server a copy of its primary, on a thread of its own: connects, syncs, applies the
// stream, and after any failure tries again. Any thread may call it.
class Follower {
 public:
  enum class State : std::uint8_t { connect, handshake, sync, connected };

  struct Status {
    std::optional<HostAndPort> primary;
    State state = State::connect;
    std::uint64_t failures = 0;                                       // since follow()
    std::optional<std::chrono::steady_clock::time_point> down_since;  // none if it never was up
    std::chrono::steady_clock::time_point last_input;
  };

  explicit Follower(const Engine& engine);
  Follower(const Follower&) = delete;
  Follower& operator=(const Follower&) = delete;
  ~Follower();

  // Once it returns, nothing more from the last primary is applied. The caller holds no shard's
  // lock. With `takes_over`, the first attempt asks the new one to become the primary.
  void follow(std::optional<HostAndPort> primary, bool takes_over = false);
  void stop();

  Status status() const;
  // Refuses reads, or stops doing so, as `replica-serve-stale-data` asks.
  void set_gate(const Settings& settings) const;

  std::atomic<std::uint64_t> failed_commands = 0;

 private:
  void work();
  void set_state(const Uplink& uplink, State state);

  const Engine& engine_;
  std::unique_ptr<Replayer> replayer_;  // the thread's

  mutable std::mutex mutex_;  // for what follows
  std::condition_variable changed_;
  Status status_;
  std::shared_ptr<Uplink> uplink_;  // null between attempts
  bool takes_over_ = false;
  bool is_new_ = false;
  bool is_paused_ = false;  // while the last attempt is being cancelled
  bool stopping_ = false;
  std::thread thread_;
};

}  // namespace cairn::server
