#include "server/services/cluster/cluster.hpp"

#include <pthread.h>

#include <algorithm>
#include <utility>

#include "server/clients/sessions/pubsub.hpp"
#include "server/process/log.hpp"
#include "server/services/cluster/node_file.hpp"
#include "server/services/persistence/replayer.hpp"
#include "storage/random.hpp"

namespace cairn::server {
namespace {

using namespace std::chrono_literals;

constexpr auto kClusterTick = 100ms;

// The one address that the server listens on, if there is just one.
std::string only_bound_ip(const Settings& settings) {
  if (settings.bind.empty()) return {};
  const std::string& first = settings.bind.front();
  const bool is_any = first.ends_with('*') || first == "0.0.0.0" || first == "::";
  return is_any || first.starts_with('-') || settings.bind.size() > 1 ? "" : first;
}

}  // namespace

Cluster::Cluster(const ReplicationWiring& wiring, Replication& its_replication,
                 storage::Directory& directory)
    : server(wiring),
      replication(its_replication),
      roster(wiring.settings.get()->cluster, alarm_, wiring.log, [this] { on_view_change(); }),
      directory_(directory) {}

Cluster::~Cluster() {
  stop();
}

NodeAddress Cluster::own_address() const {
  const auto settings = server.settings.get();
  const ClusterSettings& cluster = settings->cluster;
  std::string ip = cluster.announce_ip;
  if (ip.empty() && lease_) ip = only_bound_ip(*settings);
  if (ip.empty() && lease_) ip = lease_->own_ip();
  return {ip, cluster.announce_hostname,
          cluster.announce_port != 0 ? cluster.announce_port : settings->port,
          cluster.announce_tls_port != 0 ? cluster.announce_tls_port : settings->tls.port};
}

void Cluster::open() {
  if (server.settings.get()->cluster.etcd.empty()) return stand_alone();
  server.placement.node_id = load_node_id(directory_);
  Topology known = load_topology(directory_);
  saved_version_ = known.version;
  failover_.emplace(parts_, lease_.emplace(parts_, in_sync_, alarm_), alarm_);
  roster.open(server.placement.node_id, std::move(known));
  replication.assume_role(std::nullopt);
  failover_->assume_role();
}

// It needs no file, so its id lasts for one run.
void Cluster::stand_alone() {
  const std::string id = server.placement.node_id = storage::random_hex(Topology::kIdSize);
  Topology topology;
  TopologyEdit edit(topology, id);
  edit.enter(own_address());
  edit.add_slots(SlotSet().set());
  roster.open(id, std::move(topology));
  routing.trust_own_data();
  replication.assume_role(std::nullopt);
}

void Cluster::start() {
  if (!has_etcd()) return;
  const auto spawn = [this](const char* name, void (Cluster::*work)()) {
    threads_.emplace_back([this, name, work] {
      pthread_setname_np(pthread_self(), name);
      (this->*work)();
    });
  };
  spawn("cairn-etcd", &Cluster::follow_etcd);
  spawn("cairn-lease", &Cluster::keep_lease);
  spawn("cairn-cluster", &Cluster::steer);
  const auto give_up = std::chrono::steady_clock::now() + 1s;
  while (!routing.trusts_own_data() && std::chrono::steady_clock::now() < give_up) rest(2ms);
}

void Cluster::stop() {
  alarm_.ring();
  wake();
  peers.stop();
  if (threads_.empty()) return;
  for (std::thread& thread : std::exchange(threads_, {})) thread.join();
  save_if_due(std::chrono::steady_clock::time_point::max());
  if (lease_) lease_->resign();
}

void Cluster::on_view_change() {
  routing.publish();
  if (lease_) lease_->check_presence();
  wake();
}

void Cluster::wake() {
  const std::lock_guard lock(mutex_);
  has_news_ = true;
  woken_.notify_one();
}

std::string Cluster::outage() const {
  const auto view = roster.view();
  std::string outage = server.placement.map.get()->outage;
  if (outage.empty() && view->self() != nullptr && view->self()->is_primary() &&
      !parts_.has_lease())
    return "this server has no lease, and may have been replaced";
  return outage;
}

// Each watch lasts only as long as a lease, since a connection can die without a sign.
void Cluster::follow_etcd() {
  Etcd etcd(server.settings.get()->cluster, alarm_, roster.traffic);
  do {
    roster.follow(etcd, parts_.lease_time());
  } while (rest(roster.view()->etcd_fault.empty() ? 5ms : 250ms));
}

void Cluster::keep_lease() {
  for (auto next = std::chrono::steady_clock::now();
       lease_ && rest(std::chrono::ceil<std::chrono::milliseconds>(
                     next - std::chrono::steady_clock::now()));) {
    next = std::chrono::steady_clock::now();
    lease_->renew();
    next += parts_.has_lease() ? lease_->period() : lease_->period() / 4;
    wake();
  }
}

void Cluster::steer() {
  Replayer replayer(server, server.scripting);
  while (!alarm_.has_rung()) {
    routing.publish();
    review_clients(replayer);
    try {
      failover().assume_role();
      if (roster.view()->is_current()) {
        if (roster.view()->in_doubt) roster.catch_up();
        enter_topology();
      }
      failover().tend();
      in_sync_.tend();
      last_complaint_.clear();
    } catch (const std::exception& error) {
      if (std::exchange(last_complaint_, error.what()) != error.what() && !alarm_.has_rung())
        server.log.warning("The cluster could not be changed: {}", error.what());
      rest(kClusterTick);
    }
    peers.tend();
    save_if_due(std::chrono::steady_clock::now());
    std::unique_lock lock(mutex_);
    woken_.wait_for(lock, kClusterTick, [this] { return has_news_; });
    has_news_ = false;
  }
}

void Cluster::enter_topology() {
  const auto view = roster.view();
  const NodeAddress address = own_address();
  // Without its own lease, it could be a copy of a server that is running.
  if (!lease_ || !lease_->is_present(*view) || address.ip.empty()) return;
  if (view->self() == nullptr || view->self()->address != address)
    roster.update([&](TopologyEdit& edit) { edit.enter(address); });
}

// Sends away the clients that wait for keys or shard channels which are no longer here.
void Cluster::review_clients(Replayer& replayer) {
  const auto map = server.placement.map.get();
  const auto view = roster.view();
  const bool is_migrating = view->self() != nullptr && !view->self()->migrating.empty();
  const bool has_lease = parts_.has_lease();
  const bool is_same = std::exchange(reviewed_, map) == map;
  if (std::exchange(had_lease_, has_lease) == has_lease && is_same && !is_migrating) return;
  replayer.review_waiters();
  server.pubsub.close_shard_channels([&](std::string_view channel) {
    const SlotMap::State state = map->states[storage::slot_of(channel)];
    return state == SlotMap::State::elsewhere || state == SlotMap::State::unassigned;
  });
}

void Cluster::save() {
  const std::lock_guard lock(file_mutex_);
  const auto topology = roster.view()->topology;
  if (topology->version == saved_version_) return;
  save_topology(directory_, *topology);
  saved_version_ = topology->version;
}

// Not after every change, since resharding makes thousands.
void Cluster::save_if_due(std::chrono::steady_clock::time_point now) {
  if (now < next_save_) return;
  next_save_ = std::chrono::steady_clock::now() + kClusterTick;
  try {
    save();
  } catch (const std::exception& error) {
    next_save_ += 1min;
    server.log.warning("The topology cannot be saved: {}", error.what());
  }
}

}  // namespace cairn::server
