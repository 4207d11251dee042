#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include <absl/functional/function_ref.h>

#include "protocol/reply.hpp"
#include "protocol/words.hpp"
#include "server/table/waiting.hpp"
#include "txn/watch.hpp"

namespace cairn::server {

class Session;
class Waiters;

// A blocked request. It is settled exactly once: by the client whose write lets it run, by its
// timeout, by CLIENT UNBLOCK, or by its connection closing. Whoever takes an element for it does so
// inside settle(), so the element can be neither lost to a timeout nor given twice.
//
// Any thread may call it, while holding no locks other than shard locks.
class Waiter {
 public:
  Waiter(Waiters& owner, Session& client, const Command& command, const Wait& wait);

  // Unless the waiter is settled already, calls `answer` to write the reply; `answer` returns false
  // to keep waiting. Returns whether this call settled the waiter. If so, wake the session.
  bool settle(absl::FunctionRef<bool(protocol::Reply&)> answer);
  bool time_out();

  // Call withhold() inside settle() to keep collect() from taking the reply before its transaction
  // has committed, and release() after the commit.
  void withhold() { withheld_ = true; }
  void release(std::uint64_t log_position);

  // Whether to run the command again for `key`, one of `keys`. `record` is null for an absent key.
  bool is_ready_for(std::string_view key, const storage::Record* record) const;

  // Appends the reply to the client's output, if it is ready. Returns whether the wait is over.
  bool collect(Session& client);

  const std::weak_ptr<Session> session;
  const std::uint64_t session_id;
  const storage::Db db;
  const Command& row;
  const protocol::OwnedWords request;
  const protocol::OwnedWords keys;
  const storage::Type type;
  const bool wake_on_removal;
  const bool depends_on_clock;
  const std::optional<std::chrono::steady_clock::time_point> deadline;

 private:
  friend class Waiters;

  Waiters& owner_;
  std::uint64_t ticket_ = 0;
  std::mutex mutex_;
  Poll poll_;
  const Readiness is_ready_;
  const bool wants_reply_;  // false under CLIENT REPLY OFF or SKIP
  bool settled_ = false;
  bool withheld_ = false;
  std::uint64_t log_position_ = 0;
  protocol::Reply reply_;
};

// Who is blocked on which key, in order of arrival over all threads. Any thread may call it.
class Waiters {
 public:
  // A place in one key's queue.
  using Ticket = std::uint64_t;

  struct Census {
    std::size_t clients = 0;
    std::size_t with_timeout = 0;
    std::size_t keys = 0;
    std::size_t keys_waking_on_removal = 0;
  };

  explicit Waiters(storage::Store& store) : store_(store) {}

  // Call it under the locks of the waiter's keys, so that no write can slip by unnoticed.
  void add(const std::shared_ptr<Waiter>& waiter);

  // Returns the first waiter on `key` after `place`, and advances `place` to it. Null at the end.
  std::shared_ptr<Waiter> next(const txn::KeyName& key, Ticket& place) const;
  bool any_wakes_on_removal(const txn::KeyName& key) const;
  std::vector<txn::KeyName> keys() const;
  // Those on which some waiter has Wait::depends_on_clock.
  std::vector<txn::KeyName> keys_on_the_clock() const;

  std::shared_ptr<Waiter> find(std::uint64_t session_id) const;
  Census census() const;

 private:
  friend class Waiter;

  struct Queue {
    std::map<Ticket, std::shared_ptr<Waiter>> waiters;
    std::size_t waking_on_removal = 0;
  };

  void remove(const Waiter& waiter);

  storage::Store& store_;
  mutable std::mutex mutex_;
  std::map<txn::KeyName, Queue> queues_;
  std::map<txn::KeyName, std::size_t> on_the_clock_;  // how many such waiters each key has
  std::map<std::uint64_t, std::shared_ptr<Waiter>> by_session_;
  Ticket last_ticket_ = 0;
  std::size_t with_timeout_ = 0;
  std::size_t keys_waking_on_removal_ = 0;
};

}  // namespace cairn::server
