#pragma once

#include "server/replication/backlog.hpp"
#include "storage/persist/log_writer.hpp"
#include "txn/effects.hpp"

namespace cairn::server {

// Where each transaction's effects go: to the log, and to replicas. Any thread may call it.
class Feed final : public txn::EffectSink {
 public:
  static constexpr Consumers kLog = 1;
  static constexpr Consumers kReplicas = 2;

  bool goes_to(Consumers any) const {
    return (consumers.load(std::memory_order_relaxed) & any) != 0;
  }
  // Add one only in a Standstill.
  void set(Consumers which, bool is_listening) {
    is_listening ? consumers |= which : consumers &= ~which;
  }

  std::uint64_t append(const txn::Effects& effects) override {
    // The log first, so that its position covers whatever a replica can read.
    const std::uint64_t position = goes_to(kLog) ? log->append(effects.commands()) : 0;
    if (goes_to(kReplicas)) backlog.append(effects);
    return position;
  }

  storage::log::Writer* log = nullptr;
  Backlog backlog;
};

}  // namespace cairn::server
