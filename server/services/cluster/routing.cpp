#include "server/services/cluster/routing.hpp"

#include <algorithm>

#include <fmt/core.h>

#include "server/process/log.hpp"
#include "server/table/gate.hpp"

namespace cairn::server {
namespace {

using RoutedAs = SlotMap::State;

void for_each_slot(const SlotSet& slots, absl::FunctionRef<void(Slot)> visit) {
  for (const auto& [first, last] : ranges_of(slots)) {
    for (std::size_t slot = first; slot <= last; ++slot) visit(static_cast<Slot>(slot));
  }
}

}  // namespace

Endpoint endpoint_of(const NodeAddress& address, EndpointType type) {
  std::string host = type == EndpointType::ip ? address.ip : address.hostname;
  if (type == EndpointType::unknown) host.clear();
  if (type == EndpointType::hostname && host.empty()) host = "?";
  return {std::move(host), address.port, address.tls_port};
}

Routing::Hold::Hold(Routing& routing, const SlotSet& slots) : routing_(routing) {
  {
    const std::lock_guard lock(routing_.mutex_);
    entry_ = routing_.holds_.insert(routing_.holds_.end(), slots);
  }
  routing_.publish();
}

Routing::Hold::~Hold() {
  {
    const std::lock_guard lock(routing_.mutex_);
    routing_.holds_.erase(entry_);
  }
  routing_.publish();
}

void Routing::trust_own_data() {
  trusts_own_data_ = true;
  publish();
}

void Routing::route(SlotMap& map, const ClusterView& view, const Node& self,
                    const ClusterSettings& settings) {
  std::map<std::string_view, std::uint16_t> indexes;
  SlotSet served;
  for (const Node* node : view.topology->cluster_of(self)) {
    const auto index = static_cast<std::uint16_t>(map.servers.size());
    indexes[node->id] = index;
    map.servers.push_back(endpoint_of(node->address, settings.preferred_endpoint_type));
    RoutedAs state = node->id == self.primary ? RoutedAs::replicated : RoutedAs::elsewhere;
    if (node == &self) state = RoutedAs::mine;
    for_each_slot(node->slots, [&](Slot slot) {
      map.states[slot] = state;
      map.routes[slot].owner = index;
    });
    if (view.health_of(node->id) != ClusterView::Health::failed) served |= node->slots;
  }
  for (const auto& [slot, target] : self.migrating) {
    if (self.slots[slot]) map.states[slot] = RoutedAs::migrating;
    map.routes[slot].next = indexes.at(target);
  }
  for (const auto& [slot, source] : self.importing) {
    if (map.states[slot] == RoutedAs::elsewhere) map.states[slot] = RoutedAs::importing;
  }
  if (settings.require_full_coverage && !served.all())
    map.outage = fmt::format("{} slots have no server", served.size() - served.count());
}

// Of the slots that the record gives this server, takes away those that it must not serve just now.
void Routing::withhold(SlotMap& map, const ClusterView& view, const Node& self) const {
  const auto mark = [&](const SlotSet& slots, RoutedAs state) {
    for_each_slot(slots, [&](Slot slot) { map.states[slot] = state; });
  };
  if (self.is_primary() && !trusts_own_data_) {
    mark(self.slots, RoutedAs::in_doubt);
    map.outage = "this server has just started, and another may have newer data";
  } else if (server_.gate.has(Gate::kIsReplica)) {
    mark(self.slots, RoutedAs::held);  // until it has taken up its new role
  }
  if (view.in_doubt) {
    const Node* const next = view.in_doubt->find(self.id);
    mark(next != nullptr ? self.slots & ~next->slots : self.slots, RoutedAs::in_doubt);
  }
  for (const SlotSet& slots : holds_) mark(slots, RoutedAs::held);
}

void Routing::publish() {
  const std::lock_guard lock(mutex_);
  const auto view = roster_.view();
  const auto map = std::make_shared<SlotMap>();
  map->states.fill(RoutedAs::unassigned);
  if (const Node* self = view->self()) {
    route(*map, *view, *self, server_.settings.get()->cluster);
    withhold(*map, *view, *self);
  } else {
    map->outage = "this server is not in etcd's topology yet";
  }
  const auto old = server_.placement.map.get();
  if (*map == *old) return;
  if (map->outage.empty() != old->outage.empty() && !old->servers.empty()) {
    map->outage.empty() ? server_.log.notice("The cluster is up")
                        : server_.log.warning("The cluster is down: {}", map->outage);
  }

  // A request parks only while the condition is set, and each lifting has it look at the map again.
  const bool holds_any = std::ranges::find(map->states, RoutedAs::held) != map->states.end();
  if (holds_any) server_.gate.set(Gate::kSlotsHeld);
  server_.placement.map.set(map);
  server_.gate.lift(Gate::kSlotsHeld);
  if (holds_any) server_.gate.set(Gate::kSlotsHeld);
}

}  // namespace cairn::server
