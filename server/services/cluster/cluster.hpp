#pragma once

#include <array>
#include <chrono>
#include <condition_variable>
#include <memory>
#include <mutex>
#include <optional>
#include <thread>
#include <vector>

#include "server/services/cluster/failover.hpp"
#include "storage/persist/directory.hpp"

namespace cairn::server {

class Replayer;

// This server's part in a cluster. Clients see Redis Cluster's protocol, but the servers neither
// gossip nor vote: etcd decides.
//
// - The Roster has etcd's record of which server owns what. Routing turns that into the map that
//   the SlotGuard checks each request against.
// - A slot changes hands only by a write of its owner's, or while that owner has no Lease. So a
//   server that has heard no news for a while still knows what it owns.
// - The Failover changes roles.
//
// Three threads keep these going: one follows etcd, one renews the lease, and one does whatever may
// take long. Without `cluster-etcd` the topology is fixed, and there are none.
//
// Any thread may call it.
class Cluster {
 public:
  Cluster(const ReplicationWiring& wiring, Replication& its_replication,
          storage::Directory& directory);
  Cluster(const Cluster&) = delete;
  Cluster& operator=(const Cluster&) = delete;
  ~Cluster();

  // Before the data is loaded: takes the role of the last run. Throws std::runtime_error.
  void open();
  // After that. It gives etcd a moment, so that a server which says that it is ready usually is.
  void start();
  // After the last request.
  void stop();

  bool has_etcd() const { return failover_.has_value(); }
  // This server's address, as far as it is known.
  NodeAddress own_address() const;
  // Why this server serves no keys. Empty if it does.
  std::string outage() const;
  void broadcast(std::string_view channel, std::string_view message) noexcept {
    peers.broadcast(channel, message);
  }
  // See InSyncReplicas::await().
  bool await_replicas() noexcept { return in_sync_.await(); }
  // Writes the topology to its file, unless it is there. Throws std::system_error.
  void save();
  // Only with etcd.
  Failover& failover() { return failover_.value(); }  // NOLINT(bugprone-unchecked-optional-access)

  const ReplicationWiring& server;
  Replication& replication;
  // Where CLUSTER GETKEYSINSLOT last found each slot's first key: see Keyspace::for_each_in_slot().
  std::array<storage::Relaxed<std::uint32_t>, storage::kSlotCount> listing_positions;

 private:
  const Alarm alarm_;  // ends every wait, when the server stops

 public:
  Roster roster;
  Routing routing{server, roster};
  Peers peers{server, roster, alarm_};

 private:
  void stand_alone();
  void on_view_change();
  void wake();
  // Returns false once the server is stopping.
  bool rest(std::chrono::milliseconds time) const { return !alarm_.rings_within(time); }
  void follow_etcd();
  void keep_lease();
  void steer();
  void enter_topology();
  void review_clients(Replayer& replayer);
  void save_if_due(std::chrono::steady_clock::time_point now);

  storage::Directory& directory_;
  const ClusterParts parts_{server, replication, roster, routing, peers};
  InSyncReplicas in_sync_{parts_};
  std::optional<Lease> lease_;
  std::optional<Failover> failover_;
  std::vector<std::thread> threads_;

  // Only steer() uses these.
  std::shared_ptr<const SlotMap> reviewed_;
  bool had_lease_ = false;
  std::chrono::steady_clock::time_point next_save_;
  std::string last_complaint_;

  std::mutex file_mutex_;
  std::uint64_t saved_version_ = 0;

  std::mutex mutex_;
  std::condition_variable woken_;
  bool has_news_ = false;
};

}  // namespace cairn::server
