#pragma once

#include <atomic>
#include <cstdint>
#include <map>
#include <memory>
#include <mutex>
#include <string_view>

#include "server/scripting/script.hpp"

namespace cairn::server {

// The scripts that EVALSHA can name. Any thread may call it.
class ScriptCache {
 public:
  using Entry = std::shared_ptr<const Script>;
  // Programs that put their data in the source would fill any cache, so those from EVAL may go.
  enum class Keep : bool { while_room, until_flush };

  // Throws CommandError if there is no room.
  void add(const Entry& script, Keep keep);
  // In any letter case. Null if there is none.
  Entry find(std::string_view digest) const;
  void clear();

  // Changes when any script leaves, which tells threads to forget what they have compiled.
  std::uint64_t generation() const { return generation_.load(std::memory_order_acquire); }
  std::size_t size() const;
  std::size_t bytes() const;

 private:
  struct Slot {
    Entry script;
    Keep keep;
  };

  std::atomic<std::uint64_t> generation_ = 0;
  mutable std::mutex mutex_;
  std::map<std::string_view, Slot> by_digest_;
  std::size_t bytes_[2] = {0, 0};  // by Keep
};

}  // namespace cairn::server
