#pragma once

#include <cstddef>
#include <cstdint>
#include <utility>

#include "server/clients/sessions/held_output.hpp"
#include "server/execution/request.hpp"
#include "server/journal/log_progress.hpp"
#include "server/journal/unsynced_keys.hpp"
#include "txn/transaction.hpp"

namespace cairn::server {

// Keeps a reply from telling of a write that the log does not have yet. Each thread has one.
class LogGuard {
 public:
  // While it lives, one client's requests may queue their effects, to hand them on together. Their
  // replies learn at its end how long they must wait.
  class Pipeline {
   public:
    Pipeline(LogGuard& guard, HeldOutput& held, std::size_t requests) : guard_(guard), held_(held) {
      guard_.in_pipeline_ = requests > 1;
    }
    Pipeline(const Pipeline&) = delete;
    Pipeline& operator=(const Pipeline&) = delete;
    ~Pipeline() {
      guard_.in_pipeline_ = false;
      const std::uint64_t position = guard_.txn_.stop_queueing();
      if (std::exchange(guard_.has_queued_, false)) held_.wait_for(position);
    }

   private:
    LogGuard& guard_;
    HeldOutput& held_;
  };

  LogGuard(const Request& request, txn::Transaction& txn, LogProgress& log,
           const CommandTable& commands)
      : request_(request), txn_(txn), log_(log), unsynced_(log, commands) {}

  // Under `always`, a reader goes by the log's position, so every write must have taken its own.
  void begin_request() {
    txn_.set_log_position(0);
    in_pipeline_ && !log_.syncs_always() ? txn_.start_queueing() : void(txn_.stop_queueing());
  }

  // Holds the request's reply back, if it tells of a write.
  void hold_reply(HeldOutput& held, HeldOutput::Mark start, HeldOutput::Mark end) {
    if (txn_.is_queued()) {
      has_queued_ = true;
      held.add_reply(start, end, 0);
    } else if (const std::uint64_t position = position_revealed(request_.flags_run)) {
      held.add_reply(start, end, position);
    }
  }

  // How far the log must be before the reply may go out, after commands with these flags have run.
  // 0 if the reply need not wait.
  std::uint64_t position_revealed(Flags flags) const {
    if (!log_.syncs_always() || (flags & (kWrite | kReadOnly | kContainer)) == 0)
      return txn_.log_position();
    // Whoever wrote what the commands saw took a position before letting go of the lock.
    const std::uint64_t all = log_.position();
    const bool saw_only_synced = (request_.conditions & Gate::kLogFailed) != 0 &&
                                 (all == unsynced_.covered() || (flags & kReadOnly) == 0);
    return saw_only_synced ? txn_.log_position() : all;
  }

  // Once the log has failed, a reply could wait for ever. So this throws CommandError if the
  // command may read a key whose last write is not on disk.
  void check_read(const Command& row, protocol::Words words) {
    if ((request_.conditions & Gate::kLogFailed) != 0 && row.has(kReadOnly) && log_.syncs_always())
      unsynced_.check(row, words);
  }

 private:
  const Request& request_;
  txn::Transaction& txn_;
  LogProgress& log_;
  UnsyncedKeys unsynced_;
  bool in_pipeline_ = false;
  bool has_queued_ = false;  // a reply in this pipeline has yet to learn its position
};

}  // namespace cairn::server
