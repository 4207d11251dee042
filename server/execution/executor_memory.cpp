// Executor: staying within maxmemory.
#include "server/execution/executor.hpp"
#include "server/monitoring/monitoring.hpp"
#include "server/persistence/append_log.hpp"
#include "server/process/heap.hpp"

namespace cairn::server {

// Without what waits for the log: evicting a key only adds to that.
std::size_t Executor::counted_bytes() const {
  const std::size_t used = heap::used();
  if (used <= settings_->maxmemory || !append_log_.is_on()) return used;
  return used - std::min<std::size_t>(used, append_log_.writer().buffered_bytes());
}

bool Executor::make_room(Urgency urgency) {
  constexpr auto kTurn = std::chrono::milliseconds(1);
  const std::size_t limit = settings_->maxmemory;
  if (limit == 0 || counted_bytes() <= limit) return true;
  if (gate_.has(Gate::kFollowing) && settings_->replica_ignore_maxmemory) return true;
  if (gate_.has(Gate::kStopsEviction))
    return settings_->maxmemory_policy != txn::EvictionPolicy::noeviction;

  const bool is_being_freed = txn_.store().reclaimer().pending() > 0;
  const std::size_t goal = is_being_freed ? limit + limit / 16 : limit;
  const Stopwatch stopwatch(engine_.monitoring.clock);
  auto result = txn::Evictor::Result::evicted;
  while (result == txn::Evictor::Result::evicted && counted_bytes() > goal) {
    result = evictor_.evict(settings_->maxmemory_policy, settings_->maxmemory_samples);
    if (stopwatch.elapsed() < kTurn) continue;
    if (urgency == Urgency::one_turn) break;
    txn_.scheduler().leave_event_loop();
  }
  engine_.monitoring.latency.note("eviction-cycle", stopwatch.elapsed(), *settings_);
  start_clock();
  return result != txn::Evictor::Result::nothing_left || is_being_freed;
}

// A transaction cannot evict, so with a policy that does, it may go beyond the limit for a while.
void Executor::check_room_in_transaction() const {
  const bool evicts = settings_->maxmemory_policy != txn::EvictionPolicy::noeviction;
  if (counted_bytes() / (evicts ? 2 : 1) <= settings_->maxmemory) return;
  if (txn_.store().reclaimer().pending() == 0) gate_.enforce(Gate::kOutOfMemory);
}

}  // namespace cairn::server
