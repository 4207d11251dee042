#include "server/commands/admin/cluster_replies.hpp"

#include <algorithm>
#include <array>
#include <string>
#include <vector>

#include <fmt/core.h>

#include "server/execution/admin_context.hpp"
#include "server/services/cluster/cluster.hpp"
#include "server/stats/report.hpp"

namespace cairn::server::cluster_replies {
namespace {

using Health = ClusterView::Health;

// The cluster as one client is shown it.
class Picture {
 public:
  Picture(Cluster& cluster, AdminContext& ctx)
      : view(cluster.roster.view()),
        topology(*view->topology),
        // Until etcd has answered, the server knows only itself.
        stand_in_{.id = view->own_id, .shard = view->own_id},
        self(view->self() != nullptr ? *view->self() : stand_in_),
        members(view->self() != nullptr ? topology.cluster_of(self) : std::vector{&self}),
        ctx_(ctx),
        own_address_(cluster.own_address()) {
    if (!own_address_.ip.empty()) return;
    const Peer& peer = ctx.session.peer;
    own_address_.ip =
        peer.is_unix ? "127.0.0.1" : peer.local_address.substr(0, peer.local_address.rfind(':'));
    std::erase_if(own_address_.ip, [](char letter) { return letter == '[' || letter == ']'; });
  }

  const Node& member(std::string_view id) const {
    const auto found = std::ranges::find(members, id, &Node::id);
    if (found != members.end()) return **found;
    throw CommandError(fmt::format("ERR Unknown node {:.128}", id));
  }
  const NodeAddress& address_of(const Node& node) const {
    return &node == &self ? own_address_ : node.address;
  }
  Endpoint endpoint(const Node& node) const {
    return endpoint_of(address_of(node), ctx_.settings.cluster.preferred_endpoint_type);
  }
  int port_of(const Node& node) const { return endpoint(node).port_for(ctx_.session.peer.is_tls); }
  std::uint64_t epoch_of(const Node& node) const {
    return node.is_primary() ? node.epoch : topology.find(node.primary)->epoch;
  }

  // A line of CLUSTER NODES. There is no cluster bus, so its port is the usual one.
  std::string line_for(const Node& node) const {
    constexpr std::array kHealthFlags{"", ",fail?", ",fail"};
    const Health health = view->health_of(node.id);
    const NodeAddress& address = address_of(node);
    const bool was_heard = health == Health::up && &node != &self;
    std::string line = fmt::format(
        "{} {}:{}@{}{}{} {}{}{} {} 0 {} {} {}", node.id, address.ip, port_of(node), port_of(node),
        address.hostname.empty() ? "" : ",", address.hostname, &node == &self ? "myself," : "",
        node.is_primary() ? "master" : "slave", kHealthFlags.at(static_cast<std::size_t>(health)),
        node.is_primary() ? "-" : node.primary,
        was_heard ? storage::clock_now().time_since_epoch().count() : 0, epoch_of(node),
        health == Health::up ? "connected" : "disconnected");
    for (const auto& [first, last] : ranges_of(node.slots))
      line += first == last ? fmt::format(" {}", first) : fmt::format(" {}-{}", first, last);
    if (&node != &self) return line;
    for (const auto& [slot, other] : node.migrating) line += fmt::format(" [{}->-{}]", slot, other);
    for (const auto& [slot, other] : node.importing) line += fmt::format(" [{}-<-{}]", slot, other);
    return line;
  }

  // An entry of CLUSTER SLOTS. Its map has the names that the first item is not.
  void write_server(const Node& node) const {
    protocol::Reply& reply = ctx_.reply;
    const EndpointType type = ctx_.settings.cluster.preferred_endpoint_type;
    const NodeAddress& address = address_of(node);
    const bool adds_ip = type != EndpointType::ip;
    const bool adds_hostname = type != EndpointType::hostname && !address.hostname.empty();
    reply.array(4);
    type == EndpointType::unknown ? reply.null() : reply.bulk(endpoint(node).host);
    reply.integer(port_of(node));
    reply.bulk(node.id);
    reply.map((adds_ip ? 1 : 0) + (adds_hostname ? 1 : 0));
    if (adds_ip) reply.field("ip", address.ip);
    if (adds_hostname) reply.field("hostname", address.hostname);
  }

  // An entry of CLUSTER SHARDS.
  void write_member(const Node& node, std::uint64_t offset) const {
    protocol::Reply& reply = ctx_.reply;
    const NodeAddress& address = address_of(node);
    const std::array is_there{address.port != 0, address.tls_port != 0, !address.hostname.empty()};
    reply.map(6 + std::ranges::count(is_there, true));
    reply.field("id", node.id);
    if (address.port != 0) reply.field("port", address.port);
    if (address.tls_port != 0) reply.field("tls-port", address.tls_port);
    reply.field("ip", address.ip);
    reply.field("endpoint", endpoint(node).host);
    if (!address.hostname.empty()) reply.field("hostname", address.hostname);
    reply.field("role", node.is_primary() ? "master" : "replica");
    reply.field("replication-offset", offset);
    const char* const readiness = node.is_primary() || node.is_in_sync ? "online" : "loading";
    reply.field("health", view->health_of(node.id) == Health::failed ? "fail" : readiness);
  }

  const std::shared_ptr<const ClusterView> view;
  const Topology& topology;

 private:
  const Node stand_in_;

 public:
  const Node& self;
  const std::vector<const Node*> members;

 private:
  AdminContext& ctx_;
  NodeAddress own_address_;
};

void report_etcd(Report& out, Cluster& cluster, const ClusterView& view) {
  std::string_view state = view.record_fault.empty() ? "ok" : "refused";
  if (!view.etcd_fault.empty()) state = "unreachable";
  out.add("cluster_etcd_state", cluster.has_etcd() ? state : "none");
  if (!cluster.has_etcd()) return;
  if (!view.etcd_fault.empty()) out.add("cluster_etcd_error", view.etcd_fault);
  if (!view.record_fault.empty()) out.add("cluster_topology_error", view.record_fault);
  out.add("cluster_topology_version", view.topology->version);
  out.add("cluster_etcd_requests", cluster.roster.traffic.requests.load());
  out.add("cluster_etcd_bytes_sent", cluster.roster.traffic.bytes_sent.load());
  out.add("cluster_etcd_bytes_received", cluster.roster.traffic.bytes_received.load());
}

}  // namespace

void info(Cluster& cluster, AdminContext& ctx, Args /*args*/) {
  const Picture picture(cluster, ctx);
  std::array<std::size_t, 3> by_health{};
  std::size_t owners = 0;
  for (const Node* node : picture.members) {
    by_health.at(static_cast<std::size_t>(picture.view->health_of(node->id))) +=
        node->slots.count();
    owners += node->slots.any() ? 1 : 0;
  }
  const auto [up, suspected, failed] = by_health;
  const std::string outage = cluster.outage();
  Report out;
  out.add("cluster_state", outage.empty() ? "ok" : "fail");
  out.add("cluster_slots_assigned", up + suspected + failed);
  out.add("cluster_slots_ok", up);
  out.add("cluster_slots_pfail", suspected);
  out.add("cluster_slots_fail", failed);
  out.add("cluster_known_nodes", picture.members.size());
  out.add("cluster_size", owners);
  out.add("cluster_current_epoch", picture.topology.highest_epoch(picture.self));
  out.add("cluster_my_epoch", picture.epoch_of(picture.self));
  out.add("cluster_stats_messages_sent", cluster.peers.messages_sent.load());
  out.add("cluster_stats_messages_received", cluster.peers.messages_received.load());
  out.add("cluster_stats_messages_lost", cluster.peers.messages_lost.load());
  if (!outage.empty()) out.add("cluster_down_reason", outage);
  report_etcd(out, cluster, *picture.view);
  ctx.reply.verbatim(out.text);
}

void nodes(Cluster& cluster, AdminContext& ctx, Args /*args*/) {
  const Picture picture(cluster, ctx);
  std::string text;
  for (const Node* node : picture.members) text.append(picture.line_for(*node)) += '\n';
  ctx.reply.verbatim(text);
}

void replicas(Cluster& cluster, AdminContext& ctx, Args args) {
  const Picture picture(cluster, ctx);
  const Node& primary = picture.member(args[0]);
  if (!primary.is_primary()) throw CommandError("ERR The specified node is not a master");
  const std::vector<const Node*> all = picture.topology.replicas_of(primary);
  ctx.reply.array(all.size());
  for (const Node* replica : all) ctx.reply.bulk(picture.line_for(*replica));
}

void slots(Cluster& cluster, AdminContext& ctx, Args /*args*/) {
  const Picture picture(cluster, ctx);
  struct Run {
    std::pair<Slot, Slot> range;
    const Node* owner;
  };
  std::vector<Run> runs;
  std::map<std::string_view, std::vector<const Node*>> readable;  // replicas, by primary
  for (const Node* node : picture.members) {
    for (const auto& range : ranges_of(node->slots)) runs.push_back({range, node});
    if (node->is_in_sync && picture.view->health_of(node->id) == Health::up)
      readable[node->primary].push_back(node);
  }
  std::ranges::sort(runs, {}, &Run::range);
  ctx.reply.array(runs.size());
  for (const auto& [range, owner] : runs) {
    ctx.reply.array(3 + readable[owner->id].size());
    ctx.reply.integer(range.first);
    ctx.reply.integer(range.second);
    picture.write_server(*owner);
    for (const Node* replica : readable[owner->id]) picture.write_server(*replica);
  }
}

void shards(Cluster& cluster, AdminContext& ctx, Args /*args*/) {
  const Picture picture(cluster, ctx);
  // A server knows only its own offset.
  const auto write = [&](const Node& node) {
    picture.write_member(node, &node == &picture.self ? cluster.replication.backlog().offset() : 0);
  };
  ctx.reply.array(std::ranges::count_if(picture.members, &Node::is_primary));
  for (const Node* primary : picture.members) {
    if (!primary->is_primary()) continue;
    const auto ranges = ranges_of(primary->slots);
    const std::vector<const Node*> followers = picture.topology.replicas_of(*primary);
    ctx.reply.map(2);
    ctx.reply.bulk("slots");
    ctx.reply.array(2 * ranges.size());
    for (const auto& [first, last] : ranges) {
      ctx.reply.integer(first);
      ctx.reply.integer(last);
    }
    ctx.reply.bulk("nodes");
    ctx.reply.array(1 + followers.size());
    write(*primary);
    for (const Node* replica : followers) write(*replica);
  }
}

void my_shard_id(Cluster& cluster, AdminContext& ctx, Args /*args*/) {
  ctx.reply.bulk(Picture(cluster, ctx).self.shard);
}

// The one report is etcd's.
void count_failure_reports(Cluster& cluster, AdminContext& ctx, Args args) {
  const Picture picture(cluster, ctx);
  ctx.reply.integer(picture.view->health_of(picture.member(args[0]).id) != Health::up ? 1 : 0);
}

}  // namespace cairn::server::cluster_replies
