#include "server/execution/executor.hpp"

#include <exception>
#include <new>
#include <utility>

#include "protocol/heap.hpp"
#include "server/clients/sessions/clients.hpp"
#include "server/execution/refusals.hpp"
#include "server/journal/feed.hpp"
#include "txn/expiry.hpp"

namespace cairn::server {

using protocol::CommandError;
using protocol::Failure;
using protocol::Reply;
using protocol::Words;

Executor::Executor(const Engine& engine, txn::Scheduler& scheduler, std::size_t thread)
    : gate(engine.gate),
      log_progress(engine.log_progress),
      stats(engine.statistics.add_thread()),
      settings(engine.settings),
      timer(engine.monitoring.clock),
      notifier(transaction, engine.pubsub),
      caches(request, settings, transaction, engine.clients.tracking),
      router(engine.commands, engine.catalog),
      permissions(request, settings, router, engine.access),
      memory(settings, gate, engine.store, transaction, timer, engine.monitoring.latency),
      log_guard(request, transaction, log_progress, engine.commands),
      slots(settings, transaction, engine.placement),
      admission(request, settings, gate, permissions, memory, log_guard, slots),
      observation(request, settings, timer, stats, engine.monitoring),
      invoker(request, settings, transaction, gate, engine.feed.local_writes, caches, *this),
      blocking(request, transaction, engine.waiters, permissions, invoker, log_guard, slots),
      procedures(request, settings, transaction, router, permissions, blocking, dispatcher,
                 log_progress, thread),
      workspaces(request, settings, transaction, router, permissions, admission, memory, invoker,
                 procedures),
      dispatcher(request, settings, transaction, admission, observation, invoker, workspaces,
                 procedures),
      transaction({engine.store, scheduler, stats, engine.feed, caches, workspaces}) {
  follow_settings();
}

Executor::~Executor() = default;

void Executor::refresh() {
  if (settings.refresh()) follow_settings();
  router.refresh();
  permissions.refresh();
}

void Executor::follow_settings() {
  transaction.configure(*settings, notifier.configure(*settings));
  observation.follow_settings();
}

void Executor::serve(Session& session, const Command* row, Words words) {
  refresh();
  row = router.unless_hidden(row, words);
  begin(session, row, words);
  const heap::TentativeAllocations tentative;
  const std::uint64_t writes_before = stats.writes;
  const storage::Db db = session.db;
  const Reply::Mark start = session.reply.mark();
  const bool is_clustered = settings->cluster.enabled;
  if (is_clustered) slots.begin_request(session, row);
  Failure failure;
  try {
    const auto guarded = transaction.with(&txn::Options::guard, is_clustered ? &slots : nullptr);
    const auto in_workspace =
        transaction.with(&txn::Options::next_workspace, &session.workspaces.current());
    permissions.identify();
    failure = session.multi ? answer_in_multi(row, words) : answer(row, words);
  } catch (const CommandError& error) {
    failure = error;
  } catch (const std::bad_alloc&) {
    if (stats.writes != writes_before) std::terminate();  // since the refusal would be untrue
    // A request that has blocked gets its one reply from its waiter.
    if (!session.waiter()) fail(row, start, protocol::kAllocationFailed);
  } catch (const txn::Park& park) {
    if (park.reason == txn::Park::For::lock) session.lock_wait_start = timer.request_start();
    session.reply.rewind(start);
    session.db = db;
    throw;
  }
  if (is_clustered) {
    if (Failure refusal = slots.end_request(session)) failure = std::move(refusal);
  }
  if (failure) fail(row, start, failure->what());
  end(row, start);
}

void Executor::begin(Session& session, const Command* row, Words words) {
  request.session = &session;
  request.words = words;
  request.flags_run = 0;
  admission.take_conditions(row);
  // The time that a request was parked on a lock is part of its time.
  request.was_parked_on_lock = session.lock_wait_start != 0;
  timer.start_request(request.was_parked_on_lock ? std::exchange(session.lock_wait_start, 0)
                                                 : timer.last_reading());
  is_admitted_ = false;
  log_guard.begin_request();
}

Failure Executor::answer(const Command* row, Words words) {
  // The router would throw this, at several times the cost.
  if (row != nullptr && !row->accepts(words.size())) return protocol::wrong_arity(row->name);
  const Route route = router.route(row, words);
  if (Failure refusal = admission.admit(route, words)) return refusal;
  is_admitted_ = true;
  return dispatcher.run_observed(route, words, request.session->reply);
}

// After MULTI, a request that is refused spoils the queue, so that EXEC runs none of it.
Failure Executor::answer_in_multi(const Command* row, Words words) {
  Session& session = *request.session;
  try {
    if (row != nullptr && row->has(kNeverQueued)) {
      Failure failure = answer(row, words);
      if (!is_admitted_) protocol::throw_if(failure);
      return failure;
    }
    const Route route = router.route(row, words);
    protocol::throw_if(admission.admit(route, words));
    admission.queue(route, words);
    session.reply.status("QUEUED");
    return std::nullopt;
  } catch (const CommandError& error) {
    if (is_admitted_) throw;
    session.multi->spoiled = true;
    if (row == nullptr || !row->has(kRunsQueue)) throw;
    session.end_multi();
    throw exec_refused(error);
  } catch (const std::bad_alloc&) {
    if (!is_admitted_) session.multi->spoiled = true;
    throw;
  }
}

void Executor::fail(const Command* row, Reply::Mark start, std::string_view error) {
  Session& session = *request.session;
  session.reply.rewind(start);
  session.reply.error(error);
  stats.count_error(error);
  if (!is_admitted_) observation.note_rejection(row);
  if (row == nullptr || !row->has(kErrorKeepsTxn)) session.workspaces.note_error(error, *settings);
}

void Executor::end(const Command* row, Reply::Mark start) {
  Session& session = *request.session;
  // As in Redis, CLIENT CACHING holds for the next command that is not CLIENT, or for a whole EXEC.
  if (session.tracker.opted && !session.multi && (row == nullptr || !row->has(kKeepsCaching)))
    session.tracker.opted = false;
  session.has_written |= (request.flags_run & (kWrite | kContainer | kPubSub)) != 0;
  session.workspaces.publish();
  session.apply_reply_mode(start);
  log_guard.hold_reply(session.held, start, session.reply.mark());
  follow_up();
}

void Executor::replay(Session& session, const Command* row, Words words) {
  request.session = &session;
  request.words = words;
  const Route route = router.route(row, words);
  const bool belongs = route.row.may_be_nested() || route.row.group == Group::scripting;
  const bool only_administers = route.row.has(kAdmin) && !route.row.has(kWrite);
  if (route.is_procedure() || !belongs || only_administers) {
    throw CommandError("ERR this command has no place in a log");
  }
  const txn::Override never_blocks(request.nesting, 1);
  const txn::Override replayed(request.is_replayed, true);
  session.reply.rewind(0);
  // Redis logs and replicates a renamed command under its new name.
  protocol::throw_if(dispatcher.run(route, CanonicalRequest(row, words).words, session.reply));
}

void Executor::do_follow_ups() {
  txn::FollowUps& work = transaction.follow_ups();
  const txn::FollowUps::Partitions overdue = work.take_overdue();
  if (!gate.has(Gate::kStopsExpiry)) txn::remove_overdue(transaction, overdue);
  if (work.has_ready_keys()) blocking.serve_waiters();
  for (const auto& step : work.take_steps()) step.run();
  timer.lap();
}

}  // namespace cairn::server
