#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <thread>

#include "server/config/settings.hpp"
#include "server/services/replication/registration_check.hpp"
#include "server/services/replication/wiring.hpp"

namespace cairn::server {

class Replayer;
class Uplink;

// The replica side of replication. On a thread of its own, it connects to the primary, syncs,
// applies the replication stream, and reconnects after any failure.
//
// If a command from the primary fails here, the replica has *diverged*. It discards its replication
// ID and offset, and acknowledges nothing more until a full sync. A full sync is costly for the
// primary, so each one that does not help is followed by a longer pause.
//
// Any thread may call it.
class Follower {
 public:
  enum class State : std::uint8_t { connect, handshake, sync, connected };

  struct Status {
    std::optional<HostAndPort> primary;
    State state = State::connect;
    std::uint64_t failures = 0;  // connections that have ended since follow()
    std::optional<std::chrono::steady_clock::time_point> down_since;  // empty if never connected
    std::chrono::steady_clock::time_point last_input;
    std::string link_error;  // why the last attempt ended; empty while the link is up
    std::string divergence;  // the first failed command's error; empty unless diverged
    std::optional<std::string> registrations;  // see RegistrationCheck::difference
    std::uint64_t failed_syncs = 0;            // consecutive full syncs that failed
    std::chrono::steady_clock::time_point next_attempt;
  };

  explicit Follower(const ReplicationWiring& server);
  Follower(const Follower&) = delete;
  Follower& operator=(const Follower&) = delete;
  ~Follower();

  // Switches to `primary`, or stops following if it is empty. Once this returns, nothing more from
  // the previous primary is applied. The caller must hold no shard's lock. Only the first attempt
  // is a takeover.
  void follow(std::optional<HostAndPort> primary, Takeover takeover = Takeover::none);
  void stop();

  // Call on promotion to primary, whose data is correct by definition.
  void forget_divergence();

  Status status() const;
  // Applies `replica-serve-stale-data`: sets or lifts the MASTERDOWN error, for while the link is
  // down or the replica has diverged.
  void set_gate(const Settings& settings) const;

  std::atomic<std::uint64_t> failed_commands = 0;  // INFO's unexpected_error_replies

 private:
  using Clock = std::chrono::steady_clock;

  void work();
  Clock::duration attempt(const std::shared_ptr<Uplink>& uplink, Takeover takeover);
  void note_failure(const Uplink& uplink, std::string_view cause);
  Clock::time_point note_failed_command(std::string_view error);
  void set_state(const Uplink& uplink, State state);

  const ReplicationWiring& server_;
  std::unique_ptr<Replayer> replayer_;  // used only by thread_
  RegistrationCheck registrations_{server_};

  mutable std::mutex mutex_;  // for what follows
  std::condition_variable changed_;
  Status status_;
  std::shared_ptr<Uplink> uplink_;  // null between attempts
  // Successful full syncs since the last partial resync, or since the link last stayed healthy for
  // kLongestPause. Decides the back-off.
  std::uint64_t recent_syncs_ = 0;
  Clock::time_point connected_at_;
  Takeover takeover_ = Takeover::none;
  bool is_new_ = false;     // follow() has been called since the last attempt began
  bool is_paused_ = false;  // while the last attempt is being cancelled
  bool stopping_ = false;
  std::thread thread_;
};

}  // namespace cairn::server
