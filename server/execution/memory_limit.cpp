#include "server/execution/memory_limit.hpp"

#include "protocol/heap.hpp"

namespace cairn::server {
namespace {

// Only data displaces data. What running requests hold may not be there when they end.
bool data_exceeds(std::size_t bytes) {
  const std::size_t used = heap::used();
  return used > bytes && used - bytes > heap::overhead() + heap::tentative();
}

}  // namespace

bool MemoryLimit::make_room(Urgency urgency) {
  constexpr auto kTurn = std::chrono::milliseconds(1);
  const std::size_t limit = settings_->maxmemory;
  if (limit == 0 || !data_exceeds(limit)) return true;
  if (gate_.has(Gate::kIsReplica) && settings_->replica_ignore_maxmemory) return true;
  if (gate_.has(Gate::kStopsEviction))
    return settings_->maxmemory_policy != txn::EvictionPolicy::noeviction;

  // What is being freed may yet make the room, so until then the data may be a little larger.
  const bool is_being_freed = store_.reclaimer().pending() > 0;
  const std::size_t goal = limit + (is_being_freed ? limit / 16 : 0);
  const Stopwatch stopwatch(timer_.clock());
  auto result = txn::Evictor::Result::evicted;
  while (result == txn::Evictor::Result::evicted && data_exceeds(goal)) {
    result = evictor_.evict(settings_->maxmemory_policy, settings_->maxmemory_samples);
    if (urgency == Urgency::one_turn && stopwatch.elapsed() >= kTurn) break;
  }
  const bool is_stuck = result == txn::Evictor::Result::nothing_left;
  if (is_stuck && is_being_freed && urgency == Urgency::until_done)
    store_.reclaimer().await([&] { return !data_exceeds(goal); });
  latency_.note("eviction-cycle", stopwatch.elapsed(), *settings_);
  timer_.lap();
  return !is_stuck || (is_being_freed && urgency == Urgency::one_turn) || !data_exceeds(goal);
}

// A transaction can neither evict nor wait for deleted values to be freed. Each of those could make
// room for up to the whole limit, so it may go that much further for a while.
void MemoryLimit::check_room_in_transaction() const {
  std::size_t limit = settings_->maxmemory;
  if (heap::used() <= limit) return;  // which also keeps the sums below from overflowing
  if (settings_->maxmemory_policy != txn::EvictionPolicy::noeviction) limit += settings_->maxmemory;
  if (store_.reclaimer().pending() > 0) limit += settings_->maxmemory;
  if (heap::used() > limit + heap::overhead()) gate_.enforce(Gate::kOutOfMemory);
}

bool MemoryLimit::can_spare(std::size_t bytes) const {
  const std::size_t limit = settings_->maxmemory;
  return limit == 0 || heap::used() + bytes <= limit + heap::overhead();
}

}  // namespace cairn::server
