#include <thread>

#include <fmt/core.h>

#include "server/commands/admin/admin_commands.hpp"
#include "server/config/version.hpp"
#include "server/execution/admin_context.hpp"
#include "server/execution/executor.hpp"
#include "server/table/arguments.hpp"
#include "server/table/command_table.hpp"
#include "storage/persist/rdb_value.hpp"

namespace cairn::server {
namespace {

// DEBUG SLEEP locks every shard and also stalls its event loop, as tests of timeouts and failover
// expect.
void sleep(AdminContext& ctx, std::string_view text) {
  constexpr double kLongest = 3600;
  const double seconds = to_double(ctx, text);
  if (ctx.has_failed()) return;
  if (seconds < 0 || seconds > kLongest)
    throw CommandError("ERR the limit for DEBUG SLEEP is 3600 seconds");
  ctx.executor.transaction.lock_all(txn::LockMode::exclusive);
  ctx.executor.transaction.scheduler().keep_event_loop();
  std::this_thread::sleep_for(std::chrono::duration<double>(seconds));
  ctx.reply.ok();
}

void describe_key(AdminContext& ctx, std::string_view key) {
  ctx.executor.permissions.authorize_key(key);
  const storage::Record* record = ctx.peek(key);
  if (record == nullptr) throw no_such_key();
  storage::rdb::Output out(storage::rdb::Compression::lzf);
  storage::rdb::write_value(out, *record);
  ctx.reply.status(fmt::format(
      "Value at:0x0 refcount:1 encoding:{} serializedlength:{} lru:{} lru_seconds_idle:{}",
      record->encoding(), out.bytes.size(), record->use(), record->idle_time().count()));
}

void debug(AdminContext& ctx, Args args) {
  Options options(args);
  if (args.size() == 2 && options.take("SLEEP")) return sleep(ctx, args[1]);
  if (args.size() == 2 && options.take("OBJECT")) return describe_key(ctx, args[1]);
  if (args.size() == 2 && options.take("SET-ACTIVE-EXPIRE")) {
    ctx.executor.gate.set_if(to_integer(args[1]) == 0, Gate::kActiveExpireOff);
    return ctx.reply.ok();
  }
  if (!options.take("HELP")) throw ctx.bad_subcommand();
  ctx.reply.array(3);
  ctx.reply.status("OBJECT key: describe how a key is stored.");
  ctx.reply.status("SET-ACTIVE-EXPIRE 0|1: remove expired keys that nobody asks for, or do not.");
  ctx.reply.status("SLEEP seconds: hold every key for that long.");
}

void lolwut(AdminContext& ctx, Args args) {
  if (Options options(args); options.take("VERSION", 1)) to_integer(options.next());
  ctx.reply.verbatim(
      fmt::format("    __\n   (__)\n  (____)\n (______)\n\nCairn ver. {}, Redis ver. {}\n",
                  cairn_version(), kRedisVersion));
}

}  // namespace

void add_debug_commands(CommandTable& table) {
  // clang-format off
  table.add<AdminContext>(Group::server, {
      {"debug", debug, -2, kAdmin | kNoScript | kLoading | kStale | kFindsKeys | kNoWorkspace |
       kDebugs, {}, "1.0.0", "subcommand [arg [arg ...]]",
       "OBJECT, SET-ACTIVE-EXPIRE and SLEEP, for tests. Needs enable-debug-command."},
      {"lolwut", lolwut, -1, kReadOnly | kFast, {}, "5.0.0",
       "[VERSION version]", "Get a picture, and the version."},
  });
  // clang-format on
}

}  // namespace cairn::server
