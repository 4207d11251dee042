#include "server/services/cluster/roster.hpp"

#include <algorithm>
#include <exception>
#include <utility>

#include <fmt/core.h>

#include "protocol/error.hpp"
#include "server/process/log.hpp"

namespace cairn::server {
namespace {

constexpr std::string_view kPresenceFolder = "present/";

// A server that has never met another and has gone leaves nothing that anybody could want.
void drop_stray_nodes(Topology& topology, const ClusterView& view) {
  std::map<std::string, int> sizes;
  for (const auto& [id, node] : topology.nodes) ++sizes[node.cluster];
  std::erase_if(topology.nodes, [&](const auto& entry) {
    const Node& node = entry.second;
    return sizes[node.cluster] == 1 && node.slots.none() &&
           view.health_of(node.id) == ClusterView::Health::failed;
  });
}

}  // namespace

const ClusterView::Present* ClusterView::presence_of(std::string_view id) const {
  const auto found = present.find(id);
  return found != present.end() ? &found->second : nullptr;
}

ClusterView::Health ClusterView::health_of(std::string_view id) const {
  const auto absent = absent_since.find(id);
  if (absent == absent_since.end()) return Health::up;
  // Without etcd, nothing more is learnt of it.
  const Clock::time_point until = etcd_fault.empty() ? Clock::now() : lost_etcd_at;
  return until - absent->second < suspected_for ? Health::suspected : Health::failed;
}

Roster::Roster(const ClusterSettings& settings, const Alarm& alarm, const Log& log,
               std::function<void()> on_change)
    : settings_(settings),
      record_key_(settings.etcd_prefix + "topology"),
      alarm_(alarm),
      log_(log),
      on_change_(std::move(on_change)) {}

void Roster::open(std::string own_id, Topology known) {
  if (!settings_.etcd.empty()) writer_ = std::make_unique<Etcd>(settings_, alarm_, traffic);
  edit_view([&](ClusterView& view) {
    view.own_id = std::move(own_id);
    view.suspected_for = settings_.lease_time() + std::chrono::seconds(2);
    view.topology = std::make_shared<Topology>(std::move(known));
    if (writer_) view.etcd_fault = "it has not been asked yet";
  });
}

std::string Roster::presence_key(std::string_view id) const {
  return fmt::format("{}{}{}", settings_.etcd_prefix, kPresenceFolder, id);
}

void Roster::edit_view(absl::FunctionRef<void(ClusterView&)> change) {
  view_.update([&](ClusterView& view) {
    const Revision revision = view.revision;
    change(view);
    // A doubtful write could only have replaced the record that was there.
    if (view.revision != revision && view.record_fault.empty()) view.in_doubt.reset();
    if (!view.etcd_fault.empty() || !writer_) return;
    std::erase_if(view.absent_since, [&](const auto& entry) {
      return view.present.contains(entry.first) || view.topology->find(entry.first) == nullptr;
    });
    for (const auto& [id, node] : view.topology->nodes) {
      if (!view.present.contains(id) && id != view.own_id)
        view.absent_since.try_emplace(id, ClusterView::Clock::now());
    }
  });
  on_change_();
}

// `least_version` is what this server knew before it asked for `record`. One that is older than the
// view but not than that has only been overtaken.
void Roster::take_record(ClusterView& view, const Etcd::Entry* record,
                         std::uint64_t least_version) const {
  const Topology& known = *view.topology;
  std::string fault;
  if (record == nullptr) {
    if (least_version == 0 && known.version > 0) return;
    if (known.version > 0) fault = "it is gone";
  } else {
    try {
      auto read = std::make_shared<Topology>(Topology::from_text(record->value));
      if (known.version > 0 && read->origin != known.origin)
        throw std::runtime_error("it is not the record that this server has been part of");
      if (read->version < least_version) {
        throw std::runtime_error(
            fmt::format("it has gone back from version {} to {}", known.version, read->version));
      }
      if (read->version < known.version) return;
      view.topology = std::move(read);
    } catch (const std::runtime_error& error) {
      fault = error.what();
    }
  }
  view.revision = record != nullptr ? record->revision : 0;
  if (std::exchange(view.record_fault, fault) == fault) return;
  fault.empty()
      ? log_.notice("The topology in etcd is in order again")
      : log_.warning("The topology in etcd is refused, and the last good one is kept: {}", fault);
}

void Roster::take_presence(ClusterView& view, const Etcd::Entry& entry) const {
  const std::string folder = presence_key("");
  if (!entry.key.starts_with(folder)) return;
  const std::string id = entry.key.substr(folder.size());
  if (entry.is_deleted) {
    view.present.erase(id);
  } else {
    view.present[id] = {Presence::from_text(entry.value), entry.revision, entry.lease};
  }
}

void Roster::refresh(Etcd& etcd) {
  const auto seen = view();
  if (seen->record_fault.empty() && seen->revision != 0 &&
      etcd.holds({record_key_, seen->revision}))
    return;
  const std::optional<Etcd::Entry> record = etcd.get(record_key_);
  edit_view([&](ClusterView& view) {
    take_record(view, record ? &*record : nullptr, seen->topology->version);
  });
}

void Roster::reload(Etcd& etcd) {
  const std::uint64_t version = view()->topology->version;
  const Etcd::Listing all = etcd.list(settings_.etcd_prefix);
  const auto record = std::ranges::find(all.entries, record_key_, &Etcd::Entry::key);
  edit_view([&](ClusterView& view) {
    if (!std::exchange(view.etcd_fault, {}).empty()) {
      log_.notice("Connected to etcd");
      // Those that were only suspected get the same time to come back as the rest.
      std::erase_if(view.absent_since, [&](const auto& entry) {
        return view.lost_etcd_at - entry.second < view.suspected_for;
      });
    }
    view.present.clear();
    for (const Etcd::Entry& entry : all.entries) take_presence(view, entry);
    take_record(view, record != all.entries.end() ? &*record : nullptr, version);
  });
  followed_to_ = all.revision;
}

void Roster::note_change(const Etcd::Entry& entry) {
  followed_to_ = entry.revision;
  if (entry.key == record_key_ && entry.revision <= view()->revision) return;
  edit_view([&](ClusterView& view) {
    if (entry.key != record_key_) return take_presence(view, entry);
    if (entry.revision > view.revision)
      take_record(view, entry.is_deleted ? nullptr : &entry, view.topology->version);
  });
}

void Roster::follow(Etcd& etcd, std::chrono::milliseconds time) {
  try {
    if (followed_to_ == 0) reload(etcd);
    const auto note = [this](const Etcd::Entry& entry) { note_change(entry); };
    if (!etcd.watch(settings_.etcd_prefix, followed_to_, time, note)) followed_to_ = 0;
  } catch (const std::exception& error) {
    followed_to_ = 0;
    edit_view([&](ClusterView& view) {
      const bool is_news =
          view.etcd_fault.empty() || view.lost_etcd_at == ClusterView::Clock::time_point();
      view.etcd_fault = error.what();
      if (!is_news || alarm_.has_rung()) return;
      view.lost_etcd_at = ClusterView::Clock::now();
      log_.warning("Cannot reach etcd: {}", error.what());
    });
  }
}

bool Roster::update(Change change, Conditions* conditions) try {
  using protocol::CommandError;
  constexpr int kMostTries = 100;
  if (!writer_) {
    throw CommandError(
        "ERR this server owns every slot; a cluster of several needs the directive cluster-etcd");
  }
  const std::lock_guard lock(write_mutex_);
  for (int tries = 0; tries < kMostTries; ++tries) {
    const auto seen = view();
    if (!seen->record_fault.empty())
      throw CommandError("CLUSTERDOWN the topology in etcd is refused: " + seen->record_fault);
    if (seen->in_doubt) {
      // After any other write, the doubtful one can no longer succeed.
      if (!try_write(*seen, *seen->topology, {})) refresh(*writer_);
      continue;
    }
    if (conditions != nullptr) conditions->clear();
    Topology next = *seen->topology;
    TopologyEdit edit(next, seen->own_id);
    const protocol::Failure refusal = protocol::catching([&] {
      change(edit);
      return protocol::Failure();
    });
    const bool writes = !refusal && next != *seen->topology;
    if (writes &&
        try_write(*seen, std::move(next), conditions != nullptr ? *conditions : Conditions()))
      return true;
    // Even a refusal only counts if it was about the current record.
    refresh(*writer_);
    if (view()->revision != seen->revision) continue;
    protocol::throw_if(refusal);
    return !writes;
  }
  throw CommandError("TRYAGAIN the topology keeps changing");
} catch (const EtcdError& error) {
  throw protocol::CommandError(
      fmt::format("CLUSTERDOWN etcd has failed{}: {}",
                  view()->in_doubt ? ", and the change may yet take effect" : "", error.what()));
}

bool Roster::try_write(const ClusterView& seen, Topology next, const Conditions& conditions) {
  drop_stray_nodes(next, seen);
  ++next.version;
  const auto record = std::make_shared<const Topology>(std::move(next));
  Conditions all = conditions;
  all.push_back({record_key_, seen.revision});
  std::optional<Revision> written;
  try {
    written = writer_->put_if(all, record_key_, record->text());
  } catch (const EtcdError& error) {
    edit_view([&](ClusterView& view) {
      if (error.may_have_arrived && view.revision == seen.revision && !view.in_doubt)
        view.in_doubt = record;
    });
    throw;
  }
  if (!written) return false;
  edit_view([&](ClusterView& view) {
    if (view.revision != seen.revision) return;
    view.topology = record;
    view.revision = *written;
  });
  return true;
}

}  // namespace cairn::server
