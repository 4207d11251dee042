#include <limits>

#include "server/commands/admin/admin_commands.hpp"
#include "server/commands/data/scan.hpp"
#include "server/execution/admin_context.hpp"
#include "server/execution/executor.hpp"
#include "server/services/persistence/saver.hpp"
#include "server/table/arguments.hpp"
#include "server/table/command_table.hpp"
#include "storage/glob.hpp"

namespace cairn::server {
namespace {

using storage::Record;

void matching_keys(AdminContext& ctx, Args args) {
  storage::check_glob(args[0]);
  const protocol::Reply::Mark start = ctx.reply.mark();
  std::size_t found = 0;
  ctx.for_each([&](const Record& record) {
    if (!storage::glob_matches(args[0], record.key())) return;
    ctx.reply.bulk(record.key());
    ++found;
  });
  ctx.reply.insert_header(start, &protocol::Reply::array, found);
}

void scan(AdminContext& ctx, Args args) {
  const std::uint64_t cursor = to_cursor(ctx, args[0]);
  const ScanOptions options(ctx, args.subspan(1), ScanOf::keys);
  if (ctx.has_failed()) return;
  ScanReply page(ctx);
  page.finish(ctx.scan(cursor, options.count, [&](const Record& record) {
    if (options.type && !protocol::equals_ignoring_case(*options.type, name_of(record.type()))) {
      return;
    }
    if (options.matches(record.key())) page.add(record.key());
  }));
}

void randomkey(AdminContext& ctx, Args /*args*/) {
  const Record* record = ctx.random();
  record != nullptr ? ctx.reply.bulk(record->key()) : ctx.reply.null();
}

void dbsize(AdminContext& ctx, Args /*args*/) {
  ctx.reply.count(ctx.size());
}

txn::Freeing to_freeing(Args args) {
  Options options(args);
  const bool in_background = options.take("ASYNC");
  if (!in_background) options.take("SYNC");
  if (!options.done()) throw syntax_error();
  return in_background ? txn::Freeing::in_background : txn::Freeing::now;
}

void flushdb(AdminContext& ctx, Args args) {
  ctx.clear(to_freeing(args));
  ctx.reply.ok();
}

void flushall(Saver& saver, AdminContext& ctx, Args args) {
  const txn::Freeing freeing = to_freeing(args);
  for (storage::Db db = 0; db < ctx.databases(); ++db) ctx.database(db).clear(freeing);
  if (saver.has_save_points()) {
    ctx.after_commit([&saver, &thread = ctx.executor.transaction.scheduler()] {
      thread.leave_event_loop() ? saver.save_after_flush() : void(saver.schedule());
    });
  }
  ctx.reply.ok();
}

void swapdb(AdminContext& ctx, Args args) {
  if (ctx.settings.cluster.enabled) throw CommandError("ERR SWAPDB is not allowed in cluster mode");
  using Int = std::numeric_limits<std::int32_t>;
  to_integer_between(ctx, args[0], Int::min(), Int::max(), "ERR invalid first DB index");
  to_integer_between(ctx, args[1], Int::min(), Int::max(), "ERR invalid second DB index");
  const storage::Db first = to_database(ctx, args[0]);
  const storage::Db second = to_database(ctx, args[1]);
  if (ctx.has_failed()) return;
  ctx.database(first).swap_with(second);
  ctx.reply.ok();
}

}  // namespace

void add_database_commands(CommandTable& table, Saver& saver) {
  constexpr Flags kSweeping = kWrite | kAllKeys | kNoWorkspace | kAclKeyspace | kAclDangerous;
  // clang-format off
  table.add<AdminContext>(Group::generic, {
      {"keys", matching_keys, 2, kReadOnly | kAllKeys | kGlances | kAclDangerous | kUnordered, {},
       "1.0.0", "pattern", "List the keys that match a pattern."},
      {"scan", scan, -2, kReadOnly | kFindsKeys | kGlances, {}, "2.8.0",
       "cursor [MATCH pattern] [COUNT count] [TYPE type]", "Walk through the keys, a few a call."},
      {"randomkey", randomkey, 1, kReadOnly | kAllKeys | kGlances, {}, "1.0.0",
       "", "Pick a key at random."},
  });
  table.add<AdminContext>(Group::server, {
      {"dbsize", dbsize, 1, kReadOnly | kFast | kAllKeys | kGlances | kAclKeyspace, {}, "1.0.0",
       "", "Count the keys in the database."},
      {"flushdb", flushdb, -1, kSweeping, {}, "1.0.0",
       "[ASYNC|SYNC]", "Delete every key in the database."},
      {"flushall", std::bind_front(flushall, std::ref(saver)), -1, kSweeping, {}, "1.0.0",
       "[ASYNC|SYNC]", "Delete every key in every database."},
      {"swapdb", swapdb, 3, kSweeping | kFast, {}, "4.0.0",
       "index1 index2", "Exchange the contents of two databases."},
  });
  // clang-format on
}

}  // namespace cairn::server
