#include "server/services/scripting/script_cache.hpp"

#include <algorithm>

#include "protocol/error.hpp"
#include "protocol/words.hpp"

namespace cairn::server {
namespace {

// The limit for scripts from SCRIPT LOAD, and separately for scripts from EVAL.
constexpr std::size_t kMaxBytes = 128 << 20;

}  // namespace

ScriptCache::Entry ScriptCache::make(std::string_view source) {
  std::shared_ptr<CachedScript> script;
  heap::Overhead measured;
  {
    const heap::Metering metering(measured);
    script = std::make_shared<CachedScript>(source);
  }
  script->memory.set(measured.bytes());
  return script;
}

std::size_t ScriptCache::room_for_eval(std::size_t maxmemory) {
  constexpr std::size_t kLeast = 1 << 20;
  return maxmemory == 0 ? kMaxBytes : std::clamp(maxmemory / 32, kLeast, kMaxBytes);
}

ScriptCache::Entry ScriptCache::add(const Entry& script, std::size_t room) {
  const std::lock_guard lock(mutex_);
  if (const auto found = by_digest_.find(script->digest); found != by_digest_.end())
    return found->second.script;
  evict_down_to(room - std::min(room, script->weight()));
  const heap::Metering metering(memory_);
  Queue place{script.get()};
  by_digest_.emplace(script->digest, Slot{script, place.begin()});
  evictable_.splice(evictable_.end(), place);
  evictable_bytes_ += script->weight();
  return script;
}

void ScriptCache::keep(const Entry& script) {
  const std::lock_guard lock(mutex_);
  const auto found = by_digest_.find(script->digest);
  if (found != by_digest_.end() && found->second.place == evictable_.end()) return;
  if (kept_bytes_ + script->weight() > kMaxBytes) {
    throw protocol::CommandError(
        "ERR the loaded scripts would pass the limit of 128 MB; use SCRIPT FLUSH");
  }
  const heap::Metering metering(memory_);
  if (found != by_digest_.end()) {
    evictable_.erase(std::exchange(found->second.place, evictable_.end()));
    evictable_bytes_ -= script->weight();
  } else {
    by_digest_.emplace(script->digest, Slot{script, evictable_.end()});
    script->is_evicted = false;  // another thread may have just evicted it
  }
  kept_bytes_ += script->weight();
}

void ScriptCache::evict_down_to(std::size_t bytes) {
  // Second-chance eviction. `chances` bounds the loop, since other threads keep setting was_used.
  for (std::size_t chances = evictable_.size(); evictable_bytes_ > bytes;) {
    if (chances > 0 && evictable_.front()->was_used.exchange(false)) {
      --chances;
      evictable_.splice(evictable_.end(), evictable_, evictable_.begin());
      continue;
    }
    const CachedScript& script = *evictable_.front();
    script.is_evicted = true;
    ++evicted;
    evictable_bytes_ -= script.weight();
    const heap::Metering metering(memory_);
    by_digest_.erase(by_digest_.find(script.digest));
    evictable_.pop_front();
  }
}

ScriptCache::Entry ScriptCache::find(std::string_view digest) const {
  const std::string lower = protocol::to_lower(digest);
  const std::lock_guard lock(mutex_);
  const auto found = by_digest_.find(lower);
  return found != by_digest_.end() ? found->second.script : nullptr;
}

void ScriptCache::shrink_to(std::size_t room) {
  if (evictable_bytes_ <= room) return;
  const std::lock_guard lock(mutex_);
  // The newest stays even if it is larger, as it does in add().
  if (!evictable_.empty()) evict_down_to(std::max(room, evictable_.back()->weight()));
}

void ScriptCache::clear() {
  const std::lock_guard lock(mutex_);
  for (const auto& [digest, slot] : by_digest_) slot.script->is_evicted = true;
  by_digest_.clear();
  evictable_.clear();
  memory_.set(0);
  kept_bytes_ = evictable_bytes_ = 0;
  ++generation_;
}

std::size_t ScriptCache::size() const {
  const std::lock_guard lock(mutex_);
  return by_digest_.size();
}

}  // namespace cairn::server
