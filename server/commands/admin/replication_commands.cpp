#include <fmt/core.h>

#include "server/commands/admin/admin_commands.hpp"
#include "server/execution/admin_context.hpp"
#include "server/execution/executor.hpp"
#include "server/journal/feed.hpp"
#include "server/services/replication/replication.hpp"
#include "server/table/arguments.hpp"
#include "server/table/command_table.hpp"

namespace cairn::server {
namespace {

using protocol::equals_ignoring_case;

int to_port(std::string_view text, const char* error = kNotAnInteger) {
  return static_cast<int>(to_integer_between(text, 0, 65535, error));
}

// Validates a host name. It appears in INFO, which Sentinel parses, so it may hold no separators.
std::string to_host(std::string_view text) {
  constexpr std::size_t kLongest = 255;
  if (text.size() <= kLongest && text.find(',') == std::string_view::npos) {
    return std::string(Session::checked_label(text, "A host's name"));
  }
  throw CommandError("ERR a host's name has at most 255 bytes, and no comma");
}

// Runs `step` after the commit, off the event loop. Sentinel sends REPLICAOF inside MULTI, and the
// role can change only once that transaction has released its locks.
void when_unlocked(AdminContext& ctx, std::function<void()> step) {
  ctx.after_commit([step = std::move(step), &thread = ctx.executor.transaction.scheduler()] {
    thread.leave_event_loop();
    step();
  });
}

void replicaof(Replication& replication, AdminContext& ctx, Args args) {
  if (ctx.settings.cluster.enabled)
    throw CommandError("ERR REPLICAOF not allowed in cluster mode.");
  if (replication.is_failing_over())
    throw CommandError("ERR REPLICAOF not allowed while failing over.");
  std::optional<HostAndPort> primary;
  if (!equals_ignoring_case(args[0], "NO") || !equals_ignoring_case(args[1], "ONE")) {
    primary = {to_host(args[0]), to_port(args[1], "ERR Invalid master port")};
  }
  const bool is_new = replication.choose_primary(primary);
  when_unlocked(ctx, [&replication] { replication.apply_role(); });
  ctx.reply.status(is_new || !primary ? "OK" : "OK Already connected to specified master");
}

std::shared_ptr<Replica> replica_of(Replication& replication, AdminContext& ctx) {
  if (!ctx.session.output_source) {
    ctx.session.output_source = std::make_shared<Replica>(ctx.session, replication.backlog());
  }
  return std::static_pointer_cast<Replica>(ctx.session.output_source);
}

void take_option(Replica::Profile& profile, const std::string& name, std::string_view value) {
  if (name == "listening-port") {
    profile.address.port = to_port(value);
  } else if (name == "ip-address") {
    profile.address.host = to_host(value);
  } else if (name == "capa") {
    profile.supports_psync2 = profile.supports_psync2 || equals_ignoring_case(value, "psync2");
    profile.is_cairn = profile.is_cairn || equals_ignoring_case(value, "cairn");
    profile.takes_manifest =
        profile.takes_manifest || equals_ignoring_case(value, "cairn-manifest");
  } else if (name == "cluster-replica") {
    profile.node_id = to_host(value);
  } else if (name == "version") {
    profile.tells_version = true;
  } else if (name == "rdb-only") {
    profile.only_snapshot = to_integer_between(value, 0, 1) == 1;
  } else if (name == "rdb-no-compress" || name == "rdb-no-checksum") {
    to_integer_between(value, 0, 1);  // only hints: the replica reads a snapshot either way
  } else if (name != "rdb-filter-only") {
    throw CommandError(fmt::format("ERR Unrecognized REPLCONF option: {:.128}", name));
  } else if (equals_ignoring_case(value, "functions")) {
    profile.only_functions = true;
  } else {
    throw CommandError(fmt::format("ERR Unsupported rdb-filter-only option: {:.128}", value));
  }
}

void replconf(Replication& replication, AdminContext& ctx, Args args) {
  if (args.size() % 2 != 0) throw syntax_error();
  if (ctx.is_nested()) throw CommandError("ERR Command not allowed inside a transaction");
  const bool is_replica = ctx.session.role == Session::Role::replica;
  // REPLCONF ACK and GETACK get no reply.
  if (Options options(args); options.take("ACK") || options.take("GETACK")) {
    if (!is_replica || !equals_ignoring_case(args[0], "ACK")) return;
    const std::size_t applied = to_count(options.next());
    const std::size_t on_disk = options.take("FACK", 1) ? to_count(options.next()) : 0;
    if (options.take("DIVERGED", 1))
      return replication.replicas.note_divergence(*replica_of(replication, ctx));
    return replication.replicas.acknowledge(*replica_of(replication, ctx), applied, on_disk);
  }
  if (!is_replica && Options(args).take("get-manifest"))
    return ctx.reply.bulk(*ctx.catalog().manifest());
  if (Options options(args); options.take("cluster-primary")) {
    if (!replication.answers_to(options.next()))
      throw CommandError("NOMASTERLINK this is not that server, or it is not a primary yet");
    args = options.rest();
  }
  for (std::size_t at = 0; at < args.size() && !is_replica; at += 2) {
    take_option(replica_of(replication, ctx)->profile, protocol::to_lower(args[at]), args[at + 1]);
  }
  ctx.reply.ok();
}

enum class Acknowledges : bool { no, yes };

void start_sync(Replication& replication, AdminContext& ctx, Acknowledges acknowledges,
                std::string_view id, Backlog::Offset offset) {
  if (ctx.session.role != Session::Role::normal) return;
  if (replication.is_failing_over())
    throw CommandError("NOMASTERLINK Can't SYNC while failing over");
  const Follower::Status status = replication.follower.status();
  if (status.primary && status.state != Follower::State::connected)
    throw CommandError("NOMASTERLINK Can't SYNC while not connected with my master");
  if (!status.divergence.empty())
    throw CommandError("NOMASTERLINK Can't SYNC while diverged from my master");
  // Nothing but the stream may be sent from here on.
  ctx.session.stop_listening();
  ctx.session.role = Session::Role::replica;
  ctx.session.replies = Session::Replies::off;
  const auto replica = replica_of(replication, ctx);
  replica->profile.acknowledges = acknowledges == Acknowledges::yes;
  replication.replicas.add(replica, id, offset);
}

void sync(Replication& replication, AdminContext& ctx, Args /*args*/) {
  start_sync(replication, ctx, Acknowledges::no, "", 0);
}

void psync(Replication& replication, AdminContext& ctx, Args args) {
  // PSYNC names the next byte that the replica wants, counting from 1.
  const auto offset = static_cast<Backlog::Offset>(to_integer(args[1])) - 1;
  if (args.size() > 2 && equals_ignoring_case(args[2], "FAILOVER")) {
    if (ctx.settings.cluster.enabled)
      throw CommandError("ERR PSYNC FAILOVER not allowed in cluster mode.");
    const Follower::Status status = replication.follower.status();
    if (!status.primary) throw CommandError("ERR PSYNC FAILOVER can't be sent to a master.");
    if (!status.divergence.empty())
      throw CommandError("ERR PSYNC FAILOVER can't be sent to a replica that has diverged.");
    if (args[0] != replication.backlog().history().id) {
      throw CommandError("ERR PSYNC FAILOVER replid must match my replid.");
    }
    ctx.leave_event_loop();
    replication.choose_primary(std::nullopt);
    replication.apply_role();
  }
  start_sync(replication, ctx, Acknowledges::yes, args[0], offset);
}

void role(Replication& replication, AdminContext& ctx, Args /*args*/) {
  replication.write_role(ctx.reply);
}

void wait(Replication& replication, AdminContext& ctx, Args args) {
  if (ctx.executor.gate.has(Gate::kIsReplica)) {
    throw CommandError(
        "ERR WAIT cannot be used with replica instances. Please also note that since Redis 4.0 if "
        "a replica is configured to be writable (which is not the default) writes to replicas are "
        "just local and are not propagated.");
  }
  const std::int64_t wanted = to_integer(args[0]);
  const Timeout timeout = to_timeout_in_milliseconds(ctx, args[1]);
  if (ctx.has_failed()) return;
  const Poll poll = [wanted, count = count_replicas(ctx, replication, false)](
                        protocol::Reply& reply, bool is_last) {
    const std::int64_t level = count(is_last ? 0 : wanted);
    if (is_last || level >= wanted) reply.integer(level);
    return is_last || level >= wanted;
  };
  if (!poll(ctx.reply, false) && !ctx.block({.timeout = timeout, .poll = poll}))
    poll(ctx.reply, true);
}

void failover(Replication& replication, AdminContext& ctx, Args args) {
  if (ctx.settings.cluster.enabled) {
    throw CommandError(
        "ERR FAILOVER not allowed in cluster mode. Use CLUSTER FAILOVER command instead.");
  }
  Options options(args);
  if (args.size() == 1 && options.take("ABORT")) {
    if (ctx.is_nested()) throw CommandError("ERR Command not allowed inside a transaction");
    ctx.leave_event_loop();
    replication.abort_failover();
    return ctx.reply.ok();
  }
  Replication::Failover order;
  while (!options.done()) {
    if (!order.timeout && options.take("TIMEOUT", 1)) {
      order.timeout =
          std::chrono::milliseconds(std::min<std::int64_t>(to_integer(options.next()), INT32_MAX));
      if (order.timeout->count() <= 0)
        throw CommandError("ERR FAILOVER timeout must be greater than 0");
    } else if (!order.target && options.take("TO", 2)) {
      order.target = {std::string(options.next()), to_port(options.next())};
    } else if (order.force || !options.flag("FORCE", order.force)) {
      throw syntax_error();
    }
  }
  replication.start_failover(order);
  ctx.reply.ok();
}

}  // namespace

ReplicaCount count_replicas(AdminContext& ctx, Replication& replication, bool on_disk) {
  Session& session = ctx.session;
  if (std::exchange(session.has_written, false))
    session.write_offset = replication.backlog().offset();
  return [&replicas = replication.replicas,
          mark = on_disk ? &Replica::on_disk : &Replica::acknowledged, id = session.id,
          offset = session.write_offset, wake = session.waker()](std::int64_t wanted) {
    const auto count = [&] { return static_cast<std::int64_t>(replicas.count_at(offset, mark)); };
    if (count() < wanted) replicas.request_acks(id, offset, wake);
    return count();  // again, since an ACK may have arrived before request_acks() registered the
                     // waker
  };
}

void add_replication_commands(CommandTable& table, Replication& replication) {
  const auto with = [&](auto run) { return std::bind_front(run, std::ref(replication)); };
  constexpr Flags kControls = kAdmin | kNoScript;
  constexpr Flags kFollows = kControls | kStale | kNoAsyncLoading;
  constexpr Flags kSyncs = kControls | kNoAsyncLoading | kNoMulti | kNoWorkspace | kUnpaused;
  // clang-format off
  table.add<AdminContext>(Group::server, {
      {"replicaof", with(replicaof), 3, kFollows, {}, "5.0.0",
       "host port", "Follow a primary, or with NO ONE become one."},
      {"slaveof", with(replicaof), 3, kFollows, {}, "1.0.0",
       "host port", "The same as REPLICAOF."},
      {"role", with(role), 1, kNoScript | kLoading | kStale | kFast | kAclAdmin | kAclDangerous, {},
       "2.8.12", "", "Tell whether this is a primary or a replica, and whose."},
      {"failover", with(failover), -1, kControls | kStale, {}, "6.2.0",
       "[TO host port [FORCE]] [ABORT] [TIMEOUT milliseconds]",
       "Change places with a replica, losing no write."},
      {"replconf", with(replconf), -1, kControls | kLoading | kStale | kAllowBusy | kUnpaused |
       kReplicationControl, {}, "3.0.0",
       "[option value [option value ...]]", "For replicas: describe oneself."},
      {"psync", with(psync), -3, kSyncs, {}, "2.8.0",
       "replicationid offset [FAILOVER]", "For replicas: get the stream from an offset."},
      {"sync", with(sync), 1, kSyncs, {}, "1.0.0",
       "", "For replicas: get a snapshot, and then the stream."},
  });
  table.add<AdminContext>(Group::generic, {
      {"wait", with(wait), 3, kNoScript | kAclConnection, {}, "3.0.0",
       "numreplicas timeout", "Wait until replicas have the connection's writes."},
  });
  // clang-format on
}

}  // namespace cairn::server
