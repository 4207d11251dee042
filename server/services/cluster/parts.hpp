#pragma once

#include "server/services/cluster/peers.hpp"
#include "server/services/cluster/roster.hpp"
#include "server/services/cluster/routing.hpp"
#include "server/services/replication/replication.hpp"

namespace cairn::server {

// What the lease, the in-sync set and the failover all work with.
struct ClusterParts {
  std::chrono::seconds lease_time() const { return server.settings.get()->cluster.lease_time(); }
  // How long to wait for a replica that is gone: about `cluster-node-timeout`.
  std::chrono::seconds patience() const { return 3 * lease_time(); }
  bool has_lease() const { return Placement::Clock::now() < server.placement.sure_until.load(); }

  const ReplicationWiring& server;
  Replication& replication;
  Roster& roster;
  Routing& routing;
  Peers& peers;
};

}  // namespace cairn::server
