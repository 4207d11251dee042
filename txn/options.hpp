#pragma once

#include "storage/encoding_limits.hpp"
#include "storage/relaxed.hpp"

namespace cairn::protocol {
class Buffer;
}

namespace cairn::txn {

class EventListener;
class Fence;
class KeyGuard;
class Watch;
class Workspace;

// What Options::no_touch points to while no client is being served.
inline constinit const storage::Relaxed<bool> kNoClientsChoice;

// How a thread's transactions are to run. A request changes an option only until the end of a
// scope, so that none can leak into the next request:
//
//   const auto paused = txn.with(&Options::expiry_paused, true);
struct Options {
  // Where to find the workspace, if any, in which each new transaction runs.
  Workspace* const* next_workspace = nullptr;
  // The buffer that holds the request, from which a long string can be borrowed instead of copied.
  protocol::Buffer* input = nullptr;
  // Confines the transaction to the keys that a procedure has declared.
  const Fence* fence = nullptr;
  // In a cluster, confines a client's request to a slot that this server serves.
  KeyGuard* guard = nullptr;
  // Is given every key that is looked up, as for WATCH.
  Watch* reads = nullptr;
  // For a replay, whose commands all ran before the deadlines that they set.
  bool expiry_paused = false;
  // The client's CLIENT NO-TOUCH: while it is set, the use of a key does not count for eviction.
  const storage::Relaxed<bool>* no_touch = &kNoClientsChoice;

  // These two follow the configuration: see Transaction::configure.
  const storage::EncodingLimits* encoding_limits = &storage::kDefaultEncodingLimits;
  EventListener* listener = nullptr;  // null unless someone wants keyspace events
};

}  // namespace cairn::txn
