#include <functional>

#include <fmt/core.h>

#include "server/clients/sessions/session.hpp"
#include "server/commands/admin/admin_commands.hpp"
#include "server/execution/admin_context.hpp"
#include "server/execution/executor.hpp"
#include "server/services/persistence/persistence.hpp"
#include "server/table/arguments.hpp"
#include "server/table/command_table.hpp"

namespace cairn::server {
namespace {

using storage::log::Stage;

constexpr const char* kAlreadySaving = "ERR Background save already in progress";

void save(Persistence& files, AdminContext& ctx, Args /*args*/) {
  if (files.saver.is_saving()) throw CommandError(kAlreadySaving);
  ctx.leave_event_loop();
  try {
    files.saver.save();
  } catch (const std::runtime_error& error) {
    throw CommandError(fmt::format("ERR the snapshot was not saved: {}", error.what()));
  }
  ctx.reply.ok();
}

void cancel_bgsave(Saver& saver, protocol::Reply& reply) {
  const Saver::Cancellation found = saver.cancel();
  if (found == Saver::Cancellation::none)
    throw CommandError("ERR Background saving is currently not in progress or scheduled");
  reply.status(found == Saver::Cancellation::running ? "Background saving cancelled"
                                                     : "Scheduled background saving cancelled");
}

void bgsave(Persistence& files, AdminContext& ctx, Args args) {
  Options options(args);
  if (args.size() == 1 && options.take("CANCEL")) return cancel_bgsave(files.saver, ctx.reply);
  const bool may_wait = options.take("SCHEDULE") || ctx.is_nested();
  if (!options.done()) throw syntax_error();
  if (files.saver.is_saving()) throw CommandError(kAlreadySaving);
  const bool must_wait = files.snapshotter.busy() || files.append_log.is_compacting();
  if (must_wait && !may_wait) {
    throw CommandError(
        "ERR Another child process is active (AOF?): can't BGSAVE right now. Use BGSAVE SCHEDULE "
        "in order to schedule a BGSAVE whenever possible.");
  }
  if (must_wait || ctx.is_nested()) {
    files.saver.schedule();
    return ctx.reply.status("Background saving scheduled");
  }
  ctx.leave_event_loop();
  if (!files.saver.schedule()) throw CommandError(kAlreadySaving);
  files.saver.await_cut();  // so that the snapshot excludes the client's next write
  ctx.reply.status("Background saving started");
}

void lastsave(Persistence& files, AdminContext& ctx, Args /*args*/) {
  ctx.reply.integer(files.saver.last_save_time());
}

void bgrewriteaof(Persistence& files, AdminContext& ctx, Args /*args*/) {
  const bool must_wait = files.snapshotter.busy() || ctx.is_nested();
  if (!files.append_log.schedule_compaction()) {
    throw CommandError("ERR Background append only file rewriting already in progress");
  }
  ctx.reply.status(must_wait ? "Background append only file rewriting scheduled"
                             : "Background append only file rewriting started");
}

// Blocks the client until all that is committed so far is on disk. `answer` is a Poll that is also
// told, by `synced`, whether that point has been reached.
void await_disk(AdminContext& ctx, Timeout timeout,
                const std::function<bool(protocol::Reply&, bool synced, bool is_last)>& answer) {
  LogProgress& log = ctx.executor.log_progress;
  const Poll poll = [&log, position = log.position(), wake = ctx.session.waker(), answer](
                        protocol::Reply& reply, bool is_last) {
    const bool synced = log.is_on() && log.holds(position);
    if (answer(reply, synced, is_last)) return true;
    if (!log.is_on()) return false;
    if (!synced && log.failed()) {
      reply.error(log.failure());
      return true;
    }
    if (!synced) log.writer().when(Stage::synced, position, wake);
    return false;
  };
  if (!ctx.block({.timeout = timeout, .poll = poll})) poll(ctx.reply, true);
}

void waitaof(Replication& replication, AdminContext& ctx, Args args) {
  if (ctx.executor.gate.has(Gate::kIsReplica)) {
    throw CommandError(
        "ERR WAITAOF cannot be used with replica instances. Please also note that writes to "
        "replicas are just local and are not propagated.");
  }
  const bool local = to_integer_between(args[0], 0, 1) == 1;
  const auto wanted = static_cast<std::int64_t>(to_count(args[1]));
  const Timeout timeout = to_timeout_in_milliseconds(ctx, args[2]);
  if (ctx.has_failed()) return;
  if (local && !ctx.executor.log_progress.is_on()) {
    throw CommandError(
        "ERR WAITAOF cannot be used when numlocal is set but appendonly is disabled.");
  }
  const ReplicaCount count = count_replicas(ctx, replication, true);
  await_disk(
      ctx, timeout,
      [=, &log = ctx.executor.log_progress](protocol::Reply& reply, bool synced, bool is_last) {
        const std::int64_t replicas = count(is_last ? 0 : wanted);
        if (!is_last && ((local && !synced && log.is_on()) || replicas < wanted)) return false;
        reply.array(2);
        reply.integer(synced ? 1 : 0);
        reply.integer(replicas);
        return true;
      });
}

void commitaof(AdminContext& ctx, Args /*args*/) {
  if (!ctx.executor.log_progress.is_on()) {
    throw CommandError("ERR COMMITAOF cannot be used when appendonly is disabled.");
  }
  await_disk(ctx, std::nullopt,
             [&log = ctx.executor.log_progress](protocol::Reply& reply, bool synced, bool is_last) {
               is_last = is_last || !log.is_on();
               if (synced) reply.ok();
               if (!synced && is_last)
                 reply.error("ERR COMMITAOF ended before the log was on disk");
               return synced || is_last;
             });
}

Shutdown::Options to_shutdown_options(const Context& ctx, Args args) {
  Shutdown::Options chosen;
  for (Options options(args); !options.done();) {
    if (options.take("ABORT")) {
      throw args.size() == 1 ? CommandError("ERR No shutdown in progress.") : syntax_error();
    }
    // A cluster has no votes to lose, and a primary that stops always makes way for its replica.
    if (options.take("SAFE") || (ctx.settings.cluster.enabled && options.take("FAILOVER")))
      continue;
    if (options.take("FAILOVER"))
      throw CommandError("ERR SHUTDOWN FAILOVER is only supported in cluster mode.");
    if (options.flag("NOW", chosen.now) || options.flag("FORCE", chosen.force)) continue;
    const bool save = options.choice({"NOSAVE", "SAVE"}) == 1;
    if (std::exchange(chosen.save, save) == !save) throw syntax_error();
  }
  return chosen;
}

void shut_down(Shutdown& shutdown, AdminContext& ctx, Args args) {
  const Shutdown::Options options = to_shutdown_options(ctx, args);
  ctx.executor.transaction.scheduler().leave_event_loop();
  if (!shutdown.request_and_wait(options)) {
    throw CommandError("ERR Errors trying to SHUTDOWN. Check logs.");
  }
  ctx.session.quitting = true;  // the closed connection is the reply
}

}  // namespace

void add_persistence_commands(CommandTable& table, Persistence& persistence,
                              Replication& replication, Shutdown& shutdown) {
  const auto with_files = [&](auto run) { return std::bind_front(run, std::ref(persistence)); };
  constexpr Flags kSaves = kAdmin | kNoScript | kNoAsyncLoading;
  // clang-format off
  table.add<AdminContext>(Group::server, {
      {"save", with_files(save), 1, kSaves | kNoMulti, {}, "1.0.0",
       "", "Write a snapshot, and reply when it is on disk."},
      {"bgsave", with_files(bgsave), -1, kSaves, {}, "1.0.0",
       "[SCHEDULE|CANCEL]", "Write a snapshot in the background, or stop doing so."},
      {"lastsave", with_files(lastsave), 1, kLoading | kStale | kFast | kAclAdmin | kAclDangerous,
       {}, "1.0.0", "", "Get the time of the last snapshot that was saved."},
      {"bgrewriteaof", with_files(bgrewriteaof), 1, kSaves, {}, "1.0.0",
       "", "Compact the log in the background."},
      {"commitaof", commitaof, 1, kNoScript | kNoMulti | kAclConnection, {}, "",
       "", "Wait until all that is committed is on disk."},
      {"shutdown", std::bind_front(shut_down, std::ref(shutdown)), -1,
       kAdmin | kNoScript | kLoading | kStale | kNoMulti | kAllowBusy, {}, "1.0.0",
       "[NOSAVE|SAVE] [NOW] [FORCE] [SAFE] [ABORT]", "Make the data safe, and stop the server."},
  });
  table.add<AdminContext>(Group::generic, {
      {"waitaof", std::bind_front(waitaof, std::ref(replication)), 4, kNoScript | kAclConnection, {},
       "7.2.0", "numlocal numreplicas timeout",
       "Wait until the connection's writes are on disk."},
  });
  // clang-format on
}

}  // namespace cairn::server
