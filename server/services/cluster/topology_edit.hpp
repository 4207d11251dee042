#pragma once

#include <string>
#include <string_view>

#include "server/services/cluster/topology.hpp"

namespace cairn::server {

// The changes that one server makes to the topology. Each leaves it consistent, or throws
// CommandError, with Redis's message where Redis has one. What depends on keys or leases is for the
// caller to check.
class TopologyEdit {
 public:
  TopologyEdit(Topology& topology, std::string_view own_id) : topology_(topology), id_(own_id) {}

  const Topology& topology() const { return topology_; }
  Node& self();
  // A server of this cluster.
  Node& member(std::string_view id, std::string_view if_unknown = "ERR Unknown node");

  // Adds this server, alone, unless it is there.
  void enter(const NodeAddress& address);
  void meet(std::string_view other);
  void forget(std::string_view other);
  // Leaves the cluster, and gives up all slots.
  void reset();
  void replicate(std::string_view primary);
  // Puts a replica in its primary's place.
  void promote(std::string_view replica);
  void bump_epoch(Node& node) { node.epoch = topology_.highest_epoch(node) + 1; }

  void add_slots(const SlotSet& slots);
  void delete_slots(const SlotSet& slots);
  void start_migrating(Slot slot, std::string_view target);
  void start_importing(Slot slot, std::string_view source);
  void stop_moving(Slot slot);
  void assign(Slot slot, std::string_view owner);

 private:
  Node& other_primary(std::string_view id, std::string_view if_unknown);
  void require_primary(const char* error);
  void drop_references_to(const std::string& id);

  Topology& topology_;
  std::string id_;
};

}  // namespace cairn::server
