#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <mutex>
#include <optional>
#include <set>
#include <span>
#include <string>
#include <string_view>

#include "server/clients/sessions/pubsub.hpp"

namespace cairn::server {

class Session;
struct Settings;

// The options that a client gave to CLIENT TRACKING ON.
struct TrackingMode {
  enum class Reads : std::uint8_t { all, opt_in, opt_out, broadcast };

  Reads reads = Reads::all;
  bool no_loop = false;
  std::uint64_t redirect = 0;  // the client id given to REDIRECT, or 0
  std::weak_ptr<Session> target;
  std::set<std::string, std::less<>> prefixes;
};

// The table behind client-side caching: which clients may have cached which keys, so that they get
// an invalidation when a key changes. As in Redis, a key's name stands for that key in every
// database. Any thread may call it.
class Tracking {
 public:
  struct Census {
    std::size_t clients = 0;
    std::size_t keys = 0;
    std::size_t items = 0;
    std::size_t prefixes = 0;
  };

  Tracking();
  Tracking(const Tracking&) = delete;
  Tracking& operator=(const Tracking&) = delete;
  ~Tracking();

  void start(Session& client, const TrackingMode& mode);
  void stop(const Session& client);

  // Records that `client` has read `key`; hold the key's lock. If the table is at
  // tracking-table-max-keys or at its memory limit, other keys are invalidated to make room.
  void remember(const Session& client, std::string_view key, const Settings& settings);
  // Does the same if the limits have been lowered.
  void fit(const Settings& settings);

  // Sends invalidations, at commit. `writer` is the id of the client that wrote, for NOLOOP, or 0.
  void invalidate(std::span<const std::string> keys, std::uint64_t writer,
                  DeliveryOptions delivery);
  void invalidate_all(DeliveryOptions delivery);

  Census census() const;

  // Whether any client has tracking on. Read under a key's lock, it is sure to be true if a client
  // that is still tracking has read that key.
  std::atomic<bool> in_use = false;

 private:
  struct Index;

  mutable std::mutex mutex_;
  std::unique_ptr<Index> index_;
};

// One client's CLIENT TRACKING state. Belongs to the session's thread, but any thread may call
// redirect() and is_broadcast().
class Tracker {
 public:
  void start(Tracking& registry, Session& client, TrackingMode chosen);
  void stop(const Session& client);

  // Whether what the running request reads is to be tracked.
  bool tracks_reads() const;
  // As CLIENT GETREDIR replies: the target's id, 0 without REDIRECT, or -1 if tracking is off.
  std::int64_t redirect() const { return redirect_; }
  bool is_broadcast() const { return is_broadcast_; }

  std::optional<TrackingMode> mode;
  bool opted = false;  // set by CLIENT CACHING, for the next command or EXEC

 private:
  Tracking* registry_ = nullptr;
  storage::Relaxed<std::int64_t> redirect_ = -1;
  storage::Relaxed<bool> is_broadcast_;
};

}  // namespace cairn::server
