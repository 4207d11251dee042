#pragma once

#include "server/table/command.hpp"

// The CLUSTER commands that describe the cluster, in the forms that Redis's clients parse.
namespace cairn::server {

class AdminContext;
class Cluster;

namespace cluster_replies {

void info(Cluster& cluster, AdminContext& ctx, Args args);
void nodes(Cluster& cluster, AdminContext& ctx, Args args);
void replicas(Cluster& cluster, AdminContext& ctx, Args args);
void slots(Cluster& cluster, AdminContext& ctx, Args args);
void shards(Cluster& cluster, AdminContext& ctx, Args args);
void my_shard_id(Cluster& cluster, AdminContext& ctx, Args args);
void count_failure_reports(Cluster& cluster, AdminContext& ctx, Args args);

}  // namespace cluster_replies
}  // namespace cairn::server
