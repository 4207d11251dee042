#include "server/services/replication/replication.hpp"

#include <algorithm>
#include <array>

#include <fmt/core.h>

#include "server/clients/sessions/clients.hpp"
#include "server/clients/sessions/waiters.hpp"
#include "server/journal/feed.hpp"
#include "server/process/log.hpp"
#include "server/stats/report.hpp"
#include "server/table/gate.hpp"

namespace cairn::server {
namespace {

using namespace std::chrono_literals;
using protocol::CommandError;

std::int64_t seconds_since(std::chrono::steady_clock::time_point then) {
  return std::chrono::floor<std::chrono::seconds>(storage::coarse_now() - then).count();
}

void report_faults(Report& out, const Follower::Status& status) {
  const bool has_diverged = !status.divergence.empty();
  if (!status.link_error.empty()) out.add("master_link_error", status.link_error);
  out.add("master_sync_failures", status.failed_syncs);
  if (status.state == Follower::State::connect || has_diverged) {
    const auto left = status.next_attempt - std::chrono::steady_clock::now();
    out.add("master_retry_in_seconds",
            std::max(std::chrono::ceil<std::chrono::seconds>(left), 0s).count());
  }
  out.add("replica_diverged", has_diverged);
  if (has_diverged) out.add("replica_diverged_reason", status.divergence);
  if (!status.registrations) return;
  out.add("registrations_differ", !status.registrations->empty());
  if (!status.registrations->empty()) out.add("registrations_difference", *status.registrations);
}

void set_read_only(Gate& gate, const Settings& settings) {
  gate.set_if(gate.has(Gate::kIsReplica) && settings.replica_read_only, Gate::kReadOnlyReplica,
              "READONLY You can't write against a read only replica.");
}

}  // namespace

Replication::Replication(const ReplicationWiring& server, txn::Published<Settings>& settings,
                         Snapshotter& snapshotter)
    : replicas(server, snapshotter), follower(server), server_(server), settings_(settings) {}

void Replication::configure(const Settings& settings) {
  server_.feed.backlog.configure(settings.repl_backlog_size, settings.output_limits.replica.hard);
  replicas.set_gate(settings);
  follower.set_gate(settings);
  if (!settings.replica_read_only) local_expiry_.start();
  if (settings.replica_read_only != settings_.get()->replica_read_only)
    set_read_only(server_.gate, settings);
}

void Replication::stop() {
  aborts_ = true;
  if (const std::lock_guard lock(failover_mutex_); failover_.joinable()) failover_.join();
  follower.stop();
  local_expiry_.stop();
}

bool Replication::choose_primary(const std::optional<HostAndPort>& primary) {
  bool is_new = false;
  settings_.update(
      [&](Settings& next) { is_new = std::exchange(next.replicaof, primary) != primary; });
  return is_new;
}

void Replication::apply_role() {
  const std::lock_guard lock(role_mutex_);
  take_role(settings_.get()->replicaof);
}

void Replication::assume_role(const std::optional<HostAndPort>& primary) {
  const std::lock_guard lock(role_mutex_);
  take_role(primary);
}

bool Replication::has_all_writes(std::string_view node_id) const {
  return std::ranges::any_of(replicas.all(), [&](const auto& replica) {
    return replica->profile.node_id == node_id && is_level(*replica);
  });
}

bool Replication::step_down(std::optional<std::string_view> successor) {
  const std::lock_guard lock(role_mutex_);
  const storage::AllShardsLock all_shards(server_.store);
  if (successor && !has_all_writes(*successor)) return false;
  become(true);
  return true;
}

bool Replication::is_level(const Replica& replica) const {
  return replica.is_in_sync() && replica.profile.acknowledges &&
         replica.acknowledged == server_.feed.backlog.offset();
}

void Replication::take_role(const std::optional<HostAndPort>& primary) {
  const bool changes_role = primary.has_value() != server_.gate.has(Gate::kIsReplica);
  if (changes_role || primary != follower.status().primary) {
    follower.follow(std::nullopt);
    if (changes_role) {
      const storage::AllShardsLock all_shards(server_.store);
      become(primary.has_value());
    }
    if (primary) unblock_clients();
    follower.follow(primary);
  }
  configure(*settings_.get());
}

// Changes the role. The caller holds a storage::AllShardsLock.
void Replication::become(bool is_replica) {
  Backlog& backlog = server_.feed.backlog;
  backlog.set_primary(!is_replica);
  if (!is_replica) {
    backlog.rename(new_stream_id());
    server_.feed.local_writes.clear();
    follower.forget_divergence();
  }
  server_.feed.set(Feed::kReplicas, !is_replica && backlog.history().is_active);
  server_.store.set_following(is_replica);
  server_.gate.set_if(is_replica, Gate::kIsReplica);
  set_read_only(server_.gate, *settings_.get());
  server_.log.notice("This server is now a {}", is_replica ? "replica" : "primary");
}

void Replication::unblock_clients() const {
  const auto fail = [](protocol::Reply& reply) {
    reply.error(
        "UNBLOCKED force unblock from blocking operation, instance state changed (master -> "
        "replica?)");
    return true;
  };
  // A cluster redirects those that wait for keys.
  const bool is_clustered = settings_.get()->cluster.enabled;
  for (const auto& client : server_.clients.all()) {
    const auto waiter = server_.waiters.find(client->id);
    if (!waiter || (is_clustered && !waiter->keys.words().empty())) continue;
    if (waiter->settle(fail)) client->wake();
  }
}

void Replication::start_failover(const Failover& order) {
  const std::lock_guard lock(failover_mutex_);
  if (is_failing_over()) throw CommandError("ERR FAILOVER already in progress.");
  if (settings_.get()->replicaof)
    throw CommandError("ERR FAILOVER is not valid when server is a replica.");
  const auto all = replicas.all();
  if (all.empty()) throw CommandError("ERR FAILOVER requires connected replicas.");
  if (order.force && (!order.timeout || !order.target)) {
    throw CommandError(
        "ERR FAILOVER with force option requires both a timeout and target HOST and IP.");
  }
  if (order.target) {
    const auto found = std::ranges::find(all, *order.target,
                                         [](const auto& each) { return each->profile.address; });
    if (found == all.end())
      throw CommandError("ERR FAILOVER target HOST and PORT is not a replica.");
    if ((*found)->state() != Replica::State::online)
      throw CommandError("ERR FAILOVER target replica is not online.");
  }
  if (has_only_diverged(order))
    throw CommandError("ERR FAILOVER target replica has diverged, and needs a full sync first.");
  if (failover_.joinable()) failover_.join();
  aborts_ = false;
  phase_ = Phase::waiting_for_sync;
  server_.gate.set(Gate::kFailingOver);
  failover_ = std::thread([this, order] {
    run_failover(order);
    phase_ = Phase::none;
    server_.gate.lift(Gate::kFailingOver);
  });
}

void Replication::abort_failover() {
  const std::lock_guard lock(failover_mutex_);
  if (!is_failing_over()) throw CommandError("ERR No failover in progress.");
  aborts_ = true;
  failover_.join();
}

// Whether `order` has candidate replicas, and all of them have diverged.
bool Replication::has_only_diverged(const Failover& order) const {
  auto allowed = replicas.all();
  std::erase_if(allowed, [&](const auto& replica) {
    return order.target && *order.target != replica->profile.address;
  });
  return !allowed.empty() &&
         std::ranges::all_of(allowed, [](const auto& each) { return each->has_diverged.load(); });
}

// If a candidate replica has caught up, or FORCE's timeout has passed, demotes this server and
// returns the address of its successor.
std::optional<HostAndPort> Replication::hand_over(const Failover& order, bool is_overdue) {
  const auto choose = [&]() -> std::optional<HostAndPort> {
    if (is_overdue) return order.target;
    for (const auto& replica : replicas.all()) {
      const HostAndPort& address = replica->profile.address;
      if (is_level(*replica) && order.target.value_or(address) == address) return address;
    }
    return std::nullopt;
  };
  if (!choose()) return std::nullopt;
  // A write that had passed the gate may have come meanwhile.
  const storage::AllShardsLock all_shards(server_.store);
  auto chosen = choose();
  if (chosen) become(true);
  return chosen;
}

void Replication::run_failover(const Failover& order) {
  const auto start = std::chrono::steady_clock::now();
  const std::lock_guard lock(role_mutex_);
  std::optional<HostAndPort> successor;
  for (; !successor; std::this_thread::sleep_for(2ms)) {
    const bool is_overdue =
        order.timeout && std::chrono::steady_clock::now() - start > *order.timeout;
    if (aborts_ || (is_overdue && !order.force)) {
      return server_.log.warning("FAILOVER is given up, before any replica had caught up");
    }
    if (has_only_diverged(order))
      return server_.log.warning("FAILOVER is given up, since the replica has diverged");
    successor = hand_over(order, is_overdue);
  }
  phase_ = Phase::in_progress;
  choose_primary(successor);
  unblock_clients();
  follower.follow(successor, order.force ? Takeover::forced : Takeover::checked);

  // The successor is the primary once it has answered PSYNC FAILOVER.
  Follower::Status status = follower.status();
  for (; status.state < Follower::State::sync && status.failures == 0 && !aborts_;
       status = follower.status()) {
    std::this_thread::sleep_for(2ms);
  }
  if (status.state >= Follower::State::sync) return;
  server_.log.warning("FAILOVER is given up, since {}:{} did not take over: {}", successor->host,
                      successor->port, aborts_ ? "FAILOVER ABORT came first" : status.link_error);
  choose_primary(std::nullopt);
  follower.follow(std::nullopt);
  const storage::AllShardsLock all_shards(server_.store);
  become(false);
}

void Replication::report(Report& out) const {
  const auto settings = settings_.get();
  const Follower::Status status = follower.status();
  const Backlog::History history = server_.feed.backlog.history();
  out.add("role", status.primary ? "slave" : "master");
  if (status.primary) {
    const bool is_up = status.state == Follower::State::connected;
    out.add("master_host", status.primary->host);
    out.add("master_port", status.primary->port);
    out.add("master_link_status", is_up ? "up" : "down");
    out.add("master_last_io_seconds_ago", is_up ? seconds_since(status.last_input) : -1);
    out.add("master_sync_in_progress", status.state == Follower::State::sync);
    out.add("slave_read_repl_offset", history.offset);
    out.add("slave_repl_offset", history.offset);
    if (!is_up)
      out.add("master_link_down_since_seconds",
              status.down_since ? seconds_since(*status.down_since) : -1);
    report_faults(out, status);
    // Sentinel never promotes a replica with priority 0.
    out.add("slave_priority", status.divergence.empty() ? settings->replica_priority : 0);
    out.add("slave_read_only", settings->replica_read_only);
    out.add("replica_announced", settings->replica_announced);
  }
  replicas.report(out);
  constexpr std::array kPhases{"no-failover", "waiting-for-sync", "failover-in-progress"};
  out.add("master_failover_state", kPhases.at(static_cast<std::size_t>(phase_.load())));
  out.add("master_replid", history.id);
  out.add("master_replid2", history.former_id);
  out.add("master_repl_offset", history.offset);
  out.add("second_repl_offset",
          history.former_end ? static_cast<std::int64_t>(*history.former_end + 1) : -1);
  out.add("repl_backlog_active", history.is_active);
  out.add("repl_backlog_size", settings->repl_backlog_size);
  out.add("repl_backlog_first_byte_offset",
          history.is_active ? history.offset - history.bytes + 1 : 0);
  out.add("repl_backlog_histlen", history.bytes);
}

Backlog& Replication::backlog() const {
  return server_.feed.backlog;
}

void Replication::write_role(protocol::Reply& reply) const {
  const Follower::Status status = follower.status();
  const auto offset = static_cast<std::int64_t>(server_.feed.backlog.offset());
  if (status.primary) {
    constexpr std::array kStates{"connect", "handshake", "sync", "connected"};
    reply.array(5);
    reply.bulk("slave");
    reply.field(status.primary->host, status.primary->port);
    return reply.field(kStates.at(static_cast<std::size_t>(status.state)),
                       status.state == Follower::State::connected ? offset : -1);
  }
  auto online = replicas.all();
  std::erase_if(online,
                [](const auto& replica) { return replica->state() != Replica::State::online; });
  reply.array(3);
  reply.field("master", offset);
  reply.array(online.size());
  for (const auto& replica : online) {
    const HostAndPort& address = replica->profile.address;
    reply.bulks(std::array{address.host, std::to_string(address.port),
                           std::to_string(replica->acknowledged)});
  }
}

}  // namespace cairn::server
