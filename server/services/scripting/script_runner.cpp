#include "server/services/scripting/script_runner.hpp"

#include <utility>

#include <absl/cleanup/cleanup.h>
#include <fmt/core.h>

#include "server/clients/sessions/session.hpp"
#include "server/process/log.hpp"
#include "server/table/command_table.hpp"
#include "txn/workspace.hpp"

namespace cairn::server {
namespace {

// After this long, a script hands its event loop to another thread and is listed in LongScripts.
constexpr auto kLongScript = std::chrono::milliseconds(20);

}  // namespace

ScriptRunner& ScriptRunner::of(Executor& executor, Scripting& shared) {
  if (!executor.scripts) executor.scripts = std::make_unique<ScriptRunner>(executor, shared);
  return static_cast<ScriptRunner&>(*executor.scripts);
}

CompiledCode& ScriptRunner::code() {
  follow_settings(*executor_.settings);
  report_bytes();
  // Release nothing mid-run: a scope may replay its earlier scripts while this one is starting.
  if (!is_running()) code_.catch_up();
  return code_;
}

void ScriptRunner::tend() {
  follow_settings(*shared_.settings.get());
  shared_.cache.shrink_to(code_.room);
  libraries_.refresh();
  code_.tend();
  report_bytes();
}

void ScriptRunner::follow_settings(const Settings& settings) {
  lua_.max_bytes = executor_.request.is_replayed ? SIZE_MAX : settings.script_memory_max;
  code_.room = ScriptCache::room_for_eval(settings.maxmemory);
}

// Updates the shared total only in steps, so that threads rarely contend for it.
void ScriptRunner::report_bytes() {
  constexpr std::size_t kStep = 32 * 1024;
  if (lua_.bytes() > reported_bytes_ + kStep || lua_.bytes() + kStep < reported_bytes_) {
    shared_.lua_bytes += lua_.bytes() - std::exchange(reported_bytes_, lua_.bytes());
  }
}

void ScriptRunner::check_may_start(const Job& job, bool only_reads) {
  if (!job.flags) return;
  if (job.flags->has(ScriptFlags::kNoCluster) && executor_.settings->cluster.enabled)
    throw CommandError("ERR Can not run script on cluster, 'no-cluster' flag is set.");
  if (only_reads && !job.flags->has(ScriptFlags::kNoWrites)) {
    throw CommandError("ERR Can not execute a script with write flag using *_ro command.");
  }
  if (job.flags->has(ScriptFlags::kAllowOom)) executor_.request.conditions &= ~Gate::kMemory;
  Flags needs = job.flags->has(ScriptFlags::kNoWrites) ? 0 : kWrite | kDenyOom;
  if (job.flags->has(ScriptFlags::kAllowStale)) needs |= kStale;
  executor_.admission.refuse_if_barred(needs);
}

void ScriptRunner::run(AdminContext& ctx, const Job& job) {
  txn::Transaction& txn = executor_.transaction;
  const txn::Override same_conditions(executor_.request.conditions, executor_.request.conditions);
  check_may_start(job, ctx.command.has(kReadOnly));
  const bool only_reads =
      ctx.command.has(kReadOnly) || (job.flags && job.flags->has(ScriptFlags::kNoWrites));
  if (only_reads) executor_.request.conditions |= Gate::kScriptOnlyReads;
  executor_.workspaces.use();

  const txn::Override running(ctx_, &ctx);
  const txn::Override in_script(executor_.request.in_script, true);
  const txn::Override with(job_, &job);
  const absl::Cleanup unlist = [this] { listed_.reset(); };
  const protocol::Reply::Mark start = ctx.reply.mark();
  started_ = storage::coarse_now();
  std::optional<std::string> error;
  txn.run(
      txn::Rollback::possible,
      [&] {
        const auto mode = only_reads ? txn::LockMode::shared : txn::LockMode::exclusive;
        for (const std::string_view key : job.call.keys) txn.lock(ctx.db(), key, mode);
      },
      [&] {
        ctx.reply.rewind(start);
        txn.count_outcome();
        // A workspace's commit could not check the other slots again.
        const auto crossing = executor_.slots.crossing_slots(
            job.flags && job.flags->has(ScriptFlags::kAllowCrossSlotKeys) &&
            txn.workspace() == nullptr);
        error = txn.workspace() != nullptr ? run_as_operation(job) : attempt(job);
        if (error && ctx.session.workspaces.rolls_back_on(*error, ctx.settings)) {
          throw CommandError(*error);
        }
      });
  if (error) throw CommandError(*error);
}

// Runs the script in a workspace. A scope may replay the script, so its random seed is recorded.
std::optional<std::string> ScriptRunner::run_as_operation(const Job& job) {
  txn::Transaction& txn = executor_.transaction;
  if (const txn::Operation* repeated = txn.workspace()->recorder().repeated()) {
    const txn::Override same_seed(lua_.random_seed, repeated->details->script.random_seed);
    return attempt(job);
  }
  txn::Compound compound(txn);
  txn::ScriptState state{.random_seed = lua_.random_seed};
  const protocol::Reply::Mark start = ctx_->reply.mark();
  auto error = attempt(job);
  if (error || !compound.is_open() || ctx_->reply.error_at(start)) return error;
  if (job.script != nullptr) state.source = {*job.script, &(*job.script)->source};
  compound.fold(ctx_->db(), ctx_->request, std::move(state));
  return std::nullopt;
}

std::optional<std::string> ScriptRunner::attempt(const Job& job) {
  const txn::Override same_db(ctx_->session.db, ctx_->db());
  const txn::Override same_conditions(executor_.request.conditions, executor_.request.conditions);
  const std::uint64_t seed = lua_.random_seed;
  const txn::Override no_error_yet(uncounted_error_, {});
  lua_.digits = ctx_->digits();
  try {
    auto error = lua_.run(job.call, ctx_->reply);
    // An error that the script passes on is counted as the script's own.
    if (!error || !error->starts_with(uncounted_error_)) count_caught_error();
    flush_log();
    return error;
  } catch (const txn::Interruption&) {
    lua_.random_seed = seed;
    lines_.clear();
    throw;
  } catch (const CommandError&) {
    flush_log();
    throw;
  }
}

// A script from a log ran once already, perhaps before its commands were renamed.
const Command* ScriptRunner::find_command(protocol::Words request) const {
  const Router& router = executor_.router;
  return executor_.request.is_replayed ? router.commands().find(request)
                                       : router.find_for_client(request);
}

void ScriptRunner::count_caught_error() {
  if (!uncounted_error_.empty()) executor_.stats.count_error(std::exchange(uncounted_error_, {}));
}

void ScriptRunner::call(protocol::Words request, protocol::Reply& result) {
  try {
    run_command(request, result);
  } catch (const CommandError& error) {
    count_caught_error();
    uncounted_error_ = error.what();
    throw;
  }
}

void ScriptRunner::run_command(protocol::Words request, protocol::Reply& result) {
  const Command* row = find_command(request);
  if (row == nullptr && executor_.router.catalog().find(request[0]) == nullptr) {
    throw CommandError("ERR Unknown Redis command called from script");
  }
  if (row != nullptr && !row->accepts(request.size())) {
    executor_.observation.note_rejection(row);
    throw CommandError("ERR Wrong number of args calling Redis command from script");
  }
  // Since Redis 7.2 a script may call a blocking command, which then does not block.
  const bool may_call_blocking = ctx_->spelling() != Spelling::redis_7;
  if (row != nullptr && row->has(kNoScript | kNoMulti) &&
      !(row->has(kBlocking) && may_call_blocking)) {
    executor_.observation.note_rejection(row);
    throw CommandError("ERR This Redis command is not allowed from script");
  }
  protocol::throw_if(executor_.dispatcher.run_observed(
      executor_.router.route(row, request), CanonicalRequest(row, request).words, result));
  // As in Redis, a script with no shebang that began over maxmemory may go on writing once it has
  // made one write, such as DEL.
  if (!job_->flags && row != nullptr && row->has(kWrite) &&
      (executor_.request.conditions & Gate::kOutOfMemory) != 0) {
    executor_.request.conditions &= ~Gate::kMemory;
  }
}

bool ScriptRunner::may_call(protocol::Words request) {
  const Command* row = find_command(request);
  if (row == nullptr && executor_.router.catalog().find(request[0]) == nullptr) {
    throw CommandError("ERR Invalid command passed to redis.acl_check_cmd()");
  }
  // A call with the wrong number of arguments has no keys to check, so check only the command.
  if (row != nullptr && !row->accepts(request.size()))
    return executor_.permissions.is_allowed({*row}, {});
  return executor_.permissions.is_allowed(executor_.router.route(row, request), request);
}

void ScriptRunner::log(LogLevel level, std::string_view text) {
  constexpr std::size_t kMostKept = 1000;
  if (level >= executor_.settings->loglevel) lines_.emplace_back(level, text);
  if (lines_.size() >= kMostKept || !is_running()) flush_log();
}

void ScriptRunner::flush_log() {
  for (const auto& [level, text] : lines_) shared_.log.at(level, "{}", text);
  lines_.clear();
}

void ScriptRunner::check_interrupt() {
  if (!is_running()) return;
  if (const auto elapsed = storage::coarse_now() - started_; elapsed > kLongScript) {
    handle_long_script(elapsed);
  }
}

void ScriptRunner::handle_long_script(std::chrono::steady_clock::duration elapsed) {
  if (!listed_) {
    const ScriptKind kind = job_->call.is_function ? ScriptKind::function : ScriptKind::eval;
    listed_.emplace(shared_.long_scripts,
                    LongScripts::Description{kind,
                                             std::string(job_->call.name),
                                             {ctx_->request.begin(), ctx_->request.end()},
                                             started_});
  }
  const bool has_own_thread = executor_.transaction.scheduler().leave_event_loop();
  if (listed_->is_killed()) throw CommandError("ERR Script killed by user with SCRIPT KILL...");
  if (executor_.gate.has(Gate::kClosing)) throw CommandError("ERR Script killed by a shutdown");

  const auto threshold = executor_.settings->busy_reply_threshold;
  if (threshold.count() == 0 || std::chrono::floor<std::chrono::milliseconds>(elapsed) < threshold)
    return;
  // The script is blocking its event loop, so SCRIPT KILL might never be read.
  if (!has_own_thread) {
    throw CommandError(
        "ERR Script killed: it passed busy-reply-threshold, and all of worker-threads-max are in "
        "use");
  }
  if (listed_->mark_overdue()) {
    shared_.log.warning(
        "The script {} has run for more than {} ms. SCRIPT KILL or FUNCTION KILL rolls it back",
        job_->call.name, threshold.count());
  }
}

const Libraries& ScriptRunner::libraries() {
  if (staged_) return *staged_;
  // Not during FCALL: the running function points into libraries_, and a scope's replay may look up
  // another function meanwhile.
  if (!is_running() || !job_->call.is_function) libraries_.refresh();
  return *libraries_;
}

void ScriptRunner::set_libraries(Libraries next) {
  txn::Transaction& txn = executor_.transaction;
  auto old = std::exchange(staged_, std::make_shared<const Libraries>(std::move(next)));
  if (storage::UndoLog* undo = txn.undo())
    undo->push([this, old = std::move(old)] { staged_ = old; });
  txn.on_commit([this] {
    if (staged_) shared_.libraries.set(std::exchange(staged_, nullptr));
  });
}

}  // namespace cairn::server
