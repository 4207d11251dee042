#pragma once

#include <chrono>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "server/execution/admin_context.hpp"
#include "server/execution/executor.hpp"
#include "server/services/scripting/compiled_code.hpp"
#include "server/services/scripting/scripting.hpp"

namespace cairn::server {

// Runs a script or function as a transaction. Declared keys are locked first, and other keys as the
// script uses them. If that needs a restart, the script is aborted, rolled back and run again, and
// cannot tell.
//
// Each Executor has its own ScriptRunner, created for its first script.
class ScriptRunner final : public ThreadScripts, private ScriptHost {
 public:
  struct Job {
    Interpreter::Call call;
    std::optional<ScriptFlags> flags;
    const ScriptCache::Entry* script = nullptr;  // null for a function
  };

  ScriptRunner(Executor& executor, Scripting& shared) : executor_(executor), shared_(shared) {}
  // Returns the runner of `executor`, and creates it at the first call.
  static ScriptRunner& of(Executor& executor, Scripting& shared);

  // Writes the reply, or throws CommandError. As in Redis, writes made before the script's own
  // error stay, unless the client has asked for errors to roll back.
  void run(AdminContext& ctx, const Job& job);
  bool is_running() const { return ctx_ != nullptr; }

  CompiledCode& code();
  void tend() override;
  Scripting& shared() { return shared_; }

  // The function libraries, including the running transaction's uncommitted changes.
  const Libraries& libraries();
  // Replaces the libraries; other threads see them at commit. The transaction must hold every
  // shard's lock.
  void set_libraries(Libraries next);

 private:
  void follow_settings(const Settings& settings);
  void report_bytes();
  void check_may_start(const Job& job, bool only_reads);
  std::optional<std::string> run_as_operation(const Job& job);
  std::optional<std::string> attempt(const Job& job);
  void handle_long_script(std::chrono::steady_clock::duration elapsed);
  void flush_log();
  void run_command(protocol::Words request, protocol::Reply& result);
  void count_caught_error();
  const Command* find_command(protocol::Words request) const;

  // ScriptHost
  void call(protocol::Words request, protocol::Reply& result) override;
  bool may_call(protocol::Words request) override;
  void log(LogLevel level, std::string_view text) override;
  void check_interrupt() override;

  Executor& executor_;
  Scripting& shared_;
  Interpreter lua_{*this};
  CompiledCode code_{lua_, shared_.cache};
  txn::Published<Libraries>::Cache libraries_{shared_.libraries};
  std::shared_ptr<const Libraries> staged_;  // from set_libraries(), until the commit
  std::size_t reported_bytes_ = 0;           // this interpreter's share of Scripting::lua_bytes

  // The state of the running script.
  AdminContext* ctx_ = nullptr;
  const Job* job_ = nullptr;
  std::chrono::steady_clock::time_point started_;
  std::optional<LongScripts::Entry> listed_;
  std::string uncounted_error_;  // of the latest command that failed, until INFO counts it
  // redis.log output, buffered so that a restart does not log it twice.
  std::vector<std::pair<LogLevel, std::string>> lines_;
};

}  // namespace cairn::server
