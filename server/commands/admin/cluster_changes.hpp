#pragma once

#include "server/table/command.hpp"

// The CLUSTER commands that change the topology. Each has taken effect in etcd when it replies.
namespace cairn::server {

class AdminContext;
class Cluster;

namespace cluster_changes {

void meet(Cluster& cluster, AdminContext& ctx, Args args);
void forget(Cluster& cluster, AdminContext& ctx, Args args);
void replicate(Cluster& cluster, AdminContext& ctx, Args args);
void reset(Cluster& cluster, AdminContext& ctx, Args args);
void failover(Cluster& cluster, AdminContext& ctx, Args args);
void bump_epoch(Cluster& cluster, AdminContext& ctx, Args args);
void set_config_epoch(Cluster& cluster, AdminContext& ctx, Args args);

void add_slots(Cluster& cluster, AdminContext& ctx, Args args);
void add_slot_ranges(Cluster& cluster, AdminContext& ctx, Args args);
void delete_slots(Cluster& cluster, AdminContext& ctx, Args args);
void delete_slot_ranges(Cluster& cluster, AdminContext& ctx, Args args);
void flush_slots(Cluster& cluster, AdminContext& ctx, Args args);
void set_slot(Cluster& cluster, AdminContext& ctx, Args args);

}  // namespace cluster_changes
}  // namespace cairn::server
