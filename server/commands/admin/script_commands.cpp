#include "server/commands/admin/admin_commands.hpp"
#include "server/execution/admin_context.hpp"
#include "server/execution/executor.hpp"
#include "server/services/scripting/script_runner.hpp"
#include "server/table/arguments.hpp"
#include "server/table/command_table.hpp"

namespace cairn::server {
namespace {

// `args` start with the script and the number of keys.
Interpreter::Call to_call(Args args, const char* if_no_number = kNotAnInteger) {
  const std::int64_t keys = to_integer(args[1], if_no_number);
  const Args rest = args.subspan(2);
  if (keys > std::ssize(rest)) {
    throw CommandError("ERR Number of keys can't be greater than number of args");
  }
  if (keys < 0) throw CommandError("ERR Number of keys can't be negative");
  return {.keys = rest.first(keys), .args = rest.subspan(keys)};
}

template <auto Find>
void evaluate(Scripting& scripting, AdminContext& ctx, Args args) {
  ScriptRunner& runner = ScriptRunner::of(ctx.executor, scripting);
  Interpreter::Call call = to_call(args);
  const auto& [script, code] = (runner.code().*Find)(args[0]);
  call.code = code;
  call.name = script->digest;
  runner.run(ctx, {call, script->flags, &script});
}

void fcall(Scripting& scripting, AdminContext& ctx, Args args) {
  ScriptRunner& runner = ScriptRunner::of(ctx.executor, scripting);
  const Libraries::Found* found = runner.libraries().find_function(args[0]);
  if (found == nullptr) throw CommandError("ERR Function not found");
  const Library::Function& function = found->library->functions[found->index];
  Interpreter::Call call = to_call(args, "ERR Bad number of keys provided");
  call.code = runner.code().function(*found);
  call.name = function.name;
  call.is_function = true;
  runner.run(ctx, {call, function.flags});
}

void script_load(Scripting& scripting, AdminContext& ctx, Args args) {
  ScriptRunner& runner = ScriptRunner::of(ctx.executor, scripting);
  const ScriptCache::Entry& script = runner.code().by_source(args[0]).script;
  scripting.cache.keep(script);
  ctx.reply.bulk(script->digest);
}

void script_exists(Scripting& scripting, AdminContext& ctx, Args digests) {
  const ScriptCache& cache = scripting.cache;
  ctx.reply.array(digests.size());
  for (const std::string_view digest : digests) ctx.reply.integer(cache.find(digest) ? 1 : 0);
}

void script_show(Scripting& scripting, AdminContext& ctx, Args args) {
  const ScriptCache::Entry script = scripting.cache.find(args[0]);
  if (!script) throw CommandError("NOSCRIPT No matching script.");
  ctx.reply.bulk(script->source);
}

void script_flush(Scripting& scripting, AdminContext& ctx, Args args) {
  Options options(args);
  if (!options.take("ASYNC")) options.take("SYNC");
  if (!options.done()) throw CommandError("ERR SCRIPT FLUSH only support SYNC|ASYNC option");
  ScriptRunner& runner = ScriptRunner::of(ctx.executor, scripting);
  scripting.cache.clear();
  // Frees this thread's compiled scripts now. Other threads follow within a second.
  runner.code();
  ctx.reply.ok();
}

void script_kill(Scripting& scripting, AdminContext& ctx, Args /*args*/) {
  scripting.long_scripts.kill(ScriptKind::eval);
  ctx.reply.ok();
}

void script_debug(AdminContext& ctx, Args args) {
  Options options(args);
  if (options.take("NO")) return ctx.reply.ok();
  if (!options.take("YES") && !options.take("SYNC"))
    throw CommandError("ERR Use SCRIPT DEBUG YES/SYNC/NO");
  throw CommandError(
      "ERR Cairn has no Lua debugger. To try a script, run it between TXN BEGIN and TXN ROLLBACK");
}

}  // namespace

void add_script_commands(CommandTable& table, Scripting& scripting) {
  const auto with = [&](auto run) { return std::bind_front(run, std::ref(scripting)); };
  const auto eval = with(evaluate<&CompiledCode::by_source>);
  const auto evalsha = with(evaluate<&CompiledCode::by_digest>);
  constexpr Flags kRuns =
      kNoScript | kStale | kSkipMonitor | kNoMandatoryKeys | kContainer | kScript;
  const KeySpec written = counted_keys(2, kRW | kAccess | kUpdate);
  const KeySpec read = counted_keys(2, kRO | kAccess);
  // clang-format off
  table.add<AdminContext>(Group::scripting, {
      {"eval", eval, -3, kRuns, {written}, "2.6.0",
       "script numkeys [key [key ...]] [arg [arg ...]]", "Run a Lua script as a transaction."},
      {"eval_ro", eval, -3, kRuns | kReadOnly, {read}, "7.0.0",
       "script numkeys [key [key ...]] [arg [arg ...]]", "Run a Lua script that only reads."},
      {"evalsha", evalsha, -3, kRuns, {written}, "2.6.0",
       "sha1 numkeys [key [key ...]] [arg [arg ...]]", "Run a script that the server has seen."},
      {"evalsha_ro", evalsha, -3, kRuns | kReadOnly, {read}, "7.0.0",
       "sha1 numkeys [key [key ...]] [arg [arg ...]]",
       "Run a script that the server has seen, and that only reads."},
      {"fcall", with(fcall), -3, kRuns, {written}, "7.0.0",
       "function numkeys [key [key ...]] [arg [arg ...]]", "Run a function as a transaction."},
      {"fcall_ro", with(fcall), -3, kRuns | kReadOnly, {read}, "7.0.0",
       "function numkeys [key [key ...]] [arg [arg ...]]", "Run a function that only reads."},
      {"script", nullptr, -2, 0, {}, "2.6.0",
       "", "Manage Lua scripts."},
      {"script|load", with(script_load), 3, kNoScript | kStale, {}, "2.6.0",
       "script", "Keep a script for EVALSHA, and get its digest."},
      {"script|exists", with(script_exists), -3, kNoScript, {}, "2.6.0",
       "sha1 [sha1 ...]", "Tell which scripts the server has."},
      {"script|show", with(script_show), 3, kNoScript | kStale, {}, "8.0.0",
       "sha1", "Get a script's source."},
      {"script|flush", with(script_flush), -2, kNoScript, {}, "2.6.0",
       "[ASYNC|SYNC]", "Forget every script."},
      {"script|kill", with(script_kill), 2, kNoScript | kAllowBusy, {}, "2.6.0",
       "", "Stop the scripts that have run for long, and roll them back."},
      {"script|debug", script_debug, 3, kNoScript, {}, "3.2.0",
       "YES|SYNC|NO", "Accept NO, which has no effect: Cairn has no Lua debugger."},
  });
  // clang-format on
}

}  // namespace cairn::server
