#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <functional>
#include <mutex>
#include <string>
#include <vector>

#include "protocol/error.hpp"
#include "server/commands/command.hpp"

namespace cairn::server {

// The states of the server in which some requests are refused, or have to wait. Usually there is
// none, and a request pays one load to find that out.
//
//   gate.set(Gate::kSaveFailed, "MISCONF ...");
//   gate.enforce(gate.conditions() & Gate::barring(row.flags));
//
// Any thread may call it.
class Gate {
 public:
  using Conditions = std::uint32_t;

  // These refuse, and the first that holds gives the error.
  static constexpr Conditions kLoadingData = 1U << 0;
  static constexpr Conditions kLogFailed = 1U << 1;
  static constexpr Conditions kSaveFailed = 1U << 2;
  static constexpr Conditions kOutOfMemory = 1U << 3;
  static constexpr Conditions kScriptOnlyReads = 1U << 8;  // of one request, and not of the server
  static constexpr Conditions kScriptBusy = 1U << 9;       // refuses only to wait for a lock
  // These delay.
  static constexpr Conditions kLogCongested = 1U << 16;
  static constexpr Conditions kSnapshotCongested = 1U << 17;
  static constexpr Conditions kClosing = 1U << 18;

  static constexpr Conditions kMemory = kOutOfMemory;
  static constexpr Conditions kRefusing = 0xffff;
  static constexpr Conditions kDiskFailed = kLogFailed | kSaveFailed;
  static constexpr Conditions kStopsExpiry = kLoadingData | kLogFailed;

  Gate();

  // The conditions that stop a command with these flags.
  static Conditions barring(Flags flags);

  Conditions conditions() const { return conditions_.load(std::memory_order_acquire); }
  bool has(Conditions any) const { return (conditions() & any) != 0; }
  void set(Conditions condition, std::string error = {});
  void lift(Conditions condition);
  void set_if(bool holds, Conditions condition, std::string error = {}) {
    holds ? set(condition, std::move(error)) : lift(condition);
  }

  // Throws CommandError or txn::Park, unless `met` is empty.
  void enforce(Conditions met) const;
  std::string error(Conditions met) const;
  // Calls `wake` once, on any thread, when `met` may be over. That can be at once.
  void park(Conditions met, std::function<void()> wake);

 private:
  std::atomic<Conditions> conditions_ = 0;
  mutable std::mutex mutex_;  // for what follows, and for changing the conditions
  std::array<std::string, 32> errors_;
  std::vector<std::function<void()>> parked_;
};

}  // namespace cairn::server
