#pragma once

#include <chrono>
#include <cstdint>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include "server/services/replication/wiring.hpp"

namespace cairn::server {

// On a replica, compares the custom commands with those of a primary that is Cairn, since after a
// failover clients need the same ones. With `replica-follows-plugins`, it makes them the same.
//
// It belongs to the Follower's thread, but any may call difference() and forget().
class RegistrationCheck {
 public:
  explicit RegistrationCheck(const ReplicationWiring& server) : server_(server) {}

  // Takes the primary's manifest. The next tend() acts on it.
  void hear(std::string_view manifest);
  // Call it often, with no lock held. It may load a plugin.
  void tend();

  // The stream has a command at this offset that is unknown here. Returns false if that is no news.
  bool is_first_miss_at(std::uint64_t offset) {
    return std::exchange(missed_at_, offset) != offset;
  }

  // Nothing if the primary has not said what it has. Empty if they are the same.
  std::optional<std::string> difference() const;
  void forget();

 private:
  std::string compare(std::string_view manifest) const;

  const ReplicationWiring& server_;
  std::shared_ptr<const std::string> own_;  // this server's manifest, when it was last compared
  std::chrono::steady_clock::time_point next_look_;
  std::chrono::steady_clock::time_point next_try_;
  std::optional<std::uint64_t> missed_at_;

  mutable std::mutex mutex_;  // for what follows
  std::shared_ptr<const std::string> theirs_;
  std::optional<std::string> difference_;
};

}  // namespace cairn::server
