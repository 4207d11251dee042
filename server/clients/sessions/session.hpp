#pragma once

#include <atomic>
#include <bitset>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "plugins/host/running_call.hpp"
#include "protocol/heap.hpp"
#include "protocol/reply.hpp"
#include "server/clients/sessions/held_output.hpp"
#include "server/clients/sessions/multi.hpp"
#include "server/clients/sessions/pubsub.hpp"
#include "server/clients/sessions/tracking.hpp"
#include "server/clients/workspaces/occupant.hpp"
#include "server/clients/workspaces/workspaces.hpp"
#include "server/config/settings.hpp"
#include "storage/key.hpp"
#include "storage/relaxed.hpp"
#include "storage/slot.hpp"
#include "txn/watch.hpp"

namespace cairn::server {

struct Command;
class User;
class Users;
class Waiter;

// The two ends of a connection.
struct Peer {
  int fd = -1;
  std::string address;
  std::string local_address;
  bool is_unix = false;
  bool is_tls = false;
  bool is_local = false;  // a Unix socket, 127.0.0.1 or ::1
};

// A source of output other than replies: the snapshot and replication stream for a replica. The
// connection pulls from it whenever the socket has room.
class OutputSource {
 public:
  static constexpr std::size_t kBytesPerPull = 256 * 1024;
  // What pull() found. After `idle`, the session is woken when there is more to send. After `ended`
  // or `broken`, the connection closes.
  enum class Flow : std::uint8_t { more, idle, ended, broken };

  virtual ~OutputSource() = default;
  virtual Flow pull(protocol::Buffer& out) = 0;
};

// One client's state as commands see it: its database, user, MULTI queue, subscriptions and reply
// buffer. It does no I/O; Connection, in server/services/net/, derives from it and adds the socket.
//
// It belongs to whichever thread is serving it. Other threads may use what is const or Relaxed,
// and the methods under "Any thread".
class Session : public Occupant, public std::enable_shared_from_this<Session> {
 public:
  using Clock = std::chrono::steady_clock;

  enum class Replies : std::uint8_t { on, off, skip_next, skip };
  enum class Label : std::uint8_t { name, library_name, library_version, user };
  // The kinds of client that CLIENT LIST and `client-output-buffer-limit` distinguish.
  enum class Role : std::uint8_t { normal, monitor, replica, primary };

  Session(std::uint64_t number, Peer ends, const Users& users);
  Session(const Session&) = delete;
  Session& operator=(const Session&) = delete;
  ~Session() override;

  void log_in(std::shared_ptr<const User> as);
  // Reloads the session's user after an ACL change. If the user has been deleted, throws
  // CommandError and has the connection closed.
  void reload_user(const Users& users);

  void set_version(protocol::Version version);
  // Returns the session to the state of a new connection, for RESET.
  void reset(const Users& users);
  // Ends all that ties the client to shared state: a blocked command, MULTI and WATCH,
  // subscriptions, tracking, TXN levels, scopes and the replication stream.
  void release_shared_state();
  // Ends the client's subscriptions and CLIENT TRACKING.
  void stop_listening();

  void start_multi();
  // Throws CommandError if the queue would outgrow `limit` bytes.
  void enqueue(protocol::Words request, std::size_t limit);
  void end_multi();  // which also ends WATCH
  void unwatch();

  const std::shared_ptr<Waiter>& waiter() const { return waiter_; }
  void set_waiter(std::shared_ptr<Waiter> waiter);

  // Whether the client is subscribed in RESP2. That protocol cannot tell messages from replies, so
  // only commands with kWhileSubscribed are allowed.
  bool is_resp2_subscriber() const {
    return subscriptions.any() && reply.version() == protocol::Version::resp2;
  }
  // Moves the messages queued by deliver(), the "messages", into `reply`: at its end or at
  // `position`.
  void collect_messages() { collect_messages(reply.mark()); }
  void collect_messages(protocol::Reply::Mark position) {
    if (has_messages()) take_messages(position);
  }
  bool has_messages() const { return has_messages_.load(std::memory_order_acquire); }

  // Marks the output from `start` on as a push, which CLIENT REPLY OFF and SKIP do not suppress.
  void note_push(protocol::Reply::Mark start);
  // After a request whose output begins at `start`: drops the reply under CLIENT REPLY OFF or SKIP.
  void apply_reply_mode(protocol::Reply::Mark start) {
    if (replies != Replies::on || !pushes_.empty()) keep_only_pushes(start);
  }

  // Any thread
  // Asks the session's own thread to attend to it soon: for messages, a kill, or the end of a wait.
  virtual void wake() = 0;
  // Returns a callback that calls wake(), and does nothing once the session is destroyed.
  std::function<void()> waker();
  // Queues an encoded message, such as one from PUBLISH. For a RESP3 client, an array becomes a
  // push. Kills the client if its output would reach `delivery.output_limit`.
  void deliver(std::string_view message, DeliveryOptions delivery);
  // Ends its subscription to a shard channel whose slot has left this server, and tells it so.
  void evict_from(std::string_view shard_channel);
  protocol::Version version() const { return version_; }
  // A `kill_reason` is the reason for a kill, for the server's log. It is not copied: pass a
  // literal.
  static constexpr const char* kOutputTooLarge = "its output is past client-output-buffer-limit";
  static constexpr const char* kInputTooLarge =
      "a request is larger than client-query-buffer-limit";
  static constexpr const char* kInputPiledUp =
      "it reads no replies, and its requests are past client-query-buffer-limit";
  void kill(const char* kill_reason = nullptr);
  bool killed() const { return killed_; }
  const char* kill_reason() const { return kill_reason_; }
  // Whether the client gets pushed output: from Pub/Sub, CLIENT TRACKING or MONITOR.
  bool listens() const {
    return subscriptions.any() || tracker.redirect() >= 0 || role == Role::monitor;
  }
  std::string label(Label which) const;
  void set_label(Label which, std::string_view text);
  // Returns `text` if it fits in CLIENT LIST's format, or throws an error about `what`.
  static std::string_view checked_label(std::string_view text, std::string_view what);
  std::size_t memory() const { return overhead.bytes(); }
  // The client's line in CLIENT LIST.
  std::string describe() const;
  // The fields `flags`, `capa`, `age` and `idle` of that line.
  std::string flags() const;
  std::string capabilities() const { return follows_redirects ? "r" : ""; }
  std::chrono::seconds age() const;
  std::chrono::seconds idle_time() const;

  const Peer peer;
  const Clock::time_point created;

  heap::Overhead overhead;
  protocol::Reply reply;
  HeldOutput held;
  storage::Relaxed<storage::Db> db;
  std::shared_ptr<const User> user;
  std::uint64_t users_version = 0;  // the Users::version() from which `user` was taken
  bool authenticated = false;
  storage::Relaxed<Role> role;
  bool quitting = false;  // run nothing more, and close once the replies are out
  Replies replies = Replies::on;
  storage::Relaxed<bool> no_evict;
  storage::Relaxed<bool> no_touch;
  // In a cluster: for how many more requests ASKING holds, its own included. MULTI prolongs it.
  int asking = 0;
  storage::Relaxed<bool> reads_from_replica;                        // from READONLY
  std::weak_ptr<std::bitset<storage::kSlotCount>> slots_to_delete;  // when its EXEC commits
  std::optional<Multi> multi;
  storage::Relaxed<bool> watch_has_tripped;  // for CLIENT LIST
  std::optional<txn::Watch> watch;
  heap::Charge watch_charge{&overhead};
  heap::Charge waiter_charge{&overhead};
  Subscriptions subscriptions{*this, overhead};
  Workspaces workspaces;
  Tracker tracker;
  plugins::RunningCall procedure;
  std::shared_ptr<OutputSource> output_source;
  // For WAIT and WAITAOF: a replication offset that covers the client's writes. It is out of date
  // while `has_written` is set, and count_replicas() then renews it.
  std::uint64_t write_offset = 0;
  bool has_written = false;
  // When the request that is parked on a lock began, in FastClock ticks. 0 if none is parked.
  std::uint64_t lock_wait_start = 0;

  // For CLIENT LIST
  storage::Relaxed<const Command*> last_command;
  std::atomic<const std::string*> last_procedure =
      nullptr;  // null unless that ran a custom command
  storage::Relaxed<Clock::time_point> last_active;
  storage::Relaxed<std::size_t> input_bytes;
  storage::Relaxed<std::size_t> output_bytes;
  storage::Relaxed<std::size_t> multi_bytes;
  storage::Relaxed<std::size_t> watched_keys;
  storage::Relaxed<std::uint64_t> bytes_read;
  storage::Relaxed<std::uint64_t> bytes_written;
  storage::Relaxed<std::uint64_t> commands_run;
  storage::Relaxed<bool> is_paused;          // its next request waits for the end of a pause
  storage::Relaxed<bool> follows_redirects;  // by its own word, in CLIENT CAPA
  // When the socket last ran out of room for output. The maximum while the client keeps up.
  storage::Relaxed<Clock::time_point> stalled_since = Clock::time_point::max();

 private:
  void take_messages(protocol::Reply::Mark position);
  void leave_lost_channels(const std::vector<std::string>& channels,
                           protocol::Reply::Mark position);
  void keep_only_pushes(protocol::Reply::Mark start);

  heap::Charge multi_charge_{&overhead};
  std::string pushes_;  // written by the running request under CLIENT REPLY OFF or SKIP
  std::shared_ptr<Waiter> waiter_;
  storage::Relaxed<bool> blocked_;
  storage::Relaxed<std::int64_t> queued_ = -1;  // requests since MULTI; -1 outside MULTI
  storage::Relaxed<protocol::Version> version_ = protocol::Version::resp2;
  std::atomic<bool> killed_ = false;
  std::atomic<const char*> kill_reason_ = nullptr;
  std::atomic<bool> has_messages_ = false;
  mutable std::mutex mutex_;  // guards the members below
  std::string messages_;
  heap::Charge messages_charge_{&overhead};
  std::uint64_t messages_position_ = 0;
  std::vector<std::string> lost_channels_;
  std::string labels_[4];
};

}  // namespace cairn::server
