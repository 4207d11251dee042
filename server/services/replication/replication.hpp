#pragma once

#include <atomic>
#include <chrono>
#include <mutex>
#include <optional>
#include <thread>

#include "protocol/reply.hpp"
#include "server/services/replication/follower.hpp"
#include "server/services/replication/local_expiry.hpp"
#include "server/services/replication/replicas.hpp"
#include "server/services/replication/wiring.hpp"
#include "txn/published.hpp"

namespace cairn::server {

// The server's replication role, with REPLICAOF and FAILOVER. Owns both `replicas` (the primary
// side) and `follower` (the replica side), since a replica can have replicas of its own.
//
// The role changes with every shard locked, so no transaction spans a change of role.
//
// Any thread may call it.
class Replication {
 public:
  // The arguments of FAILOVER.
  struct Failover {
    std::optional<HostAndPort> target;  // empty: whichever replica catches up first
    std::optional<std::chrono::milliseconds> timeout;
    bool force = false;
  };

  Replication(const ReplicationWiring& server, txn::Published<Settings>& settings,
              Snapshotter& snapshotter);
  Replication(const Replication&) = delete;
  Replication& operator=(const Replication&) = delete;
  ~Replication() { stop(); }

  // Sets `replicaof`, for apply_role() to act on. Returns false if the value is unchanged.
  bool choose_primary(const std::optional<HostAndPort>& primary);
  // Becomes a primary or a replica, as `replicaof` says. May block, so the caller must hold no
  // shard's lock.
  void apply_role();
  void configure(const Settings& settings);
  void stop();

  // In a cluster
  // Follows `primary`, or with none becomes one. May block, as apply_role() does.
  void assume_role(const std::optional<HostAndPort>& primary);
  bool has_all_writes(std::string_view node_id) const;
  // Stops being a primary, and follows nobody yet. Returns false, and does not, if `successor` is
  // given and lacks a write.
  bool step_down(std::optional<std::string_view> successor);
  // From now on, serves the replicas that ask for the server with this id.
  void answer_to(std::string node_id) {
    node_id_.set(std::make_shared<std::string>(std::move(node_id)));
  }
  bool answers_to(std::string_view node_id) const { return *node_id_.get() == node_id; }

  // These throw CommandError. abort_failover() may block, as apply_role() does.
  void start_failover(const Failover& order);
  void abort_failover();
  bool is_failing_over() const { return phase_ != Phase::none; }

  void report(Report& out) const;
  Backlog& backlog() const;
  // Writes the reply of ROLE.
  void write_role(protocol::Reply& reply) const;

  Replicas replicas;
  Follower follower;

 private:
  enum class Phase : std::uint8_t { none, waiting_for_sync, in_progress };

  void take_role(const std::optional<HostAndPort>& primary);
  bool is_level(const Replica& replica) const;
  void become(bool is_replica);
  void unblock_clients() const;
  bool has_only_diverged(const Failover& order) const;
  void run_failover(const Failover& order);
  std::optional<HostAndPort> hand_over(const Failover& order, bool is_overdue);

  const ReplicationWiring& server_;
  txn::Published<Settings>& settings_;
  LocalExpiry local_expiry_{server_};
  txn::Published<std::string> node_id_;
  std::mutex role_mutex_;  // held for a whole change of role, or a whole failover

  std::mutex failover_mutex_;  // for starting and joining failover_
  std::atomic<Phase> phase_ = Phase::none;
  std::atomic<bool> aborts_ = false;
  std::thread failover_;
};

}  // namespace cairn::server
