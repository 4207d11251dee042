#include "server/services/cluster/topology_edit.hpp"

#include <algorithm>

#include <fmt/core.h>

#include "protocol/error.hpp"
#include "storage/random.hpp"

namespace cairn::server {
namespace {

using protocol::CommandError;

constexpr const char* kSetslotOnReplica = "ERR Please use SETSLOT only with masters.";

std::string new_cluster_id() {
  return storage::random_hex(Topology::kIdSize);
}

}  // namespace

Node& TopologyEdit::self() {
  if (Node* node = topology_.find(id_)) return *node;
  throw CommandError("CLUSTERDOWN this server is not in etcd's topology yet");
}

Node& TopologyEdit::member(std::string_view id, std::string_view if_unknown) {
  Node* const node = topology_.find(id);
  if (node != nullptr && node->cluster == self().cluster) return *node;
  throw CommandError(fmt::format("{} {:.128}", if_unknown, id));
}

Node& TopologyEdit::other_primary(std::string_view id, std::string_view if_unknown) {
  Node& node = member(id, if_unknown);
  if (!node.is_primary()) throw CommandError("ERR Target node is not a master");
  if (node.id == id_) throw CommandError("ERR a slot cannot move between a server and itself");
  return node;
}

void TopologyEdit::require_primary(const char* error) {
  if (!self().is_primary()) throw CommandError(error);
}

void TopologyEdit::enter(const NodeAddress& address) {
  if (topology_.origin.empty()) topology_.origin = new_cluster_id();
  if (topology_.find(id_) == nullptr) {
    if (topology_.nodes.size() >= Topology::kMaxNodes) {
      throw CommandError(fmt::format("ERR one cluster-etcd-prefix can have at most {} servers",
                                     Topology::kMaxNodes));
    }
    topology_.nodes[id_] = {.id = id_, .cluster = new_cluster_id(), .shard = new_cluster_id()};
  }
  self().address = address;
}

void TopologyEdit::meet(std::string_view other) {
  const Node* const met = topology_.find(other);
  if (met == nullptr) {
    throw CommandError(
        "ERR that server is not in this topology: it needs the same cluster-etcd and "
        "cluster-etcd-prefix");
  }
  const std::string ours = self().cluster;
  const std::string theirs = met->cluster;
  if (ours == theirs) return;
  SlotSet owned;
  for (auto& [id, node] : topology_.nodes) {
    if (node.cluster != ours && node.cluster != theirs) continue;
    if (const auto both = ranges_of(owned & node.slots); !both.empty())
      throw CommandError(fmt::format("ERR both clusters have an owner for slot {}", both[0].first));
    owned |= node.slots;
    node.cluster = theirs;
    std::erase(topology_.forgotten, id);
  }
}

void TopologyEdit::drop_references_to(const std::string& id) {
  const auto names_it = [&](const auto& move) { return move.second == id; };
  for (auto& [other, node] : topology_.nodes) {
    std::erase_if(node.migrating, names_it);
    std::erase_if(node.importing, names_it);
    if (node.successor == id) node.successor.clear();
    if (node.primary != id) continue;
    node.primary.clear();
    node.is_in_sync = false;
    node.shard = new_cluster_id();
  }
}

void TopologyEdit::forget(std::string_view other) {
  constexpr std::size_t kForgottenKept = 64;
  if (other == id_) throw CommandError("ERR I tried hard but I can't forget myself...");
  if (other == self().primary) throw CommandError("ERR Can't forget my master!");
  std::vector<std::string>& forgotten = topology_.forgotten;
  if (std::ranges::count(forgotten, other) != 0) return;
  const std::string id = member(other).id;
  drop_references_to(id);
  topology_.nodes.erase(id);
  if (forgotten.size() >= kForgottenKept) forgotten.erase(forgotten.begin());
  forgotten.push_back(id);
}

void TopologyEdit::reset() {
  const Node* const old = topology_.find(id_);
  if (old == nullptr) return;
  Node alone{id_, new_cluster_id(), new_cluster_id(), old->address, old->epoch};
  drop_references_to(id_);
  self() = std::move(alone);
}

void TopologyEdit::replicate(std::string_view primary) {
  const Node& chosen = member(primary);
  Node& node = self();
  if (chosen.id == id_) throw CommandError("ERR Can't replicate myself");
  if (!chosen.is_primary()) throw CommandError("ERR I can only replicate a master, not a replica.");
  if (node.slots.any())
    throw CommandError("ERR To set a master the node must be empty and without assigned slots.");
  if (node.primary == chosen.id) return;
  // Its own replicas come along, since no replica follows another.
  for (auto& [id, each] : topology_.nodes) {
    if (each.primary != id_ && id != id_) continue;
    each = {id, each.cluster, chosen.shard, each.address, each.epoch, chosen.id};
  }
  drop_references_to(id_);
}

void TopologyEdit::promote(std::string_view replica) {
  Node& heir = member(replica);
  Node& former = member(heir.primary);
  for (auto& [id, node] : topology_.nodes) {
    if (node.primary == former.id) node.primary = heir.id;
    for (auto* moves : {&node.migrating, &node.importing}) {
      for (auto& [slot, other] : *moves) other = other == former.id ? heir.id : other;
    }
  }
  heir.primary.clear();
  heir.is_in_sync = false;
  heir.slots = former.slots;
  heir.migrating = std::move(former.migrating);
  heir.importing = std::move(former.importing);
  bump_epoch(heir);
  former = {former.id, former.cluster, former.shard, former.address, former.epoch, heir.id};
}

void TopologyEdit::add_slots(const SlotSet& slots) {
  for (const Node* node : topology_.cluster_of(self())) {
    if (const auto busy = ranges_of(node->slots & slots); !busy.empty())
      throw CommandError(fmt::format("ERR Slot {} is already busy", busy[0].first));
  }
  require_primary("ERR a replica cannot have slots");
  self().slots |= slots;
  std::erase_if(self().importing, [&](const auto& move) { return slots[move.first]; });
}

void TopologyEdit::delete_slots(const SlotSet& slots) {
  SlotSet unowned = slots;
  for (const Node* each : topology_.cluster_of(self())) {
    Node& node = member(each->id);
    unowned &= ~node.slots;
    node.slots &= ~slots;
    std::erase_if(node.migrating, [&](const auto& move) { return slots[move.first]; });
  }
  if (unowned.any()) {
    throw CommandError(
        fmt::format("ERR Slot {} is already unassigned", ranges_of(unowned)[0].first));
  }
}

void TopologyEdit::start_migrating(Slot slot, std::string_view target) {
  require_primary(kSetslotOnReplica);
  if (!self().slots[slot])
    throw CommandError(fmt::format("ERR I'm not the owner of hash slot {}", slot));
  const std::string id = other_primary(target, "ERR I don't know about node").id;
  self().migrating[slot] = id;
}

void TopologyEdit::start_importing(Slot slot, std::string_view source) {
  require_primary(kSetslotOnReplica);
  if (self().slots[slot])
    throw CommandError(fmt::format("ERR I'm already the owner of hash slot {}", slot));
  const std::string id = other_primary(source, "ERR I don't know about node").id;
  self().importing[slot] = id;
}

void TopologyEdit::stop_moving(Slot slot) {
  require_primary(kSetslotOnReplica);
  self().migrating.erase(slot);
  self().importing.erase(slot);
}

void TopologyEdit::assign(Slot slot, std::string_view owner) {
  require_primary(kSetslotOnReplica);
  Node& next = member(owner);
  if (!next.is_primary()) throw CommandError("ERR Target node is not a master");
  if (next.slots[slot]) return stop_moving(slot);
  for (const Node* each : topology_.cluster_of(next)) {
    Node& node = member(each->id);
    node.slots.reset(slot);
    node.migrating.erase(slot);
  }
  next.slots.set(slot);
  next.importing.erase(slot);
  bump_epoch(next);
}

}  // namespace cairn::server
