#pragma once

#include <array>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <mutex>
#include <string>
#include <string_view>
#include <vector>

#include "server/clients/acl/selector.hpp"

namespace cairn::server {

// What ACL LOG shows: the latest refusals, with repeats counted. Any thread may call it.
class DenialLog {
 public:
  struct Entry {
    Denial::Reason reason;
    std::string_view context;  // "toplevel", "multi", "lua" or "module"
    std::string object;
    std::string user;
    std::string client;
    std::uint64_t count = 1;
    std::chrono::steady_clock::time_point time = std::chrono::steady_clock::now();
    std::uint64_t id = 0;  // given by add(); a repeat keeps the first one's, and its `created`
    std::chrono::system_clock::time_point created = std::chrono::system_clock::now();
    std::chrono::system_clock::time_point updated = created;
  };

  void add(Entry entry, std::size_t max_length);
  // The newest first.
  std::vector<Entry> latest(std::size_t count) const;
  void clear();
  // All such refusals since the server started.
  std::uint64_t total(Denial::Reason reason) const;

 private:
  mutable std::mutex mutex_;
  std::deque<Entry> entries_;
  std::uint64_t next_id_ = 0;
  std::array<std::uint64_t, 4> totals_{};  // by Denial::Reason
};

}  // namespace cairn::server
