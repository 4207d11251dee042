#include "server/services/replication/replicas.hpp"

#include <algorithm>
#include <array>
#include <thread>

#include <fmt/core.h>

#include "server/clients/sessions/clients.hpp"
#include "server/journal/feed.hpp"
#include "server/process/log.hpp"
#include "server/services/persistence/snapshotter.hpp"
#include "server/services/scripting/scripting.hpp"
#include "server/stats/report.hpp"
#include "server/table/gate.hpp"

namespace cairn::server {
namespace {

using namespace std::chrono_literals;
using State = Replica::State;

std::string name_of(const Replica& replica) {
  return fmt::format("{}:{}", replica.profile.address.host, replica.profile.address.port);
}

std::chrono::seconds lag_of(const Replica& replica) {
  return std::chrono::floor<std::chrono::seconds>(storage::coarse_now() -
                                                  replica.last_acknowledgement.load());
}

}  // namespace

Replicas::Replicas(const ReplicationWiring& server, Snapshotter& snapshotter)
    : server_(server), snapshotter_(snapshotter) {
  snapshotter.add_periodic_task([this] { take_snapshot(); });
}

void Replicas::add(const Entry& replica, std::string_view id, Offset offset) {
  {
    const std::lock_guard lock(mutex_);
    std::erase_if(replicas_, [](const auto& weak) { return weak.expired(); });
    replicas_.push_back(replica);
    asked_up_to_ = 0;
    backlog_last_needed_ = storage::coarse_now();
  }
  if (replica->profile.only_functions) return send_functions(*replica);
  Backlog& backlog = server_.feed.backlog;
  if (backlog.attach(replica->reader, id, offset)) {
    ++partial_syncs_;
    server_.log.notice("Replica {} goes on from offset {}", name_of(*replica), offset);
    const std::string new_id = replica->profile.supports_psync2 ? ' ' + backlog.history().id : "";
    return replica->advance(State::online, "+CONTINUE" + new_id + "\r\n");
  }
  if (!id.empty() && id != "?") ++refused_partial_syncs_;
  ++full_syncs_;
  server_.log.notice("Replica {} needs a full sync", name_of(*replica));
  replica->advance(State::waiting);
  snapshotter_.wake();
}

void Replicas::send_functions(Replica& replica) const {
  const auto file = std::make_shared<Spool>(server_.settings.get()->dir);
  file->append(
      storage::rdb::start_of_file({.libraries = server_.scripting.libraries.get()->sources()}));
  file->append(storage::rdb::end_of_file(std::nullopt));
  replica.profile.only_snapshot = true;
  replica.send_snapshot(file);
}

// Takes one snapshot for all replicas that wait for a full sync. It goes to a file and not to their
// sockets, or the slowest replica would set the pace of the snapshot, and so of writes.
void Replicas::take_snapshot() {
  std::vector<Entry> takers = all();
  std::erase_if(takers, [](const Entry& replica) { return replica->state() != State::waiting; });
  if (takers.empty()) return;
  // Those that read the other dialect get the next snapshot.
  const storage::rdb::Dialect dialect = takers[0]->profile.dialect();
  std::erase_if(takers,
                [&](const Entry& replica) { return replica->profile.dialect() != dialect; });
  try {
    const auto file = std::make_shared<Spool>(server_.settings.get()->dir);
    const auto at_cut = [&](storage::rdb::Header& header) {
      server_.feed.set(Feed::kReplicas, true);
      for (const Entry& replica : takers) {
        const Backlog::History now = server_.feed.backlog.attach_at_end(replica->reader);
        header.fields["repl-stream-db"] = std::to_string(now.db.value_or(0));
        replica->advance(State::snapshotting,
                         replica->profile.acknowledges
                             ? fmt::format("+FULLRESYNC {} {}\r\n", now.id, now.offset)
                             : "");
      }
    };
    Snapshotter::Turn(snapshotter_).take(dialect, at_cut, [&](std::string_view bytes) {
      file->append(bytes);
    });
    for (const Entry& replica : takers) replica->send_snapshot(file);
  } catch (const std::exception& error) {
    for (const Entry& replica : takers)
      drop(*replica, fmt::format("its snapshot failed: {}", error.what()));
  }
}

void Replicas::drop(Replica& replica, std::string_view cause) const {
  server_.log.warning("Dropping replica {}: {}", name_of(replica), cause);
  if (const auto session = replica.session.lock()) server_.clients.kill(*session);
}

std::vector<Replicas::Entry> Replicas::all() const {
  std::vector<Entry> alive;
  {
    const std::lock_guard lock(mutex_);
    for (const auto& weak : replicas_) alive.push_back(weak.lock());
  }
  std::erase_if(alive, [](const Entry& replica) {
    const auto session = replica ? replica->session.lock() : nullptr;
    return !session || session->killed() || replica->reader.is_lost() ||
           replica->state() == State::handshake;
  });
  return alive;
}

void Replicas::acknowledge(Replica& replica, Offset applied, Offset on_disk) {
  replica.acknowledged = std::max(replica.acknowledged.load(), applied);
  replica.on_disk = std::max(replica.on_disk.load(), on_disk);
  replica.last_acknowledgement = storage::coarse_now();
  if (server_.gate.has(Gate::kTooFewReplicas)) set_gate(*server_.settings.get());
  std::unique_lock lock(mutex_);
  const auto woken = std::exchange(waiting_, {});
  lock.unlock();
  for (const auto& [client, wake] : woken) wake();
}

void Replicas::note_divergence(Replica& replica) {
  if (replica.has_diverged.exchange(true)) return;
  server_.log.warning("Replica {} has diverged, and its own log says why", name_of(replica));
  set_gate(*server_.settings.get());
}

std::size_t Replicas::count_at(Offset offset, std::atomic<Offset> Replica::* mark) const {
  return std::ranges::count_if(all(), [&](const Entry& replica) {
    return replica->is_in_sync() && replica->profile.acknowledges && (*replica).*mark >= offset;
  });
}

void Replicas::request_acks(std::uint64_t client, Offset offset, std::function<void()> wake) {
  const bool is_heard = !all().empty();
  const std::lock_guard lock(mutex_);
  // The entry of a client that has given up is removed at the next ACK, or in tend().
  waiting_[client] = std::move(wake);
  if (!is_heard || (asked_up_to_ != 0 && offset <= asked_up_to_)) return;
  server_.feed.backlog.append(std::array<std::string_view, 3>{"REPLCONF", "GETACK", "*"});
  asked_up_to_ = std::max<Offset>(offset, 1);
}

void Replicas::drain(std::chrono::seconds at_most) {
  const Offset end = server_.feed.backlog.offset();
  const auto is_behind = [&](const Entry& replica) {
    const Offset reached =
        replica->profile.acknowledges ? replica->acknowledged.load() : replica->reader.offset();
    // The replica must also have been sent the GETACK itself, or it could not resume after the
    // restart.
    return replica->is_in_sync() &&
           (reached < end || replica->reader.offset() < server_.feed.backlog.offset());
  };
  for (const auto give_up = Clock::now() + at_most; std::ranges::any_of(all(), is_behind);) {
    if (Clock::now() >= give_up) return server_.log.warning("Not all replicas have caught up");
    request_acks(0, end, [] {});
    std::this_thread::sleep_for(1ms);
  }
}

std::size_t Replicas::count_good(const Settings& settings) const {
  return std::ranges::count_if(all(), [&](const Entry& replica) {
    return replica->is_in_sync() && lag_of(*replica) <= settings.min_replicas_max_lag;
  });
}

void Replicas::set_gate(const Settings& settings) {
  const bool applies = settings.min_replicas_max_lag > 0s && !server_.gate.has(Gate::kIsReplica);
  const bool too_few = applies && count_good(settings) < settings.min_replicas_to_write;
  if (too_few == server_.gate.has(Gate::kTooFewReplicas)) return;
  server_.gate.set_if(too_few, Gate::kTooFewReplicas,
                      "NOREPLICAS Not enough good replicas to write.");
}

void Replicas::review(Replica& replica, const Settings& settings, Clock::time_point now) const {
  replica.keep_alive();
  const auto session = replica.session.lock();
  if (!session || replica.state() == State::waiting) return;

  const OutputLimit& limit = settings.output_limits.replica;
  const std::size_t behind = server_.feed.backlog.offset() - replica.reader.offset();
  if (limit.soft == 0 || behind < limit.soft) {
    replica.behind_since.reset();
  } else if (!replica.behind_since) {
    replica.behind_since = now;
  }
  const bool must_be_heard =
      replica.state() == State::receiving || (replica.is_in_sync() && replica.profile.acknowledges);
  const auto silence =
      now - std::max(session->last_active.get(), replica.last_acknowledgement.load());
  if (now - replica.behind_since.value_or(now) > limit.soft_time) {
    drop(replica, "its output is past client-output-buffer-limit");
  } else if (must_be_heard && silence > settings.repl_timeout) {
    drop(replica, "it has been silent for longer than repl-timeout");
  }
}

void Replicas::tend() {
  const Clock::time_point now = storage::coarse_now();
  server_.settings.try_inspect([&](const Settings& settings) { set_gate(settings); });
  const std::vector<Entry> replicas = all();
  for (const Entry& replica : replicas) replica->tell(server_.catalog.get()->manifest());
  if (now < next_review_) return;
  next_review_ = now + 1s;

  const auto settings = server_.settings.get();
  for (const Entry& replica : replicas) review(*replica, *settings, now);
  if (replicas.empty()) next_ping_ = now + settings->repl_ping_replica_period;
  // No PING during a failover, a pause or a shutdown, which need the offset to stay fixed.
  if (now >= next_ping_ && !server_.gate.has(Gate::kFailingOver | Gate::kPaused | Gate::kClosing)) {
    next_ping_ = now + settings->repl_ping_replica_period - 100ms;
    server_.feed.backlog.append(std::array<std::string_view, 1>{"PING"});
  }

  std::unique_lock lock(mutex_);
  if (!replicas.empty() || server_.gate.has(Gate::kIsReplica | Gate::kLoadingData))
    backlog_last_needed_ = now;
  if (settings->repl_backlog_ttl > 0s && now - backlog_last_needed_ > settings->repl_backlog_ttl &&
      server_.feed.goes_to(Feed::kReplicas)) {
    server_.feed.backlog.discard();
    server_.feed.set(Feed::kReplicas, false);
  }
  const auto woken = std::exchange(waiting_, {});
  lock.unlock();
  for (const auto& [client, wake] : woken) wake();
}

void Replicas::report(Report& out) const {
  constexpr std::array kStates{"", "wait_bgsave", "wait_bgsave", "send_bulk", "online"};
  const auto settings = server_.settings.get();
  const std::vector<Entry> replicas = all();
  out.add("connected_slaves", replicas.size());
  if (settings->min_replicas_to_write > 0 && settings->min_replicas_max_lag > 0s) {
    out.add("min_slaves_good_slaves", count_good(*settings));
  }
  for (int index = 0; const Entry& replica : replicas) {
    const HostAndPort& address = replica->profile.address;
    out.add(
        fmt::format("slave{}", index++),
        fmt::format("ip={},port={},state={},offset={},lag={}", address.host, address.port,
                    replica->has_diverged ? "diverged"
                                          : kStates.at(static_cast<std::size_t>(replica->state())),
                    replica->acknowledged.load(), lag_of(*replica).count()));
  }
}

void Replicas::report_counts(Report& out) const {
  out.add("sync_full", full_syncs_.load());
  out.add("sync_partial_ok", partial_syncs_.load());
  out.add("sync_partial_err", refused_partial_syncs_.load());
}

}  // namespace cairn::server
