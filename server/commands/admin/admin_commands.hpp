#pragma once

#include <cstdint>
#include <functional>

#include "storage/key.hpp"
#include "txn/published.hpp"

namespace cairn::plugins {
class Registry;
}

// Each function adds one file's commands about the connection or the server to the table. Whatever
// is passed by reference must outlive the table. `cluster` is null outside cluster mode.
namespace cairn::server {

struct Access;
class AdminContext;
class Clients;
class Cluster;
class CommandTable;
class Feed;
class Handles;
class HotKeys;
class Info;
class Log;
struct Monitoring;
class Pause;
class Persistence;
class PubSub;
class Replication;
class Saver;
class Scopes;
struct Scripting;
class Shutdown;
class Statistics;
struct Tls;
class Waiters;

void add_migrate_commands(CommandTable& table, const txn::Published<Tls>& tls, Cluster* cluster);
void add_connection_commands(CommandTable& table);
void add_client_commands(CommandTable& table, Clients& clients, Waiters& waiters, Pause& pause);
void add_tracking_commands(CommandTable& table, Clients& clients);
void add_script_commands(CommandTable& table, Scripting& scripting);
void add_function_commands(CommandTable& table, Scripting& scripting);
void add_multi_commands(CommandTable& table);
void add_txn_commands(CommandTable& table, Handles& handles, Clients& clients,
                      storage::Sharding sharding);
void add_scope_commands(CommandTable& table, Scopes& scopes, storage::Sharding sharding);
void add_pubsub_commands(CommandTable& table, PubSub& pubsub, Feed& feed, Cluster* cluster);
void add_plugin_commands(CommandTable& table, plugins::Registry& registry, Clients& clients,
                         const Log& log, storage::Sharding sharding);
void add_acl_commands(CommandTable& table, Access& access, Clients& clients, PubSub& pubsub);
void add_info_commands(CommandTable& table, const Info& source);
void add_monitoring_commands(CommandTable& table, Monitoring& monitoring,
                             const Statistics& statistics);
void add_hotkeys_commands(CommandTable& table, HotKeys& hot_keys);
void add_debug_commands(CommandTable& table);
void add_cluster_commands(CommandTable& table, Cluster* cluster);
void add_database_commands(CommandTable& table, Saver& saver);
void add_persistence_commands(CommandTable& table, Persistence& persistence,
                              Replication& replication, Shutdown& shutdown);
void add_replication_commands(CommandTable& table, Replication& replication);

// For WAIT and WAITAOF: counts the replicas that have acknowledged the client's writes so far. If
// they are fewer than `wanted`, the client is woken when the count may have changed.
using ReplicaCount = std::function<std::int64_t(std::int64_t wanted)>;
ReplicaCount count_replicas(AdminContext& ctx, Replication& replication, bool on_disk);

}  // namespace cairn::server
