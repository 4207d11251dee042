#pragma once

#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <mutex>
#include <string>
#include <string_view>

#include "protocol/reply.hpp"
#include "server/config/settings.hpp"
#include "storage/key.hpp"
#include "storage/relaxed.hpp"

namespace cairn::server {

struct Command;

// The two ends of a connection.
struct Peer {
  int fd = -1;
  std::string address;
  std::string local_address;
  bool is_unix = false;
  bool is_local = false;  // a Unix socket, 127.0.0.1 or ::1
};

// One client as commands see it: what it has chosen, and where its replies go. No socket is in
// sight; net/ derives the Connection from it.
//
// It belongs to whichever thread is serving it. Other threads may use what is const or Relaxed,
// and the methods under "Any thread".
class Session : public std::enable_shared_from_this<Session> {
 public:
  using Clock = std::chrono::steady_clock;

  enum class Replies : std::uint8_t { on, off, skip_next, skip };
  enum class Label : std::uint8_t { name, library_name, library_version };

  Session(std::uint64_t number, Peer ends, const Settings& settings);
  Session(const Session&) = delete;
  Session& operator=(const Session&) = delete;
  virtual ~Session();

  bool needs_auth(const Settings& settings) const {
    return !authenticated && !settings.requirepass.empty();
  }
  void set_version(protocol::Version version);
  // As RESET does.
  void reset(const Settings& settings);

  // Any thread
  // Has the session's own thread look at it again, soon.
  virtual void wake() = 0;
  void kill();
  bool killed() const { return killed_; }
  std::string label(Label which) const;
  void set_label(Label which, std::string_view text);
  // Returns `text` if it fits in CLIENT LIST's format, or throws an error about `what`.
  static std::string_view checked_label(std::string_view text, std::string_view what);
  // Its line in CLIENT LIST.
  std::string describe() const;

  const std::uint64_t id;
  const Peer peer;
  const Clock::time_point created;

  protocol::Reply reply;
  storage::Relaxed<storage::Db> db;
  bool authenticated;
  bool quitting = false;  // run nothing more, and close once the replies are out
  Replies replies = Replies::on;
  storage::Relaxed<bool> no_evict;

  // For CLIENT LIST
  storage::Relaxed<const Command*> last_command;
  storage::Relaxed<Clock::time_point> last_active;
  storage::Relaxed<std::size_t> input_bytes;
  storage::Relaxed<std::size_t> output_bytes;
  storage::Relaxed<std::size_t> buffer_bytes;

 private:
  storage::Relaxed<protocol::Version> version_ = protocol::Version::resp2;
  std::atomic<bool> killed_ = false;
  mutable std::mutex labels_mutex_;
  std::string labels_[3];
};

}  // namespace cairn::server
