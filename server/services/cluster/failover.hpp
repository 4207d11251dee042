#pragma once

#include <atomic>
#include <chrono>
#include <mutex>
#include <optional>
#include <string>

#include "server/services/cluster/lease.hpp"

namespace cairn::server {

// Gives this server the role that the topology has for it, and changes roles there.
//
// - When a primary's lease has ended, each replica that is in sync bids its offset. The one that is
//   furthest ahead claims the slots. etcd grants one claim, and only while the primary is absent.
// - A primary that has restarted may have lost data, so its replicas bid as if it were absent. It
//   goes on only if none will take over.
// - For CLUSTER FAILOVER, the primary stops writing, waits for the replica, and hands over.
//
// One thread calls tend(). Any thread may call the rest.
class Failover {
 public:
  Failover(const ClusterParts& parts, Lease& lease, const Alarm& alarm);

  // Has replication follow the topology. May block.
  void assume_role();
  // Does what the view calls for. Blocks, and throws CommandError or EtcdError.
  void tend();
  // Promises not to take over from `primary` for `time`, or throws CommandError.
  void promise(std::string_view primary, std::chrono::milliseconds time);
  // Whether it has stopped being a replica without taking over, so that its keys are only copies.
  bool has_only_copies() const { return has_only_copies_; }

 private:
  using Clock = std::chrono::steady_clock;

  void resume(const ClusterView& view, const Node& self);
  void hand_over(const Node& self);
  bool let_catch_up(const Node& self, std::optional<Routing::Hold>& hold);
  void watch_primary(const ClusterView& view, const Node& self);
  bool may_bid(const Node& self, const Node& primary) const;
  static Clock::duration wait_for_better_bids(const ClusterView& view, const Node& primary,
                                              std::int64_t offset);
  void claim(const ClusterView& view, const Node& primary);

  const ClusterParts& parts_;
  Lease& lease_;
  const Alarm& alarm_;
  Etcd etcd_;
  // Whether it has had its shard's data since it started, as the primary or as a synced replica.
  bool has_had_data_ = false;
  std::atomic<bool> has_only_copies_ = false;
  std::optional<Clock::time_point> waiting_since_;  // for bids

  std::mutex mutex_;  // for what follows
  Clock::time_point promised_until_;
  bool wants_to_claim_ = false;
};

}  // namespace cairn::server
