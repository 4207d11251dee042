#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

#include "server/clients/sessions/waiters.hpp"
#include "server/execution/invoker.hpp"
#include "server/execution/log_guard.hpp"
#include "server/execution/permissions.hpp"
#include "server/execution/request.hpp"
#include "server/execution/slot_guard.hpp"

namespace cairn::server {

// Blocks a client, and serves the blocked clients whose keys this thread's commits have made ready.
// Each thread has one.
class Blocking {
 public:
  Blocking(Request& request, txn::Transaction& txn, Waiters& waiters,
           const Permissions& permissions, Invoker& invoker, const LogGuard& log_guard,
           SlotGuard& slots)
      : request_(request),
        txn_(txn),
        waiters_(waiters),
        permissions_(permissions),
        invoker_(invoker),
        log_guard_(log_guard),
        slots_(slots) {}

  // These two are behind the functions of Context with the same names.
  bool block(const Command& row, Wait wait);
  std::optional<std::string_view> waking_key() const;

  // After a request, before its client's next command runs. So, as in Redis, a pipelined LLEN after
  // an LPUSH sees what the waiters have left.
  void serve_waiters();
  // The same between two transactions of one request, which then goes on as it was.
  void serve_waiters_meanwhile();
  // Marks as ready the keys of the waits that time alone can end. Executor::follow_up() serves
  // them.
  void note_time_passed();

 private:
  enum class Offer : std::uint8_t { taken, declined, nothing_left };
  // Why a blocked command is being run again.
  struct WakeUp {
    std::string_view key;
    bool still_blocked = false;
  };

  Offer offer(const txn::KeyName& key, Waiter& waiter, Session& client);

  Request& request_;
  txn::Transaction& txn_;
  Waiters& waiters_;
  const Permissions& permissions_;
  Invoker& invoker_;
  const LogGuard& log_guard_;
  SlotGuard& slots_;
  WakeUp* wake_up_ = nullptr;
};

}  // namespace cairn::server
