#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <functional>
#include <mutex>
#include <string>
#include <vector>

#include "protocol/error.hpp"
#include "server/table/command.hpp"

namespace cairn::server {

// The conditions of the server, such as loading or a failed disk, under which some requests are
// refused or have to wait. Usually none holds, and a request pays one atomic load to find that out.
//
//   gate.set(Gate::kSaveFailed, "MISCONF ...");
//   gate.enforce(gate.conditions() & Gate::barring(row.flags));
//
// Any thread may call it.
class Gate {
 public:
  using Conditions = std::uint32_t;

  // Conditions that refuse a request. If several hold, the lowest bit gives the error.
  static constexpr Conditions kLoadingData = 1U << 0;
  static constexpr Conditions kReadOnlyReplica = 1U << 1;
  static constexpr Conditions kLogFailed = 1U << 2;
  static constexpr Conditions kSaveFailed = 1U << 3;
  static constexpr Conditions kTooFewReplicas = 1U << 4;
  static constexpr Conditions kPrimaryDown = 1U << 5;
  // These also refuse, but are set for one request, in Request::conditions, and never in the gate.
  static constexpr Conditions kOutOfMemory = 1U << 8;
  static constexpr Conditions kScriptOnlyReads = 1U << 9;
  static constexpr Conditions kReplicaOrMonitor = 1U << 10;  // the client is a replica or a monitor
  // A script has run for too long. Refuses, with BUSY, only a request that must wait for a lock.
  static constexpr Conditions kScriptBusy = 1U << 11;
  // Conditions that park a request until they are lifted.
  static constexpr Conditions kLogCongested = 1U << 16;
  static constexpr Conditions kSnapshotCongested = 1U << 17;
  static constexpr Conditions kClosing = 1U << 18;  // the server is shutting down
  static constexpr Conditions kWritesPaused = 1U << 19;
  static constexpr Conditions kAllPaused = 1U << 20;
  static constexpr Conditions kFailingOver = 1U << 21;
  static constexpr Conditions kSlotsHeld = 1U << 22;  // parks only the requests for those slots
  // Conditions that stop no request by themselves, but turn extra checks or work on or off.
  static constexpr Conditions kRestricted = 1U << 24;       // ACL rules limit the request's user
  static constexpr Conditions kMemoryLimited = 1U << 25;    // nested commands check maxmemory
  static constexpr Conditions kMonitored = 1U << 26;        // a client has sent MONITOR
  static constexpr Conditions kIsReplica = 1U << 27;        // this server is a replica
  static constexpr Conditions kActiveExpireOff = 1U << 28;  // DEBUG SET-ACTIVE-EXPIRE 0
  static constexpr Conditions kSeeksHotKeys = 1U << 29;     // from HOTKEYS START until its end

  static constexpr Conditions kRefusing = 0xffff;
  static constexpr Conditions kMemory = kOutOfMemory | kMemoryLimited;
  static constexpr Conditions kDiskFailed = kLogFailed | kSaveFailed;
  static constexpr Conditions kPaused = kWritesPaused | kAllPaused;
  static constexpr Conditions kAnyPause = kPaused | kFailingOver | kClosing;
  static constexpr Conditions kStopsEviction =
      kLoadingData | kLogFailed | kPaused | kFailingOver | kClosing;
  static constexpr Conditions kStopsExpiry = kStopsEviction | kIsReplica;

  Gate();

  // The conditions that stop a command with these flags.
  static constexpr Conditions barring(Flags flags) {
    const auto when = [](bool holds, Conditions bars) { return holds ? bars : 0; };
    const bool writes = (flags & kWrite) != 0;
    const bool publishes = (flags & (kPubSub | kFast)) == (kPubSub | kFast);
    // A script or procedure is refused write by write, but can be parked only before it starts.
    const bool may_write =
        writes || (flags & (kContainer | kReadOnly | kNeverQueued)) == kContainer;
    return when((flags & kLoading) == 0, kLoadingData) | when((flags & kStale) == 0, kPrimaryDown) |
           when((flags & kUnpaused) == 0, kAllPaused) |
           when((flags & kDenyOom) != 0, kOutOfMemory) |
           when(writes, kReadOnlyReplica | kDiskFailed | kTooFewReplicas) |
           when(writes || publishes, kScriptOnlyReads) |
           when(may_write, kLogCongested | kSnapshotCongested) |
           when(may_write || publishes, kWritesPaused | kFailingOver | kClosing) |
           when(may_write || publishes || (flags & kReadOnly) != 0, kReplicaOrMonitor);
  }

  Conditions conditions() const { return conditions_.load(std::memory_order_acquire); }
  bool has(Conditions any) const { return (conditions() & any) != 0; }
  // `condition` is a single bit. `error` is the reply to the requests that it refuses.
  void set(Conditions condition, std::string error = {});
  void lift(Conditions condition);
  void set_if(bool holds, Conditions condition, std::string error = {}) {
    holds ? set(condition, std::move(error)) : lift(condition);
  }

  // Returns the error if a condition in `met` refuses, or else throws txn::Park unless `met` is 0.
  [[nodiscard]] protocol::Failure check(Conditions met) const;
  void enforce(Conditions met) const { protocol::throw_if(check(met)); }
  std::string error(Conditions met) const;
  // Calls `wake` once, on any thread: at once if nothing in `met` holds, or else when any condition
  // is next lifted. The caller must then check again.
  void park(Conditions met, std::function<void()> wake);

 private:
  std::atomic<Conditions> conditions_ = 0;
  mutable std::mutex mutex_;  // guards the members below, and changes to conditions_
  std::array<std::string, 32> errors_;
  std::vector<std::function<void()>> parked_;
};

}  // namespace cairn::server
