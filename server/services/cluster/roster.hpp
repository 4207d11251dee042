#pragma once

#include <chrono>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "server/services/cluster/etcd.hpp"
#include "server/services/cluster/topology_edit.hpp"
#include "txn/published.hpp"

namespace cairn::server {

class Log;

// What a server knows of its cluster at one moment. Immutable once it is published.
struct ClusterView {
  using Clock = std::chrono::steady_clock;
  enum class Health : std::uint8_t { up, suspected, failed };
  struct Present : Presence {
    Revision revision = 0;
    LeaseId lease = 0;
  };

  // Null until this server is in the topology.
  const Node* self() const { return topology->find(own_id); }
  // Null if that server has no lease.
  const Present* presence_of(std::string_view id) const;
  // A server without a lease is at first only suspected: etcd's outage can end them all, and its
  // replica's promise keeps it serving for up to another lease.
  Health health_of(std::string_view id) const;
  // Whether etcd answers, and its record is the one in `topology`.
  bool is_current() const { return etcd_fault.empty() && record_fault.empty(); }

  std::string own_id;
  std::shared_ptr<const Topology> topology = std::make_shared<Topology>();  // the last good one
  Revision revision = 0;                                                    // of etcd's record
  // A record that this server has sent, and that etcd may have stored or may yet store.
  std::shared_ptr<const Topology> in_doubt;
  std::map<std::string, Present, std::less<>> present;
  std::map<std::string, Clock::time_point, std::less<>> absent_since;
  Clock::duration suspected_for{};
  std::string etcd_fault;  // why etcd cannot be reached
  Clock::time_point lost_etcd_at;
  std::string record_fault;  // why etcd's record is refused
};

// This server's copy of what etcd holds: the topology, and who is present. It changes the topology
// only by compare-and-swap.
//
//   roster.update([&](TopologyEdit& edit) { edit.add_slots(slots); });
//
// Any thread may call it. The methods that reach etcd block, and throw CommandError.
class Roster {
 public:
  using Change = absl::FunctionRef<void(TopologyEdit&)>;
  using Conditions = std::vector<Etcd::Condition>;

  // `on_change` is called after each change of the view, on whichever thread made it.
  Roster(const ClusterSettings& settings, const Alarm& alarm, const Log& log,
         std::function<void()> on_change);

  // Before any other call. `known` is the record from this server's last run, or an empty one.
  void open(std::string own_id, Topology known);
  std::shared_ptr<const ClusterView> view() const { return view_.get(); }
  std::string presence_key(std::string_view id) const;

  // Applies `change` to the current record, again if another server was quicker. `change` may add
  // to `conditions`. Returns false, with nothing changed, if one of those does not hold.
  bool update(Change change, Conditions* conditions = nullptr);
  // Makes sure that the view has the current record, and no doubt.
  void catch_up() {
    update([](TopologyEdit&) {});
  }
  // Reads the record with the caller's client. Throws EtcdError.
  void refresh(Etcd& etcd);
  // Keeps the view current for `time`, or until a failure, which it notes in the view.
  void follow(Etcd& etcd, std::chrono::milliseconds time);

  EtcdTraffic traffic;

 private:
  bool try_write(const ClusterView& seen, Topology next, const Conditions& conditions);
  void reload(Etcd& etcd);
  void note_change(const Etcd::Entry& entry);
  void take_record(ClusterView& view, const Etcd::Entry* record, std::uint64_t least_version) const;
  void take_presence(ClusterView& view, const Etcd::Entry& entry) const;
  void edit_view(absl::FunctionRef<void(ClusterView&)> change);

  const ClusterSettings settings_;
  const std::string record_key_;
  const Alarm& alarm_;
  const Log& log_;
  const std::function<void()> on_change_;
  txn::Published<ClusterView> view_;
  Revision followed_to_ = 0;  // 0 if follow() has to read everything again

  std::mutex write_mutex_;
  std::unique_ptr<Etcd> writer_;
};

}  // namespace cairn::server
