#include <algorithm>
#include <optional>
#include <vector>

#include <fmt/core.h>

#include "server/clients/sessions/session.hpp"
#include "server/commands/admin/admin_commands.hpp"
#include "server/execution/admin_context.hpp"
#include "server/execution/executor.hpp"
#include "server/table/command_table.hpp"

namespace cairn::server {
namespace {

using txn::Rollback;

// The queued requests, run as one transaction.
class Exec {
 public:
  explicit Exec(AdminContext& ctx)
      : executor_(ctx.executor),
        txn_(ctx.executor.transaction),
        session_(ctx.session),
        reply_(ctx.reply),
        requests_(ctx.session.multi->requests),
        all_or_nothing_(ctx.session.workspaces.rolls_back_on_error(ctx.settings)),
        has_maxmemory_(ctx.settings.maxmemory != 0) {
    rows_.reserve(requests_.size());
    for (const auto& request : requests_) {
      const Command* row = rows_.emplace_back(executor_.router.find(request.words()));
      flags_ |= row != nullptr ? row->flags : kContainer;
      irreversible_ = irreversible_ || (row != nullptr && row->is_irreversible());
    }
  }

  void run() {
    executor_.workspaces.use();
    const storage::Db db = session_.db;
    const protocol::Reply::Mark start = reply_.mark();
    const txn::Override unlimited(reply_.limit, protocol::Reply::kUnlimited);
    txn_.run(
        may_roll_back() ? Rollback::possible : Rollback::not_needed, [&] { claim(); },
        [&] {
          session_.db = db;
          reply_.rewind(start);
          if (session_.watch && session_.watch->tripped(txn_)) {
            ++executor_.stats.conflicts;
            session_.watch->note_conflict();
            return reply_.null_array();
          }
          txn_.count_outcome();
          run_requests(db);
        });
  }

 private:
  bool may_restart() const {
    return (flags_ & (kFindsKeys | kContainer)) != 0 || txn_.workspace_ahead() != nullptr;
  }
  bool may_roll_back() const {
    return all_or_nothing_ || has_maxmemory_ || may_restart() || (flags_ & kFailsLate) != 0;
  }
  bool must_run_once() const { return irreversible_ && may_restart(); }

  void claim() {
    if (must_run_once()) txn_.lock_all(txn::LockMode::exclusive);
    if (session_.watch) session_.watch->claim(txn_);
    for (std::size_t i = 0; i < rows_.size(); ++i) {
      if (rows_[i] != nullptr) executor_.invoker.claim(*rows_[i], requests_[i].words());
    }
  }

  void run_requests(storage::Db first_db) {
    bool& may_park = txn_.locks().wait_policy.may_park;
    const txn::Override started(may_park, may_park && !must_run_once());
    reply_.array(requests_.size());
    for (std::size_t i = 0; i < rows_.size(); ++i) {
      const protocol::Words request = requests_[i].words();
      const protocol::Reply::Mark start = reply_.mark();
      const protocol::Failure failure = protocol::catching([&] {
        return executor_.dispatcher.run_observed(executor_.router.route(rows_[i], request), request,
                                                 reply_);
      });
      if (!failure) continue;
      if (all_or_nothing_ ||
          (has_maxmemory_ && failure->code() == protocol::ErrorCode::out_of_memory)) {
        session_.db = first_db;
        throw CommandError(
            fmt::format("EXECABORT Transaction rolled back: command {}, '{}', failed with {}",
                        i + 1, protocol::to_lower(request[0]), failure->what()));
      }
      reply_.rewind(start);
      reply_.error(failure->what());
      executor_.stats.count_error(failure->what());
    }
  }

  Executor& executor_;
  txn::Transaction& txn_;
  Session& session_;
  protocol::Reply& reply_;
  const std::vector<protocol::OwnedWords>& requests_;
  const bool all_or_nothing_;
  const bool has_maxmemory_;
  std::vector<const Command*> rows_;  // null for a custom command
  Flags flags_ = 0;
  bool irreversible_ = false;
};

void multi(AdminContext& ctx, Args /*args*/) {
  if (ctx.session.multi) throw CommandError("ERR MULTI calls can not be nested");
  ctx.session.start_multi();
  ctx.reply.ok();
}

void exec(AdminContext& ctx, Args /*args*/) {
  if (!ctx.session.multi) throw CommandError("ERR EXEC without MULTI");
  // Not in a destructor: a parked EXEC needs its queue again.
  try {
    if (ctx.session.multi->spoiled) {
      throw CommandError("EXECABORT Transaction discarded because of previous errors.");
    }
    Exec(ctx).run();
  } catch (const std::exception&) {
    ctx.session.end_multi();
    throw;
  }
  ctx.session.end_multi();
}

void discard(AdminContext& ctx, Args /*args*/) {
  if (!ctx.session.multi) throw CommandError("ERR DISCARD without MULTI");
  ctx.session.end_multi();
  ctx.reply.ok();
}

void watch(AdminContext& ctx, Args keys) {
  if (ctx.session.multi) throw CommandError("ERR WATCH inside MULTI is not allowed");
  txn::Transaction& txn = ctx.executor.transaction;
  if (!ctx.session.watch) ctx.session.watch.emplace(txn.store(), &ctx.session.watch_has_tripped);
  const auto watching = txn.with(&txn::Options::reads, &*ctx.session.watch);
  txn::Keyspace uncounted(txn, ctx.db(), txn::Intent::inspect);
  const heap::Tally tally;
  for (const std::string_view key : keys) uncounted.peek(key);
  ctx.session.watch_charge.add(tally);
  ctx.session.watched_keys = ctx.session.watch->keys().size();
  ctx.reply.ok();
}

void unwatch(AdminContext& ctx, Args /*args*/) {
  ctx.session.unwatch();
  ctx.reply.ok();
}

}  // namespace

void add_multi_commands(CommandTable& table) {
  constexpr Flags kAny = kNoScript | kLoading | kStale;
  constexpr Flags kQuick = kAny | kFast | kAllowBusy;
  // clang-format off
  table.add<AdminContext>(Group::transactions, {
      {"multi", multi, 1, kQuick | kNeverQueued | kStartsQueue, {}, "1.2.0",
       "", "Start queueing commands for EXEC."},
      {"exec", exec, 1, kAny | kSkipSlowlog | kNeverQueued | kContainer | kRunsQueue, {}, "1.2.0",
       "", "Run the queued commands as one transaction."},
      {"discard", discard, 1, kQuick | kNeverQueued, {}, "2.0.0",
       "", "Drop the queued commands."},
      {"watch", watch, -2, kQuick | kNeverQueued | kNoWorkspace, {keys(1, -1, kRO)}, "2.2.0",
       "key [key ...]", "Make the next EXEC fail if any of these keys changes."},
      {"unwatch", unwatch, 1, kQuick, {}, "2.2.0",
       "", "Forget the watched keys."},
  });
  // clang-format on
}

}  // namespace cairn::server
