#pragma once

#include <array>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <string>
#include <vector>

#include "storage/slot.hpp"
#include "txn/published.hpp"

namespace cairn::server {

// Where clients reach one server of a cluster.
struct Endpoint {
  std::string host;  // empty: wherever the client has reached this server
  int port = 0;
  int tls_port = 0;

  bool operator==(const Endpoint&) const = default;
  int port_for(bool is_tls) const {
    return tls_port != 0 && (is_tls || port == 0) ? tls_port : port;
  }
};

// What this server does with a request for each slot. Immutable once it is published.
struct SlotMap {
  enum class State : std::uint8_t {
    mine,
    migrating,   // mine, but an absent key may be at `next`
    importing,   // the owner's, but a client that says ASKING is served
    replicated,  // the owner's, but a client that says READONLY may read
    elsewhere,
    unassigned,
    held,      // it is changing hands, and requests wait for the outcome
    in_doubt,  // it may have changed hands: etcd has not answered
  };
  // Indexes into `servers`.
  struct Route {
    std::uint16_t owner = 0;
    std::uint16_t next = 0;

    bool operator==(const Route&) const = default;
  };

  bool operator==(const SlotMap&) const = default;

  std::array<State, storage::kSlotCount> states{};
  std::array<Route, storage::kSlotCount> routes{};
  std::vector<Endpoint> servers;
  std::string outage;  // why the cluster is down; empty while it is up
};

// What the cluster service tells the threads that run requests. Any thread may use it.
struct Placement {
  using Clock = std::chrono::steady_clock;

  std::string node_id;  // this server's; set before it serves
  txn::Published<SlotMap> map;
  // Until then no other server can take this one's slots over. It vouches for the map that was
  // there when it was set and for later ones, so read it before the map.
  std::atomic<Clock::time_point> sure_until = Clock::time_point::max();
};

}  // namespace cairn::server
