#pragma once

#include <bitset>
#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "storage/slot.hpp"

namespace cairn::server {

using storage::Slot;
using SlotSet = std::bitset<storage::kSlotCount>;

// The first and the last slot of each run.
std::vector<std::pair<Slot, Slot>> ranges_of(const SlotSet& slots);

// Where a server says that it can be reached.
struct NodeAddress {
  std::string ip;
  std::string hostname;
  int port = 0;
  int tls_port = 0;

  bool operator==(const NodeAddress&) const = default;
};

// One server in the topology.
struct Node {
  bool is_primary() const { return primary.empty(); }
  bool operator==(const Node&) const = default;

  std::string id;
  // The servers with the same value have met, and are one cluster. A new server is alone.
  std::string cluster;
  std::string shard;  // the same for a primary and its replicas
  NodeAddress address;
  std::uint64_t epoch = 0;  // grows whenever it takes slots over

  // Of a replica
  std::string primary;
  // Its primary vouches that it has the data. Only then may it take over by itself.
  bool is_in_sync = false;

  // Of a primary
  SlotSet slots;
  std::map<Slot, std::string> migrating;  // to which server
  std::map<Slot, std::string> importing;  // from which
  std::string successor;                  // the replica that has sent CLUSTER FAILOVER
  bool is_forced_out = false;             // that replica need not catch up first
};

// Which servers there are, and which owns what: the one record in etcd. A plain value.
struct Topology {
  static constexpr int kFormat = 1;
  static constexpr std::size_t kMaxNodes = 2000;
  static constexpr std::size_t kIdSize = 40;

  // Throws std::runtime_error, naming the fault, unless the text is a whole and consistent record
  // in a format that this version knows.
  static Topology from_text(std::string_view text);
  std::string text() const;

  const Node* find(std::string_view id) const;
  Node* find(std::string_view id) { return const_cast<Node*>(std::as_const(*this).find(id)); }
  // These take a node of this topology, and look in its cluster.
  std::vector<const Node*> cluster_of(const Node& node) const;
  std::vector<const Node*> replicas_of(const Node& primary) const;
  const Node* owner_of(Slot slot, const Node& member) const;
  std::uint64_t highest_epoch(const Node& member) const;

  bool operator==(const Topology&) const = default;

  std::string origin;         // random, so that a record which was made anew is told apart
  std::uint64_t version = 0;  // grows with each change; 0 if there is no record yet
  std::map<std::string, Node, std::less<>> nodes;
  // The last servers that CLUSTER FORGET has removed, since tools send it to every server.
  std::vector<std::string> forgotten;
};

// What a running server keeps in etcd under its lease.
struct Presence {
  // One that cannot be read counts as that of a healthy server, which nobody replaces.
  static Presence from_text(std::string_view text);
  std::string text() const;
  bool operator==(const Presence&) const = default;

  // It has just started, and may have lost data. If it is a primary, its replicas come first.
  bool is_fresh = false;
  // A replica's bid to succeed the primary that has this epoch: its offset, or -1 if it declines.
  std::optional<std::uint64_t> bid_epoch;
  std::int64_t bid_offset = -1;
};

}  // namespace cairn::server
