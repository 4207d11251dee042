// The table of the CLUSTER commands, and those that need no more than a few lines. Outside cluster
// mode they all give the error by which clients tell.

#include <system_error>
#include <utility>

#include <fmt/core.h>

#include "server/clients/sessions/notifier.hpp"
#include "server/commands/admin/admin_commands.hpp"
#include "server/commands/admin/cluster_changes.hpp"
#include "server/commands/admin/cluster_replies.hpp"
#include "server/execution/admin_context.hpp"
#include "server/execution/executor.hpp"
#include "server/services/cluster/cluster.hpp"
#include "server/table/arguments.hpp"
#include "server/table/command_table.hpp"

namespace cairn::server {
namespace {

void asking(Cluster& /*cluster*/, AdminContext& ctx, Args /*args*/) {
  ctx.session.asking = 2;
  ctx.reply.ok();
}

template <bool ReadsFromReplica>
void choose_reads(Cluster& /*cluster*/, AdminContext& ctx, Args /*args*/) {
  ctx.session.reads_from_replica = ReadsFromReplica;
  ctx.reply.ok();
}

void cluster_myid(Cluster& cluster, AdminContext& ctx, Args /*args*/) {
  ctx.reply.bulk(cluster.server.placement.node_id);
}

void cluster_keyslot(Cluster& /*cluster*/, AdminContext& ctx, Args args) {
  ctx.reply.integer(storage::slot_of(args[0]));
}

void cluster_links(Cluster& /*cluster*/, AdminContext& ctx, Args /*args*/) {
  ctx.reply.array(0);
}

void cluster_saveconfig(Cluster& cluster, AdminContext& ctx, Args /*args*/) {
  ctx.leave_event_loop();
  try {
    cluster.save();
  } catch (const std::system_error& error) {
    throw CommandError(fmt::format("ERR error saving the cluster node config: {}", error.what()));
  }
  ctx.reply.ok();
}

bool is_slot(std::int64_t number) {
  return number >= 0 && std::cmp_less(number, storage::kSlotCount);
}

void cluster_countkeysinslot(Cluster& /*cluster*/, AdminContext& ctx, Args args) {
  const std::int64_t slot = to_integer(args[0]);
  if (!is_slot(slot)) throw CommandError("ERR Invalid slot");
  std::size_t count = 0;
  std::uint32_t position = 0;
  ctx.for_each_in_slot(slot, SIZE_MAX, position, [&](const storage::Record&) { ++count; });
  ctx.reply.count(count);
}

void cluster_getkeysinslot(Cluster& cluster, AdminContext& ctx, Args args) {
  const std::int64_t slot = to_integer(args[0]);
  const std::int64_t most = to_integer(args[1]);
  if (!is_slot(slot) || most < 0) throw CommandError("ERR Invalid slot or number of keys");
  const protocol::Reply::Mark start = ctx.reply.mark();
  std::size_t count = 0;
  std::uint32_t position = cluster.listing_positions.at(slot);
  ctx.for_each_in_slot(slot, most, position, [&](const storage::Record& record) {
    ctx.reply.bulk(record.key());
    ++count;
  });
  cluster.listing_positions.at(slot) = position;
  ctx.reply.insert_header(start, &protocol::Reply::array, count);
}

void cluster_peer(Cluster& cluster, AdminContext& ctx, Args args) {
  Options options(args);
  if (args.size() == 3 && options.take("PUBLISH")) {
    ++cluster.peers.messages_received;
    publish_on_commit(ctx.executor.transaction, cluster.server.pubsub, ctx.settings, Topic::channel,
                      args[1], args[2]);
  } else if (args.size() == 4 && options.take("PROMISE") && cluster.has_etcd()) {
    constexpr std::int64_t kLongestLease = 3'600'000;
    if (args[1] != cluster.server.placement.node_id)
      throw CommandError("ERR this is another server");
    cluster.failover().promise(
        args[2], std::chrono::milliseconds(to_integer_between(args[3], 0, kLongestLease)));
  } else if (args.size() == 1 && options.take("CONFIRM")) {
    ctx.leave_event_loop();
    if (!cluster.await_replicas())
      throw CommandError(
          "CLUSTERDOWN this server may have been replaced by a replica that lacks the keys");
  } else {
    throw syntax_error();
  }
  ctx.reply.ok();
}

}  // namespace

void add_cluster_commands(CommandTable& table, Cluster* cluster) {
  const auto with = [cluster](void (*run)(Cluster&, AdminContext&, Args)) {
    return [cluster, run](AdminContext& ctx, Args args) {
      if (cluster == nullptr) throw CommandError("ERR This instance has cluster support disabled");
      run(*cluster, ctx, args);
    };
  };
  namespace shows = cluster_replies;
  namespace changes = cluster_changes;
  // A change in etcd cannot be undone, so it must not be part of what may run again.
  const Flags once = cluster != nullptr ? kNoScript | kFindsKeys | kNoWorkspace : 0;
  const Flags changing = kAdmin | kNoAsyncLoading | kStale | once;
  constexpr Flags kOfConnection = kFast | kAclConnection;
  // clang-format off
  table.add<AdminContext>(Group::cluster, {
      {"asking", with(asking), 1, kOfConnection, {}, "3.0.0",
       "", "Have the next command, or transaction, use a slot that is being imported."},
      {"readonly", with(choose_reads<true>), 1, kOfConnection | kLoading | kStale, {}, "3.0.0",
       "", "Let this connection read from a replica."},
      {"readwrite", with(choose_reads<false>), 1, kOfConnection | kLoading | kStale, {}, "3.0.0",
       "", "Undo READONLY."},
      {"cluster", nullptr, -2, 0, {}, "3.0.0",
       "", "Inspect and change a cluster."},
      {"cluster|addslots", with(changes::add_slots), -3, changing, {}, "3.0.0",
       "slot [slot ...]", "Take slots that have no owner."},
      {"cluster|addslotsrange", with(changes::add_slot_ranges), -4, changing, {}, "7.0.0",
       "start-slot end-slot [start-slot end-slot ...]", "Take ranges of slots that have no owner."},
      {"cluster|bumpepoch", with(changes::bump_epoch), 2, changing, {}, "3.0.0",
       "", "Give this server the highest epoch."},
      {"cluster|count-failure-reports", with(shows::count_failure_reports), 3, kAdmin | kStale, {}, "3.0.0",
       "node-id", "Tell whether a server has lost its lease."},
      {"cluster|countkeysinslot", with(cluster_countkeysinslot), 3, kStale | kFindsKeys, {}, "3.0.0",
       "slot", "Count this server's keys in a slot."},
      {"cluster|delslots", with(changes::delete_slots), -3, changing, {}, "3.0.0",
       "slot [slot ...]", "Leave slots without an owner."},
      {"cluster|delslotsrange", with(changes::delete_slot_ranges), -4, changing, {}, "7.0.0",
       "start-slot end-slot [start-slot end-slot ...]", "Leave ranges of slots without an owner."},
      {"cluster|failover", with(changes::failover), -2, changing, {}, "3.0.0",
       "[FORCE|TAKEOVER]", "Have this replica change places with its primary."},
      {"cluster|flushslots", with(changes::flush_slots), 2, changing, {}, "3.0.0",
       "", "Give up all slots of a server that has no keys."},
      {"cluster|forget", with(changes::forget), 3, changing, {}, "3.0.0",
       "node-id", "Remove a server from the cluster."},
      {"cluster|getkeysinslot", with(cluster_getkeysinslot), 4, kStale | kFindsKeys, {}, "3.0.0",
       "slot count", "List some of this server's keys in a slot."},
      {"cluster|info", with(shows::info), 2, kStale, {}, "3.0.0",
       "", "Tell how the cluster and its etcd are doing."},
      {"cluster|keyslot", with(cluster_keyslot), 3, kStale, {}, "3.0.0",
       "key", "Get a key's slot."},
      {"cluster|links", with(cluster_links), 2, kStale, {}, "7.0.0",
       "", "List the links of the cluster bus, of which Cairn has none."},
      {"cluster|meet", with(changes::meet), -4, changing, {}, "3.0.0",
       "ip port [cluster-bus-port]", "Join this server's cluster and another's."},
      {"cluster|myid", with(cluster_myid), 2, kStale, {}, "3.0.0",
       "", "Get this server's id."},
      {"cluster|myshardid", with(shows::my_shard_id), 2, kStale, {}, "7.2.0",
       "", "Get the id that a primary shares with its replicas."},
      {"cluster|nodes", with(shows::nodes), 2, kStale, {}, "3.0.0",
       "", "Describe each server in a line."},
      {"cluster|peer", with(cluster_peer), -3,
       kAdmin | kNoScript | kNoMulti | kLoading | kStale | kUnpaused, {}, "",
       "request [arg ...]", "For the cluster's other servers: pass on a message, or ask for an assurance."},
      {"cluster|replicas", with(shows::replicas), 3, kAdmin | kStale, {}, "5.0.0",
       "node-id", "Describe a primary's replicas."},
      {"cluster|replicate", with(changes::replicate), 3, changing, {}, "3.0.0",
       "node-id", "Become a replica of a primary."},
      {"cluster|reset", with(changes::reset), -2,
       kAdmin | kNoScript | kStale | once | (cluster != nullptr ? kNoMulti : 0), {}, "3.0.0",
       "[HARD|SOFT]", "Leave the cluster. A replica drops its keys."},
      {"cluster|saveconfig", with(cluster_saveconfig), 2, changing, {}, "3.0.0",
       "", "Write this server's copy of the topology to its file now."},
      {"cluster|set-config-epoch", with(changes::set_config_epoch), 3, changing, {}, "3.0.0",
       "config-epoch", "Set the epoch of a new server."},
      {"cluster|setslot", with(changes::set_slot), -4, changing, {}, "3.0.0",
       "slot <IMPORTING node-id|MIGRATING node-id|NODE node-id [FORCE]|STABLE>", "Start, end or cancel the move of a slot."},
      {"cluster|shards", with(shows::shards), 2, kStale, {}, "7.0.0",
       "", "List each primary with its slots and replicas."},
      {"cluster|slaves", with(shows::replicas), 3, kAdmin | kStale, {}, "3.0.0",
       "node-id", "The same as CLUSTER REPLICAS."},
      {"cluster|slots", with(shows::slots), 2, kStale, {}, "3.0.0",
       "", "List each range of slots with its servers."},
  });
  if (cluster != nullptr) return;  // the table then makes the usual HELP
  table.add<AdminContext>(Group::cluster, {
      {"cluster|help", with(nullptr), 2, kLoading | kStale, {}, "5.0.0",
       "", "Describe the subcommands."},
  });
  // clang-format on
}

}  // namespace cairn::server
