#pragma once

#include <chrono>
#include <map>
#include <mutex>
#include <set>
#include <string>

#include "server/services/cluster/parts.hpp"

namespace cairn::server {

// On a primary: keeps the topology's list of the replicas that are in sync. Only those take over by
// themselves, so it is those that must have a moved key, or promise not to take over.
//
// Any thread may call it.
class InSyncReplicas {
 public:
  using Ids = std::set<std::string, std::less<>>;

  explicit InSyncReplicas(const ClusterParts& parts) : parts_(parts) {}

  // The replicas that are on the list, or may be by now.
  Ids possible_heirs() const;
  // Adds the replicas that have caught up, and takes off those that have been gone for
  // `cluster-node-timeout`. For one thread. Throws CommandError.
  void tend();
  // Waits until each possible heir has all writes so far, or has been taken off the list for
  // lagging. Returns false if this server stops being a sure primary first.
  bool await() noexcept;

 private:
  using Clock = std::chrono::steady_clock;

  std::map<std::string, Backlog::Offset, std::less<>> acknowledged() const;
  void mark(const Ids& ids, bool is_in_sync);

  const ClusterParts& parts_;
  std::mutex marking_mutex_;                             // held while the list is changed
  std::map<std::string, Clock::time_point> gone_since_;  // only for tend()

  mutable std::mutex mutex_;
  // The replicas that will be put on the list once they have reached this offset.
  std::map<std::string, Backlog::Offset, std::less<>> joining_;
};

}  // namespace cairn::server
