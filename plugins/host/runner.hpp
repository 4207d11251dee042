#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>

#include <cairn/abi.h>

#include "plugins/host/catalog.hpp"
#include "plugins/host/running_call.hpp"
#include "plugins/host/scratch.hpp"
#include "protocol/error.hpp"
#include "protocol/reply.hpp"
#include "protocol/words.hpp"
#include "txn/transaction.hpp"

namespace cairn::plugins {

class Call;

enum class Access : std::uint8_t { read, write };

// The log, as far as a procedure can wait for it. The server implements it.
class Disk {
 public:
  virtual ~Disk() = default;

  // Covers all that is committed so far.
  virtual std::uint64_t position() const = 0;
  virtual bool holds(std::uint64_t position) const = 0;
  // Throws CommandError if the log fails.
  virtual void await(std::uint64_t position) = 0;
  virtual bool syncs_always() const = 0;
};

// The client for whom a procedure runs. The server implements it.
class Caller {
 public:
  virtual ~Caller() = default;

  // Runs a command as that client. It may also throw CommandError, or an Interruption.
  [[nodiscard]] virtual protocol::Failure call(protocol::Words request, Access access,
                                               protocol::Reply& reply) = 0;
  // Throws CommandError unless that client may know of the key.
  virtual void authorize_key(std::string_view key) const = 0;

  virtual storage::Db db() const = 0;
  virtual void select(storage::Db db) = 0;
  // Grows with each command that changes something.
  virtual std::uint64_t changes() const = 0;
  // Between transactions: serves the blocked clients that those so far have made keys ready for.
  virtual void wake_blocked_clients() = 0;
};

struct Limits {
  std::chrono::milliseconds time;  // 0: none
  std::size_t scratch_bytes;
  std::size_t depth;
  const RunningCall& running;  // through which it may be killed
};

// Runs custom commands, and keeps what their calls share. Each thread has one.
class Runner : public cairn_levels {
 public:
  Runner(txn::Transaction& txn, Caller& caller, Disk& disk, std::size_t thread);

  // Writes exactly one reply or returns the error, unless it throws one or an Interruption. Inside
  // a transaction, the command is a nested level.
  [[nodiscard]] protocol::Failure run(const Registration& command, protocol::Words args,
                                      protocol::Reply& reply, const Limits& limits);
  // The same for a scope whose data has changed. It leaves out finalize, counts no call, and throws
  // its error.
  void run_again(const Registration& command, protocol::Words args, protocol::Reply& reply,
                 const Limits& limits);
  std::size_t thread() const { return thread_; }

 private:
  friend class Call;

  txn::Transaction& txn_;
  Caller& caller_;
  Disk& disk_;
  std::size_t thread_;
  Scratch scratch_;
  // Of the commands that calls run: a stack, as calls nest.
  protocol::Reply results_{protocol::Version::resp2, protocol::Numbers::binary};
  Call* innermost_ = nullptr;
};

}  // namespace cairn::plugins
