#pragma once

#include <cstdint>
#include <ctime>
#include <list>
#include <mutex>
#include <string>
#include <vector>

#include "protocol/heap.hpp"
#include "protocol/words.hpp"
#include "server/config/settings.hpp"

namespace cairn::server {

class CommandTable;
class Session;

// The latest commands that were slow, or had a large request, or a large reply. COMMANDLOG shows
// one log of each kind, and SLOWLOG the first of them. Any thread may call it.
class CommandLog {
 public:
  struct Entry {
    std::uint64_t id = 0;
    std::time_t time = 0;
    std::uint64_t amount = 0;          // microseconds or bytes, by the kind of log
    std::vector<std::string> request;  // redacted, and truncated as in Redis
    std::string address;
    std::string name;
  };

  // `max_length` is the directive that bounds this log.
  CommandLog(const CommandTable& commands, std::size_t Settings::* max_length)
      : commands_(commands), max_length_(max_length) {}

  // Leaves the entry out if there is no memory for it.
  void add(protocol::Words request, std::uint64_t amount, const Session& client,
           const Settings& settings);
  // The newest first.
  std::vector<Entry> latest(std::size_t count) const;
  std::size_t size() const;
  void clear();

 private:
  const CommandTable& commands_;
  std::size_t Settings::* const max_length_;
  mutable std::mutex mutex_;
  heap::Overhead memory_;  // what entries_ has allocated
  std::list<Entry> entries_;
  std::uint64_t next_id_ = 0;
};

}  // namespace cairn::server
