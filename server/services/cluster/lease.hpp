#pragma once

#include <atomic>
#include <chrono>
#include <mutex>
#include <optional>
#include <string>

#include "server/services/cluster/in_sync.hpp"

namespace cairn::server {

// Keeps this server present in etcd, and says until when nobody else can take its slots over, in
// Placement::sure_until. Two things can assure that:
//
// - Its lease. A replica claims only the slots of a primary that is not present. So if the record
//   said who owns what after the lease began, it stays true for this server while the lease lasts.
// - Promises. If etcd cannot be reached, each replica that could claim them may promise not to.
//
// Either counts from before the request was sent, by this server's monotonic clock, and for a fifth
// less than it was given for.
//
// One thread calls renew(), period() and resign(). Any thread may call the rest.
class Lease {
 public:
  Lease(const ClusterParts& parts, const InSyncReplicas& replicas, const Alarm& alarm);

  // Call it every period().
  void renew();
  std::chrono::milliseconds period() const;
  // After the last request: lets a replica take over at once.
  void resign();
  // Call it after each change of the view, for a lease that somebody has revoked.
  void check_presence();

  // Changes what the others see of this server. Blocks, and throws EtcdError.
  void show(Etcd& etcd, const Presence& presence);
  // Whether the view shows this server as present under its own lease.
  bool is_present(const ClusterView& view) const;
  // The address from which this server reaches etcd. Empty until it has.
  std::string own_ip() const { return *own_ip_.get(); }

 private:
  using Clock = Placement::Clock;

  bool renew_at_etcd();
  bool enter();
  void collect_promises();
  void extend(Clock::time_point& until, Clock::time_point asked, std::chrono::milliseconds time);

  const ClusterParts& parts_;
  const InSyncReplicas& replicas_;
  Etcd etcd_;
  Etcd::Lease granted_;
  bool has_read_record_ = false;  // since the lease began
  bool has_been_sure_ = false;
  std::string last_complaint_;
  txn::Published<std::string> own_ip_;
  std::atomic<bool> is_fresh_ = true;
  std::atomic<LeaseId> entered_with_ = 0;  // the lease of its key in etcd, or 0

  std::mutex mutex_;       // for what follows, and for changing Placement::sure_until
  bool was_seen_ = false;  // the view has shown that key
  Clock::time_point leased_until_;
  Clock::time_point promised_until_;
};

}  // namespace cairn::server
