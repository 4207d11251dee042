#include "server/services/cluster/topology.hpp"

#include <algorithm>

namespace cairn::server {

std::vector<std::pair<Slot, Slot>> ranges_of(const SlotSet& slots) {
  std::vector<std::pair<Slot, Slot>> ranges;
  // libstdc++'s search skips whole words, which matters for a thousand servers.
  for (std::size_t at = slots._Find_first(); at < slots.size(); at = slots._Find_next(at)) {
    const auto slot = static_cast<Slot>(at);
    if (ranges.empty() || ranges.back().second + 1 != slot) ranges.emplace_back(slot, slot);
    ranges.back().second = slot;
  }
  return ranges;
}

const Node* Topology::find(std::string_view id) const {
  const auto found = nodes.find(id);
  return found != nodes.end() ? &found->second : nullptr;
}

std::vector<const Node*> Topology::cluster_of(const Node& node) const {
  std::vector<const Node*> members;
  for (const auto& [id, each] : nodes) {
    if (each.cluster == node.cluster) members.push_back(&each);
  }
  return members;
}

std::vector<const Node*> Topology::replicas_of(const Node& primary) const {
  std::vector<const Node*> replicas;
  for (const auto& [id, each] : nodes) {
    if (each.primary == primary.id) replicas.push_back(&each);
  }
  return replicas;
}

const Node* Topology::owner_of(Slot slot, const Node& member) const {
  for (const auto& [id, each] : nodes) {
    if (each.slots[slot] && each.cluster == member.cluster) return &each;
  }
  return nullptr;
}

std::uint64_t Topology::highest_epoch(const Node& member) const {
  std::uint64_t highest = 0;
  for (const Node* each : cluster_of(member)) highest = std::max(highest, each->epoch);
  return highest;
}

}  // namespace cairn::server
