#include "server/services/cluster/in_sync.hpp"

#include <algorithm>
#include <thread>
#include <utility>

#include "server/process/log.hpp"

namespace cairn::server {

InSyncReplicas::Ids InSyncReplicas::possible_heirs() const {
  Ids ids;
  // A replica leaves joining_ only once the view has it, so that is looked at first.
  std::unique_lock lock(mutex_);
  for (const auto& [id, offset] : joining_) ids.insert(id);
  lock.unlock();
  const auto view = parts_.roster.view();
  for (const auto& topology : {view->topology, view->in_doubt}) {
    const Node* const self = topology ? topology->find(view->own_id) : nullptr;
    if (self == nullptr) continue;
    for (const Node* replica : topology->replicas_of(*self)) {
      if (replica->is_in_sync) ids.insert(replica->id);
    }
  }
  return ids;
}

// Of the replicas that are connected, and have the data.
std::map<std::string, Backlog::Offset, std::less<>> InSyncReplicas::acknowledged() const {
  std::map<std::string, Backlog::Offset, std::less<>> offsets;
  for (const auto& replica : parts_.replication.replicas.all()) {
    if (replica->is_in_sync()) offsets[replica->profile.node_id] = replica->acknowledged;
  }
  return offsets;
}

// The caller holds marking_mutex_.
void InSyncReplicas::mark(const Ids& ids, bool is_in_sync) {
  if (ids.empty()) return;
  parts_.roster.update([&](TopologyEdit& edit) {
    for (const Node* replica : edit.topology().replicas_of(edit.self())) {
      if (ids.contains(replica->id)) edit.member(replica->id).is_in_sync = is_in_sync;
    }
  });
  const std::lock_guard lock(mutex_);
  for (const std::string& id : ids) {
    joining_.erase(id);
    is_in_sync ? parts_.server.log.notice("Replica {} is in sync, and may take over", id)
               : parts_.server.log.warning("Replica {} lags, and will not take over by itself", id);
  }
}

void InSyncReplicas::tend() {
  const std::lock_guard marking(marking_mutex_);
  const auto view = parts_.roster.view();
  const auto offsets = acknowledged();
  const auto patience = parts_.patience();
  const auto was_gone_since = std::exchange(gone_since_, {});
  Ids caught_up;
  Ids gone;
  std::unique_lock lock(mutex_);
  const auto was_joining = std::exchange(joining_, {});
  const Node* const self = view->self();
  if (self == nullptr || !view->is_current()) return;
  for (const Node* replica : view->topology->replicas_of(*self)) {
    const std::string& id = replica->id;
    if (replica->is_in_sync && !offsets.contains(id)) {
      gone_since_[id] = was_gone_since.contains(id) ? was_gone_since.at(id) : Clock::now();
      if (Clock::now() - gone_since_[id] > patience) gone.insert(id);
    } else if (!replica->is_in_sync && offsets.contains(id)) {
      // The 1 has it acknowledge something, which shows that it has loaded its snapshot.
      joining_[id] = was_joining.contains(id)
                         ? was_joining.at(id)
                         : std::max<Backlog::Offset>(parts_.replication.backlog().offset(), 1);
      if (offsets.at(id) >= joining_[id]) caught_up.insert(id);
      parts_.replication.replicas.request_acks(0, joining_[id], [] {});
    }
  }
  lock.unlock();
  mark(caught_up, true);
  mark(gone, false);
}

bool InSyncReplicas::await() noexcept {
  using namespace std::chrono_literals;
  const Backlog::Offset offset = parts_.replication.backlog().offset();
  const Clock::time_point give_up = Clock::now() + parts_.lease_time();
  for (auto pause = 50us;; pause = std::min<std::chrono::microseconds>(2 * pause, 10ms)) {
    const auto view = parts_.roster.view();
    if (view->self() == nullptr || !view->self()->is_primary() || !parts_.has_lease()) return false;
    const auto offsets = acknowledged();
    Ids lagging = possible_heirs();
    std::erase_if(lagging,
                  [&](const auto& id) { return offsets.contains(id) && offsets.at(id) >= offset; });
    if (lagging.empty()) return true;
    if (Clock::now() < give_up)
      std::erase_if(lagging, [&](const auto& id) { return offsets.contains(id); });
    try {
      const std::lock_guard marking(marking_mutex_);
      mark(lagging, false);
    } catch (const protocol::CommandError&) {
      pause = 100ms;  // etcd is away, so only the replica itself can end the wait
    }
    parts_.replication.replicas.request_acks(0, offset, [] {});
    std::this_thread::sleep_for(pause);
  }
}

}  // namespace cairn::server
