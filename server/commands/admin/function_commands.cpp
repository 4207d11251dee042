#include <fmt/core.h>

#include "server/commands/admin/admin_commands.hpp"
#include "server/commands/data/payload.hpp"
#include "server/execution/admin_context.hpp"
#include "server/execution/executor.hpp"
#include "server/services/scripting/script_runner.hpp"
#include "server/table/arguments.hpp"
#include "server/table/command_table.hpp"
#include "storage/glob.hpp"
#include "storage/persist/rdb_file.hpp"
#include "storage/persist/rdb_value.hpp"

namespace cairn::server {
namespace {

namespace rdb = storage::rdb;

constexpr std::string_view kEngine = "LUA";

void change_to(ScriptRunner& runner, AdminContext& ctx, Libraries next, Args effect = {}) {
  runner.set_libraries(std::move(next));
  ctx.executor.transaction.note_writes(1);
  ctx.effect(effect.empty() ? ctx.request : effect);
}

void function_load(ScriptRunner& runner, AdminContext& ctx, Args args) {
  bool replace = false;
  for (Options options(args.first(args.size() - 1)); !options.done();) {
    if (!options.flag("REPLACE", replace)) {
      throw CommandError(fmt::format("ERR Unknown option given: {:.128}", options.next()));
    }
  }
  Libraries next = runner.libraries();
  const std::string name = Library(args.back()).name;
  if (next.remove(name) && !replace)
    throw CommandError(fmt::format("ERR Library '{}' already exists", name));
  next.add(runner.code().load(args.back()));
  change_to(runner, ctx, std::move(next));
  ctx.reply.bulk(name);
}

void function_delete(ScriptRunner& runner, AdminContext& ctx, Args args) {
  Libraries next = runner.libraries();
  if (!next.remove(args[0])) throw CommandError("ERR Library not found");
  change_to(runner, ctx, std::move(next));
  ctx.reply.ok();
}

void function_flush(ScriptRunner& runner, AdminContext& ctx, Args args) {
  if (args.size() > 1) throw ctx.bad_subcommand();
  if (Options options(args); !options.done() && !options.take("ASYNC") && !options.take("SYNC")) {
    throw CommandError("ERR FUNCTION FLUSH only supports SYNC|ASYNC option");
  }
  change_to(runner, ctx, {});
  ctx.reply.ok();
}

void function_dump(ScriptRunner& runner, AdminContext& ctx, Args /*args*/) {
  rdb::Output out(compression_of(ctx.settings));
  rdb::write_libraries(out, runner.libraries().sources());
  ctx.reply.bulk(rdb::seal_payload(std::move(out.bytes)));
}

std::vector<std::string> sources_in(std::string_view dump) {
  const auto payload = rdb::open_payload(dump);
  if (!payload) throw CommandError("ERR DUMP payload version or checksum are wrong");
  try {
    return rdb::read_libraries(payload->contents);
  } catch (const storage::FormatError& error) {
    throw CommandError(fmt::format("ERR {}", error.what()));
  }
}

void function_restore(ScriptRunner& runner, AdminContext& ctx, Args args) {
  if (args.size() > 2) throw ctx.bad_subcommand();
  Options policy(args.subspan(1));
  const bool flushes = policy.take("FLUSH");
  const bool replaces = policy.take("REPLACE");
  if (!policy.done() && !policy.take("APPEND")) {
    throw CommandError(
        "ERR Wrong restore policy given, value should be either FLUSH, APPEND or REPLACE.");
  }

  Libraries added;
  for (const std::string& source : sources_in(args[0])) added.add(runner.code().load(source));
  Libraries next = flushes ? Libraries() : runner.libraries();
  for (const auto& [name, library] : added.all()) {
    if (next.remove(name) && !replaces)
      throw CommandError(fmt::format("ERR Library {} already exists", name));
  }
  for (const auto& [name, library] : added.all()) next.add(library);
  // Reseal the payload with our own RDB version, since a Redis 7.0 replica would refuse a newer
  // one.
  const std::string payload = rdb::seal_payload(std::string(rdb::open_payload(args[0])->contents));
  std::vector<std::string_view> effect(ctx.request.begin(), ctx.request.end());
  effect[2] = payload;
  change_to(runner, ctx, std::move(next), effect);
  ctx.reply.ok();
}

void describe_library(protocol::Reply& reply, const Library& library, bool with_code) {
  reply.map(with_code ? 4 : 3);
  reply.field("library_name", library.name);
  reply.field("engine", kEngine);
  reply.bulk("functions");
  reply.array(library.functions.size());
  for (const Library::Function& function : library.functions) {
    reply.map(3);
    reply.field("name", function.name);
    reply.bulk("description");
    reply.bulk_or_null(function.description);
    reply.bulk("flags");
    const auto flags = function.flags.names();
    reply.set(flags.size());
    for (const std::string_view flag : flags) reply.status(flag);
  }
  if (with_code) reply.field("library_code", library.source);
}

void function_list(ScriptRunner& runner, AdminContext& ctx, Args args) {
  bool with_code = false;
  std::optional<std::string> pattern;
  for (Options options(args); !options.done();) {
    if (!with_code && options.flag("WITHCODE", with_code)) continue;
    if (pattern || !options.take("LIBRARYNAME")) {
      throw CommandError(fmt::format("ERR Unknown argument {:.128}", options.next()));
    }
    if (options.done()) throw CommandError("ERR library name argument was not given");
    storage::check_glob(pattern.emplace(protocol::to_lower(options.next())));
  }
  const protocol::Reply::Mark start = ctx.reply.mark();
  std::size_t found = 0;
  for (const auto& [name, library] : runner.libraries().all()) {
    if (pattern && !storage::glob_matches(*pattern, protocol::to_lower(name))) continue;
    describe_library(ctx.reply, *library, with_code);
    ++found;
  }
  ctx.reply.insert_header(start, &protocol::Reply::array, found);
}

void function_stats(ScriptRunner& runner, AdminContext& ctx, Args /*args*/) {
  ctx.reply.map(2);
  ctx.reply.bulk("running_script");
  if (const auto running = runner.shared().long_scripts.oldest(ScriptKind::function)) {
    const auto elapsed = storage::coarse_now() - running->started;
    ctx.reply.map(3);
    ctx.reply.field("name", running->name);
    ctx.reply.bulk("command");
    ctx.reply.bulks(running->request);
    ctx.reply.field("duration_ms", std::chrono::floor<std::chrono::milliseconds>(elapsed).count());
  } else {
    ctx.reply.null();
  }
  ctx.reply.bulk("engines");
  ctx.reply.map(1);
  ctx.reply.bulk(kEngine);
  ctx.reply.map(2);
  ctx.reply.field("libraries_count", runner.libraries().all().size());
  ctx.reply.field("functions_count", runner.libraries().function_count());
}

void function_kill(ScriptRunner& runner, AdminContext& ctx, Args /*args*/) {
  runner.shared().long_scripts.kill(ScriptKind::function);
  ctx.reply.ok();
}

}  // namespace

void add_function_commands(CommandTable& table, Scripting& scripting) {
  const auto with = [&scripting](void (*run)(ScriptRunner&, AdminContext&, Args)) {
    return [&scripting, run](AdminContext& ctx, Args args) {
      run(ScriptRunner::of(ctx.executor, scripting), ctx, args);
    };
  };
  constexpr Flags kChanges = kWrite | kNoScript | kAllKeys | kNoWorkspace;
  // clang-format off
  table.add<AdminContext>(Group::scripting, {
      {"function", nullptr, -2, 0, {}, "7.0.0",
       "", "Manage libraries of Lua functions, which are saved with the data."},
      {"function|load", with(function_load), -3, kChanges | kDenyOom, {}, "7.0.0",
       "[REPLACE] function-code", "Add a library."},
      {"function|delete", with(function_delete), 3, kChanges, {}, "7.0.0",
       "library-name", "Remove a library."},
      {"function|flush", with(function_flush), -2, kChanges, {}, "7.0.0",
       "[ASYNC|SYNC]", "Remove every library."},
      {"function|dump", with(function_dump), 2, kNoScript, {}, "7.0.0",
       "", "Get all the libraries in the form that RESTORE takes."},
      {"function|restore", with(function_restore), -3, kChanges | kDenyOom, {}, "7.0.0",
       "serialized-value [FLUSH|APPEND|REPLACE]", "Add the libraries that DUMP gave."},
      {"function|list", with(function_list), -2, kNoScript, {}, "7.0.0",
       "[LIBRARYNAME library-name-pattern] [WITHCODE]", "Describe the libraries."},
      {"function|stats", with(function_stats), 2, kNoScript | kAllowBusy, {}, "7.0.0",
       "", "Count the functions, and describe the one that has run the longest."},
      {"function|kill", with(function_kill), 2, kNoScript | kAllowBusy, {}, "7.0.0",
       "", "Stop the functions that have run for long, and roll them back."},
  });
  // clang-format on
}

}  // namespace cairn::server
