#pragma once

#include <cstdint>
#include <functional>
#include <string_view>

namespace cairn::plugins {
class Registry;
}

// The families that are about the connection or the server. What they are given must outlive the
// table.
namespace cairn::server {

class Clients;
class CommandTable;
class Context;
class Info;
class Log;
class Pause;
class Persistence;
class PubSub;
class Replication;
class Saver;
class Shutdown;
class Waiters;

// The Redis whose commands Cairn has. Clients choose their features by it.
inline constexpr std::string_view kRedisVersion = "7.0.15";
inline constexpr int kRedisVersionNumber = 0x07000f;

void add_connection_commands(CommandTable& table);
void add_client_commands(CommandTable& table, Clients& clients, Waiters& waiters, Pause& pause);
void add_tracking_commands(CommandTable& table, Clients& clients);
void add_script_commands(CommandTable& table);
void add_function_commands(CommandTable& table);
void add_multi_commands(CommandTable& table);
void add_txn_commands(CommandTable& table);
void add_scope_commands(CommandTable& table);
void add_pubsub_commands(CommandTable& table, PubSub& pubsub);
void add_plugin_commands(CommandTable& table, plugins::Registry& registry, const Log& log);
void add_acl_commands(CommandTable& table);
void add_info_commands(CommandTable& table, const Info& source);
void add_monitoring_commands(CommandTable& table);
void add_debug_commands(CommandTable& table);
void add_cluster_commands(CommandTable& table);
void add_database_commands(CommandTable& table, Saver& saver);
void add_persistence_commands(CommandTable& table, Persistence& persistence,
                              Replication& replication, Shutdown& shutdown);
void add_replication_commands(CommandTable& table, Replication& replication);

// For WAIT and WAITAOF: counts the replicas that have the client's writes so far. If they are fewer
// than it is given, the client is woken when that may have changed.
using ReplicaCount = std::function<std::int64_t(std::int64_t wanted)>;
ReplicaCount count_replicas(Context& ctx, Replication& replication, bool on_disk);

}  // namespace cairn::server
