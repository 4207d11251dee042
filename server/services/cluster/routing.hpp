#pragma once

#include <atomic>
#include <list>
#include <mutex>

#include "server/services/cluster/roster.hpp"
#include "server/services/replication/wiring.hpp"
#include "server/table/slot_map.hpp"

namespace cairn::server {

// How clients are told to reach a server.
Endpoint endpoint_of(const NodeAddress& address, EndpointType type);

// Turns the view of the cluster into the SlotMap by which requests are served or redirected.
// Any thread may call it.
class Routing {
 public:
  // While it lives, requests for these slots wait. It spares clients from being sent back and forth
  // between two servers, of which only one has heard of a change.
  class Hold {
   public:
    Hold(Routing& routing, const SlotSet& slots);
    Hold(const Hold&) = delete;
    Hold& operator=(const Hold&) = delete;
    ~Hold();

   private:
    Routing& routing_;
    std::list<SlotSet>::iterator entry_;
  };

  Routing(const ReplicationWiring& server, const Roster& roster)
      : server_(server), roster_(roster) {}

  // Call it after a change of the view, of the role or of the settings.
  void publish();
  // A primary that has just started serves nothing until this is called: see Presence::is_fresh.
  void trust_own_data();
  bool trusts_own_data() const { return trusts_own_data_; }

 private:
  static void route(SlotMap& map, const ClusterView& view, const Node& self,
                    const ClusterSettings& settings);
  void withhold(SlotMap& map, const ClusterView& view, const Node& self) const;

  const ReplicationWiring& server_;
  const Roster& roster_;
  std::atomic<bool> trusts_own_data_ = false;
  std::mutex mutex_;
  std::list<SlotSet> holds_;
};

}  // namespace cairn::server
