#pragma once

#include "server/journal/backlog.hpp"
#include "server/journal/local_writes.hpp"
#include "server/journal/stream_position.hpp"
#include "storage/persist/log_writer.hpp"
#include "txn/effect_sink.hpp"

namespace cairn::server {

// Passes each committed transaction's effects to the append-only log and the replication backlog.
// Any thread may call it.
class Feed final : public txn::EffectSink {
 public:
  static constexpr Consumers kLog = 1;
  static constexpr Consumers kReplicas = 2;

  bool goes_to(Consumers any) const {
    return (consumers.load(std::memory_order_relaxed) & any) != 0;
  }
  // Turns consumers on or off. Turn one on only in a storage::AllShardsLock, since a transaction
  // that is already running may not be recording its effects.
  void set(Consumers which, bool is_listening) {
    is_listening ? consumers |= which : consumers &= ~which;
  }

  std::uint64_t append(std::span<const txn::CommittedEffects> commits) override {
    // The log first, so that its position covers whatever a replica can read.
    const auto payload = [&](std::size_t index) { return commits[index].commands; };
    const std::uint64_t position = goes_to(kLog) ? log->append(commits.size(), payload) : 0;
    if (goes_to(kReplicas)) backlog.append(commits);
    return position;
  }

  // The point in the replication stream that the data matches exactly. Empty if the backlog is
  // inactive, or clients have written to this replica. Call it while no transaction is running.
  std::optional<StreamPosition> stream_position() const {
    const Backlog::History now = backlog.history();
    if (!now.is_active || local_writes.any()) return std::nullopt;
    return StreamPosition{now.id, now.offset, now.db.value_or(0)};
  }

  storage::log::Writer* log = nullptr;
  Backlog backlog;
  LocalWrites local_writes;
};

}  // namespace cairn::server
