#include "server/services/cluster/lease.hpp"

#include <algorithm>
#include <utility>

#include "server/process/log.hpp"

namespace cairn::server {

Lease::Lease(const ClusterParts& parts, const InSyncReplicas& replicas, const Alarm& alarm)
    : parts_(parts),
      replicas_(replicas),
      etcd_(parts.server.settings.get()->cluster, alarm, parts.roster.traffic) {
  parts.server.placement.sure_until = Clock::time_point::min();
}

std::chrono::milliseconds Lease::period() const {
  return std::chrono::milliseconds(granted_.time.count() > 0 ? granted_.time
                                                             : parts_.lease_time()) /
         5;
}

void Lease::extend(Clock::time_point& until, Clock::time_point asked,
                   std::chrono::milliseconds time) {
  // Another thread may have just read that the slots are gone, and not yet have told the requests.
  parts_.routing.publish();
  const std::lock_guard lock(mutex_);
  until = asked + (time * 4 / 5);
  parts_.server.placement.sure_until = std::max(leased_until_, promised_until_);
  has_been_sure_ = true;
}

void Lease::renew() {
  std::string complaint;
  try {
    if (renew_at_etcd()) return last_complaint_.clear();
    complaint = entered_with_ != 0 ? "the topology in etcd is refused"
                                   : "its last run's lease has yet to end, or another server has a "
                                     "copy of its file cairn-node";
  } catch (const std::exception& error) {
    complaint = error.what();
  }
  if (std::exchange(last_complaint_, complaint).empty())
    parts_.server.log.warning("This server cannot renew its lease: {}", complaint);
  collect_promises();
}

// Returns whether this server has a lease that counts.
bool Lease::renew_at_etcd() {
  // Until there is something to lose, a slow etcd gets more time.
  etcd_.timeout = parts_.has_lease() ? period() : 4 * period();
  Clock::time_point asked = Clock::now();
  if (granted_.id != 0) granted_.time = etcd_.renew(granted_.id);
  if (granted_.time.count() == 0) {
    entered_with_ = granted_.id = 0;
    asked = Clock::now();
    granted_ = etcd_.grant(parts_.lease_time());
    own_ip_.set(std::make_shared<std::string>(etcd_.local_address()));
  }
  if (entered_with_ == 0 && !enter()) return false;
  if (!has_read_record_) {
    parts_.roster.refresh(etcd_);
    if (!parts_.roster.view()->record_fault.empty()) return false;
    has_read_record_ = true;
  }
  extend(leased_until_, asked, granted_.time);
  return true;
}

bool Lease::enter() {
  const std::string key = parts_.roster.presence_key(parts_.server.placement.node_id);
  has_read_record_ = false;
  if (!etcd_.put_if({{key, 0}}, key, Presence{.is_fresh = is_fresh_}.text(), granted_.id)) {
    // An earlier try may have worked without an answer.
    const auto there = etcd_.get(key);
    if (!there || there->lease != granted_.id) return false;
  }
  const std::lock_guard lock(mutex_);
  was_seen_ = false;
  entered_with_ = granted_.id;
  return true;
}

void Lease::collect_promises() {
  const auto view = parts_.roster.view();
  if (!has_been_sure_ || view->self() == nullptr || !view->self()->is_primary()) return;
  const Clock::time_point asked = Clock::now();
  const std::chrono::milliseconds time = 5 * period();
  const auto promises = [&](const std::string& id) {
    const Node* const replica = view->topology->find(id);
    return replica != nullptr && !protocol::catching([&] {
             parts_.peers.ask(
                 parts_.peers.address_of(*replica),
                 {"CLUSTER", "PEER", "PROMISE", id, view->own_id, std::to_string(time.count())},
                 period());
             return protocol::Failure();
           });
  };
  // By a newer record, it may have no heirs only because it is no primary.
  if (std::ranges::all_of(replicas_.possible_heirs(), promises) &&
      parts_.roster.view()->topology == view->topology)
    extend(promised_until_, asked, time);
}

bool Lease::is_present(const ClusterView& view) const {
  const ClusterView::Present* const own = view.presence_of(view.own_id);
  return own != nullptr && entered_with_ != 0 && own->lease == entered_with_;
}

void Lease::check_presence() {
  const std::lock_guard lock(mutex_);
  const auto view = parts_.roster.view();
  const bool is_there = is_present(*view);
  if (!std::exchange(was_seen_, is_there) || is_there) return;
  entered_with_ = 0;
  // No replica takes over on a record that it refuses.
  if (!view->record_fault.empty() || replicas_.possible_heirs().empty()) return;
  leased_until_ = {};
  parts_.server.placement.sure_until = promised_until_;
}

void Lease::show(Etcd& etcd, const Presence& presence) {
  const auto view = parts_.roster.view();
  const ClusterView::Present* const own = view->presence_of(view->own_id);
  if (!is_present(*view)) throw EtcdError("this server has no lease", false);
  const std::string key = parts_.roster.presence_key(view->own_id);
  if (static_cast<const Presence&>(*own) != presence &&
      !etcd.put_if({{key, own->revision}}, key, presence.text(), own->lease)) {
    throw EtcdError("this server's presence has changed", false);
  }
  is_fresh_ = presence.is_fresh;
}

void Lease::resign() {
  parts_.server.placement.sure_until = Clock::time_point::min();
  if (granted_.id == 0) return;
  try {
    const Alarm silent;
    Etcd etcd(parts_.server.settings.get()->cluster, silent, parts_.roster.traffic);
    etcd.timeout = std::chrono::seconds(1);
    etcd.revoke(std::exchange(granted_, {}).id);
  } catch (const std::exception& error) {
    parts_.server.log.warning("This server's lease is left to run out: {}", error.what());
  }
}

}  // namespace cairn::server
