#pragma once

#include <functional>
#include <string_view>

#include "txn/published.hpp"

namespace cairn::plugins {
class Catalog;
class Registry;
}  // namespace cairn::plugins

namespace cairn::storage {
class Store;
}

// The families that are about the connection or the server. What they are given must outlive the
// table.
namespace cairn::server {

class Clients;
class CommandTable;
class Log;
class Persistence;
class PubSub;
class Saver;
class Scopes;
struct Scripting;
class Shutdown;
class Statistics;
class Waiters;

// The Redis whose commands Cairn has. Clients choose their features by it.
inline constexpr std::string_view kRedisVersion = "7.0.15";
inline constexpr int kRedisVersionNumber = 0x07000f;

struct InfoSources {
  storage::Store& store;
  const Clients& clients;
  const Waiters& waiters;
  const PubSub& pubsub;
  const Scopes& scopes;
  const Statistics& statistics;
  const txn::Published<plugins::Catalog>& catalog;
  const Persistence& persistence;
  const Scripting& scripting;
};

void add_connection_commands(CommandTable& table);
void add_client_commands(CommandTable& table, Clients& clients, Waiters& waiters);
void add_tracking_commands(CommandTable& table, Clients& clients);
void add_script_commands(CommandTable& table);
void add_function_commands(CommandTable& table);
void add_multi_commands(CommandTable& table);
void add_txn_commands(CommandTable& table);
void add_scope_commands(CommandTable& table);
void add_pubsub_commands(CommandTable& table, PubSub& pubsub);
void add_plugin_commands(CommandTable& table, plugins::Registry& registry, const Log& log);
void add_info_command(CommandTable& table, const InfoSources& sources);
void add_database_commands(CommandTable& table, Saver& saver);
void add_persistence_commands(CommandTable& table, Persistence& persistence, Shutdown& shutdown);

}  // namespace cairn::server
