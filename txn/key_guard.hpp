#pragma once

#include "storage/key.hpp"
#include "storage/lock_mode.hpp"

namespace cairn::txn {

// Sees every key that a request's transactions lock, and refuses those that are not this server's
// to use. Its methods throw CommandError to refuse.
class KeyGuard {
 public:
  virtual ~KeyGuard() = default;

  // An outermost transaction is about to claim its keys.
  virtual void start() = 0;
  // For a key that is claimed, or found on the way. Its name lasts until the next check.
  virtual void want(const storage::Key& key, storage::LockMode mode) = 0;
  // The transaction has the locks for all that it has wanted: at the start of each attempt, and
  // after each key that it finds on the way. It may also throw Park.
  virtual void check_attempt() = 0;
  virtual void check_locked() = 0;
  // Before the commit of a transaction that can still be rolled back.
  virtual void check_commit() = 0;
  // A transaction has committed writes.
  virtual void note_written() noexcept = 0;
};

}  // namespace cairn::txn
