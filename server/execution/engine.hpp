#pragma once

#include "plugins/host/catalog.hpp"
#include "server/config/settings.hpp"
#include "txn/published.hpp"

namespace cairn::storage {
class Store;
}

namespace cairn::server {

struct Access;
class Clients;
class CommandTable;
class Feed;
class Gate;
class LogProgress;
struct Monitoring;
struct Placement;
class PubSub;
class Statistics;
class Waiters;

// What all threads share in order to run commands. An Executor does not keep it: it hands each of
// its parts the few members that the part uses. Any thread may use each member.
struct Engine {
  storage::Store& store;
  const CommandTable& commands;
  const txn::Published<plugins::Catalog>& catalog;
  const txn::Published<Settings>& settings;
  Gate& gate;
  Access& access;
  Clients& clients;
  Waiters& waiters;
  PubSub& pubsub;
  Feed& feed;
  LogProgress& log_progress;
  Statistics& statistics;
  Monitoring& monitoring;
  Placement& placement;
};

}  // namespace cairn::server
