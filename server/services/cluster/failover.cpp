#include "server/services/cluster/failover.hpp"

#include <algorithm>
#include <thread>

#include <absl/cleanup/cleanup.h>

#include "server/process/log.hpp"
#include "server/table/gate.hpp"

namespace cairn::server {
namespace {

using namespace std::chrono_literals;

// How long writes may be paused for CLUSTER FAILOVER, as in Redis.
constexpr auto kLongestHandover = 5s;
// How long a replica waits for each other one that may be further ahead.
constexpr auto kWaitForBid = 1s;

bool is_serving(const ClusterView& view, const Node& primary) {
  const ClusterView::Present* const presence = view.presence_of(primary.id);
  return presence != nullptr && !presence->is_fresh;
}

}  // namespace

// A promise from before a restart may still be running.
Failover::Failover(const ClusterParts& parts, Lease& lease, const Alarm& alarm)
    : parts_(parts),
      lease_(lease),
      alarm_(alarm),
      etcd_(parts.server.settings.get()->cluster, alarm, parts.roster.traffic),
      promised_until_(Clock::now() + parts.lease_time()) {}

void Failover::assume_role() {
  const auto view = parts_.roster.view();
  const Node* const self = view->self();
  if (self == nullptr || view->in_doubt) return;
  const bool was_replica = parts_.server.gate.has(Gate::kIsReplica);
  const bool answers = self->is_primary() && parts_.routing.trusts_own_data();
  if (!answers) parts_.replication.answer_to({});
  std::optional<HostAndPort> primary;
  if (!self->is_primary()) {
    primary = Peers::address_of(*view->topology->find(self->primary),
                                parts_.server.settings.get()->tls.replication);
  }
  if (primary.has_value() != was_replica ||
      primary != parts_.replication.follower.status().primary) {
    has_only_copies_ = !primary;
    parts_.replication.assume_role(primary);
    parts_.routing.publish();
  }
  if (self->slots.any() || !self->importing.empty()) has_only_copies_ = false;
  if (answers) parts_.replication.answer_to(self->id);
}

void Failover::tend() {
  const auto view = parts_.roster.view();
  const Node* const self = view->self();
  if (self == nullptr) return;
  if (self->is_primary()) {
    has_had_data_ |= parts_.routing.trusts_own_data();
  } else {
    has_had_data_ |= parts_.replication.follower.status().state == Follower::State::connected;
  }
  const bool may_act = view->is_current() && lease_.is_present(*view) && !view->in_doubt;
  const Node* const primary = view->topology->find(self->primary);
  const bool has_vacancy = may_act && primary != nullptr && !is_serving(*view, *primary);
  {
    const std::lock_guard lock(mutex_);
    wants_to_claim_ = has_vacancy && may_bid(*self, *primary);
  }
  if (!may_act) return;
  if (!parts_.routing.trusts_own_data()) return resume(*view, *self);
  if (has_vacancy) return watch_primary(*view, *self);
  waiting_since_.reset();
  lease_.show(etcd_, {});
  if (!self->successor.empty()) hand_over(*self);
}

// After a start.
void Failover::resume(const ClusterView& view, const Node& self) {
  if (!waiting_since_) waiting_since_ = Clock::now();
  const bool has_waited = Clock::now() - *waiting_since_ > parts_.patience();
  for (const Node* replica : view.topology->replicas_of(self)) {
    const ClusterView::Present* const presence = view.presence_of(replica->id);
    const bool declines =
        presence != nullptr && presence->bid_epoch == self.epoch && presence->bid_offset < 0;
    if (replica->is_in_sync && !declines && !has_waited) return;
  }
  // A claim either fails from here on, or has been made and is in the record.
  lease_.show(etcd_, {});
  parts_.roster.refresh(etcd_);
  if (!parts_.roster.view()->record_fault.empty()) return;
  waiting_since_.reset();
  parts_.routing.trust_own_data();
  assume_role();
}

bool Failover::may_bid(const Node& self, const Node& primary) const {
  if (primary.successor == self.id && primary.is_forced_out) return true;
  const auto settings = parts_.server.settings.get();
  return self.is_in_sync && has_had_data_ && !settings->cluster.replica_no_failover &&
         settings->replica_priority != 0 && parts_.replication.follower.status().divergence.empty();
}

void Failover::watch_primary(const ClusterView& view, const Node& self) {
  const Node& primary = *view.topology->find(self.primary);
  const auto offset = may_bid(self, primary)
                          ? static_cast<std::int64_t>(parts_.replication.backlog().offset())
                          : -1;
  if (!waiting_since_) {
    waiting_since_ = Clock::now();
    parts_.server.log.warning(
        "Primary {} has lost its lease or has restarted, and this replica {}", primary.id,
        offset >= 0 ? "bids to take over" : "takes over only for CLUSTER FAILOVER FORCE");
  }
  // While a promise runs, the primary may be writing, and the offsets say little.
  std::unique_lock lock(mutex_);
  if (offset >= 0 && Clock::now() < promised_until_) return void(waiting_since_ = Clock::now());
  lock.unlock();
  const Presence bid{.bid_epoch = primary.epoch, .bid_offset = offset};
  if (static_cast<const Presence&>(*view.presence_of(self.id)) != bid)
    return lease_.show(etcd_, bid);
  const bool is_chosen = primary.successor == self.id;
  if (offset >= 0 &&
      (is_chosen || Clock::now() - *waiting_since_ >= wait_for_better_bids(view, primary, offset)))
    claim(view, primary);
}

Failover::Clock::duration Failover::wait_for_better_bids(const ClusterView& view,
                                                         const Node& primary, std::int64_t offset) {
  int ahead = 0;
  for (const Node* other : view.topology->replicas_of(primary)) {
    const ClusterView::Present* const presence = view.presence_of(other->id);
    if (other->id == view.own_id || !other->is_in_sync || presence == nullptr) continue;
    const bool is_better =
        std::pair(presence->bid_offset, other->id) > std::pair(offset, view.own_id);
    if (presence->bid_epoch != primary.epoch || is_better) ++ahead;
  }
  return ahead * kWaitForBid;
}

void Failover::claim(const ClusterView& view, const Node& primary) {
  Roster::Conditions conditions;
  const auto take_over = [&](TopologyEdit& edit) {
    const Node* const former = edit.topology().find(edit.self().primary);
    if (former == nullptr || former->id != primary.id || !may_bid(edit.self(), *former))
      throw protocol::CommandError("ERR the slots are no longer this replica's to claim");
    for (const std::string& id : {primary.id, view.own_id}) {
      const ClusterView::Present* const presence = view.presence_of(id);
      conditions.push_back(
          {parts_.roster.presence_key(id), presence != nullptr ? presence->revision : 0});
    }
    edit.promote(view.own_id);
  };
  if (!parts_.roster.update(take_over, &conditions)) return;
  parts_.server.log.notice("This server has taken over from {}", primary.id);
  assume_role();
}

void Failover::promise(std::string_view primary, std::chrono::milliseconds time) {
  const std::lock_guard lock(mutex_);
  const auto view = parts_.roster.view();
  if (view->self() == nullptr || view->self()->primary != primary)
    throw protocol::CommandError("ERR this server is not that primary's replica");
  if (wants_to_claim_ || view->in_doubt)
    throw protocol::CommandError("ERR this replica is taking over");
  promised_until_ = std::max(promised_until_, Clock::now() + time);
}

// Writes are paused. Returns true, with `hold` set, once this server has stopped being a primary.
bool Failover::let_catch_up(const Node& self, std::optional<Routing::Hold>& hold) {
  Replication& replication = parts_.replication;
  replication.replicas.request_acks(0, replication.backlog().offset(), [] {});
  const auto give_up = Clock::now() + (self.is_forced_out ? kWaitForBid : kLongestHandover);
  while (Clock::now() < give_up && !alarm_.rings_within(2ms)) {
    if (!replication.has_all_writes(self.successor)) continue;
    hold.emplace(parts_.routing, self.slots);
    if (replication.step_down(self.successor)) return true;
    hold.reset();
  }
  if (!self.is_forced_out) return false;
  hold.emplace(parts_.routing, self.slots);
  return replication.step_down(std::nullopt);
}

void Failover::hand_over(const Node& self) {
  Gate& gate = parts_.server.gate;
  gate.set(Gate::kFailingOver);
  const absl::Cleanup resume_writes = [&] { gate.lift(Gate::kFailingOver); };
  std::optional<Routing::Hold> hold;
  const bool has_stepped_down = let_catch_up(self, hold);
  const absl::Cleanup take_up_role = [this] { assume_role(); };
  parts_.roster.update([&](TopologyEdit& edit) {
    if (edit.self().successor != self.successor) return;
    edit.self().successor.clear();
    edit.self().is_forced_out = false;
    if (!has_stepped_down) return;
    edit.promote(self.successor);
    edit.self().is_in_sync = !self.is_forced_out;
  });
  if (!has_stepped_down)
    return parts_.server.log.warning("CLUSTER FAILOVER is given up, since {} has not caught up",
                                     self.successor);
  parts_.server.log.notice("This server has handed its slots over to {}", self.successor);
  assume_role();
  // Clients are sent to the successor once it knows.
  const auto knows = [this] {
    return parts_.replication.follower.status().state >= Follower::State::sync;
  };
  for (const auto end = Clock::now() + 1s; !knows() && Clock::now() < end;)
    std::this_thread::sleep_for(2ms);
}

}  // namespace cairn::server
