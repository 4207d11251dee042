#pragma once

#include <cstddef>
#include <memory>

#include "server/clients/sessions/notifier.hpp"
#include "server/execution/admission.hpp"
#include "server/execution/blocking.hpp"
#include "server/execution/client_caches.hpp"
#include "server/execution/dispatcher.hpp"
#include "server/execution/engine.hpp"
#include "server/execution/invoker.hpp"
#include "server/execution/log_guard.hpp"
#include "server/execution/memory_limit.hpp"
#include "server/execution/observation.hpp"
#include "server/execution/permissions.hpp"
#include "server/execution/procedures.hpp"
#include "server/execution/request.hpp"
#include "server/execution/request_timer.hpp"
#include "server/execution/router.hpp"
#include "server/execution/slot_guard.hpp"
#include "server/execution/workspace_runner.hpp"

namespace cairn::server {

// A thread's Lua interpreter, as far as this layer knows it. The scripting service provides it.
class ThreadScripts {
 public:
  virtual ~ThreadScripts() = default;
  // Between requests, now and then: frees what has been flushed, even if no script runs again.
  virtual void tend() = 0;
};

// Takes a request from its words to its reply. Each thread has one.
//
//   executor.serve(session, commands.find(words), words);
//
// The work is done by its parts, each with one job, over one Request:
//
// 1. The router finds the command.
// 2. Admission refuses or delays the request, by the client's permissions, memory and the gate.
//    In a cluster, the slot guard then watches each key that the request locks.
// 3. The dispatcher sends the command, under observation, to procedures, to the workspace runner,
//    or straight to the invoker, which calls its function in a transaction.
// 4. The log guard says how long the reply must wait, and blocking serves the clients that the
//    request has unblocked.
//
// The parts are public for the commands that run other commands. Nothing on the way of a plain
// command is virtual, so that the compiler can inline all of it.
class Executor {
 public:
  Executor(const Engine& engine, txn::Scheduler& scheduler, std::size_t thread);
  Executor(const Executor&) = delete;
  Executor& operator=(const Executor&) = delete;
  ~Executor();

  // Answers a client's request into its reply buffer. `row` is what the table found for it.
  // Throws txn::Park, with nothing done, if the request must be tried again later.
  void serve(Session& session, const Command* row, protocol::Words words);
  // After serve(), for COMMANDLOG. It ignores a request that was refused or only queued.
  void note_sizes(protocol::Words words, Observation::Sizes sizes) {
    if (observation.is_large(sizes) && is_admitted_)
      observation.note_large(*request.session, words, sizes);
  }
  // Runs a command from a file or a primary, past all checks on clients, and drops its reply.
  // Throws CommandError.
  void replay(Session& session, const Command* row, protocol::Words words);
  // Does what transactions have left for when their locks are released. It may leave the event
  // loop.
  void follow_up() {
    if (!transaction.follow_ups().empty()) do_follow_ups();
  }

  // Between requests: catches up with CONFIG SET, ACL SETUSER and registrations.
  void refresh();
  void tend_scripts() const {
    if (scripts) scripts->tend();
  }

  Gate& gate;
  LogProgress& log_progress;
  ThreadStats& stats;
  SettingsView settings;
  Request request;
  RequestTimer timer;

  // A part uses the parts above it. The transaction comes last, since it calls back into two of
  // them: until it is made, they only keep a reference to it.
  Notifier notifier;
  ClientCaches caches;
  Router router;
  Permissions permissions;
  MemoryLimit memory;
  LogGuard log_guard;
  SlotGuard slots;
  Admission admission;
  Observation observation;
  Invoker invoker;
  Blocking blocking;
  Procedures procedures;
  WorkspaceRunner workspaces;
  Dispatcher dispatcher;
  txn::Transaction transaction;
  std::unique_ptr<ThreadScripts> scripts;  // null until the thread's first script

 private:
  void follow_settings();
  void begin(Session& session, const Command* row, protocol::Words words);
  protocol::Failure answer(const Command* row, protocol::Words words);
  protocol::Failure answer_in_multi(const Command* row, protocol::Words words);
  void fail(const Command* row, protocol::Reply::Mark start, std::string_view error);
  void end(const Command* row, protocol::Reply::Mark start);
  void do_follow_ups();

  bool is_admitted_ = false;  // whether the running request has got as far as the dispatcher
};

}  // namespace cairn::server
