#include "server/scripting/script_cache.hpp"

#include "protocol/error.hpp"
#include "protocol/words.hpp"

namespace cairn::server {
namespace {

// For each way of keeping.
constexpr std::size_t kMaxBytes = 128 << 20;

// With about what a compiled copy takes.
std::size_t bytes_of(const Script& script) {
  return script.source.size() + 1024;
}

}  // namespace

void ScriptCache::add(const Entry& script, Keep keep) {
  const std::lock_guard lock(mutex_);
  auto& [loose_bytes, kept_bytes] = bytes_;
  const auto found = by_digest_.find(script->digest);
  if (found != by_digest_.end() && found->second.keep >= keep) return;

  const std::size_t size = bytes_of(*script);
  if (keep == Keep::until_flush) {
    if (kept_bytes + size > kMaxBytes) {
      throw protocol::CommandError(
          "ERR the loaded scripts would pass the limit of 128 MB; use SCRIPT FLUSH");
    }
    kept_bytes += size;
    if (found != by_digest_.end()) loose_bytes -= size;
  } else if (loose_bytes += size; loose_bytes > kMaxBytes) {
    std::erase_if(by_digest_,
                  [](const auto& each) { return each.second.keep == Keep::while_room; });
    loose_bytes = size;
    ++generation_;
  }
  by_digest_.try_emplace(script->digest, Slot{script, keep}).first->second.keep = keep;
}

ScriptCache::Entry ScriptCache::find(std::string_view digest) const {
  const std::string lower = protocol::to_lower(digest);
  const std::lock_guard lock(mutex_);
  const auto found = by_digest_.find(lower);
  return found != by_digest_.end() ? found->second.script : nullptr;
}

void ScriptCache::clear() {
  const std::lock_guard lock(mutex_);
  by_digest_.clear();
  bytes_[0] = bytes_[1] = 0;
  ++generation_;
}

std::size_t ScriptCache::size() const {
  const std::lock_guard lock(mutex_);
  return by_digest_.size();
}

std::size_t ScriptCache::bytes() const {
  const std::lock_guard lock(mutex_);
  return bytes_[0] + bytes_[1];
}

}  // namespace cairn::server
