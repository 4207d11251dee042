#include <algorithm>

#include "server/commands/data/data_commands.hpp"
#include "server/table/arguments.hpp"
#include "server/table/command_table.hpp"
#include "server/table/context.hpp"
#include "storage/type_info.hpp"
#include "storage/use_tracker.hpp"

namespace cairn::server {
namespace {

using storage::Record;

constexpr const char* kSameObject = "ERR source and destination objects are the same";

// Also serves UNLINK, since a large value is always freed in the background.
void del(Context& ctx, Args args) {
  std::size_t deleted = 0;
  for (const std::string_view key : args) {
    if (!ctx.erase(key)) continue;
    ctx.changed("del", key);
    ++deleted;
  }
  ctx.reply.count(deleted);
}

void exists(Context& ctx, Args args) {
  ctx.reply.integer(
      std::ranges::count_if(args, [&](auto key) { return ctx.peek(key) != nullptr; }));
}

// Not through find(), since TOUCH works even under CLIENT NO-TOUCH.
void touch(Context& ctx, Args args) {
  ctx.reply.integer(std::ranges::count_if(args, [&](auto key) {
    const Record* record = ctx.peek(key);
    if (record != nullptr) ctx.uses().touch(*record);
    return record != nullptr;
  }));
}

void type(Context& ctx, Args args) {
  const Record* record = ctx.peek(args[0]);
  ctx.reply.status(record != nullptr ? name_of(record->type()) : "none");
}

void rename_record(Context& ctx, const Record& record, std::string_view from, std::string_view to) {
  const storage::Type before = ctx.type_of(to);
  const storage::Type after = record.type();
  ctx.put(record.relabeled(to, record.deadline()));
  ctx.erase(from);
  ctx.changed("rename_from", from);
  ctx.changed("rename_to", to);
  ctx.overwrote(to, before, after);
}

void rename(Context& ctx, Args args) {
  const Record* record = ctx.find(args[0]);
  if (record == nullptr) return ctx.fail(no_such_key());
  if (args[0] != args[1]) rename_record(ctx, *record, args[0], args[1]);
  ctx.reply.ok();
}

void renamenx(Context& ctx, Args args) {
  const Record* record = ctx.find(args[0]);
  if (record == nullptr) return ctx.fail(no_such_key());
  if (ctx.find(args[1]) != nullptr) return ctx.reply.integer(0);
  rename_record(ctx, *record, args[0], args[1]);
  ctx.reply.integer(1);
}

void copy(Context& ctx, Args args) {
  storage::Db db = ctx.db();
  bool replace = false;
  for (Options options(args.subspan(2)); !options.done();) {
    if (options.take("REPLACE")) {
      replace = true;
    } else if (options.take("DB", 1)) {
      db = to_database(ctx, options.next());
    } else {
      return ctx.fail(syntax_error());
    }
  }
  if (db == ctx.db() && args[0] == args[1]) return ctx.fail(CommandError(kSameObject));

  txn::Keyspace target = ctx.database(db);
  const Record* record = ctx.find(args[0]);
  if (record == nullptr || (!replace && target.find(args[1]) != nullptr)) {
    return ctx.reply.integer(0);
  }
  const storage::Type before = target.type_of(args[1]);
  const storage::Type after = record->type();
  target.put(record->copy(args[1]));
  target.changed("copy_to", args[1]);
  target.overwrote(args[1], before, after);
  ctx.reply.integer(1);
}

void move(Context& ctx, Args args) {
  if (ctx.settings.cluster.enabled) throw CommandError("ERR MOVE is not allowed in cluster mode");
  const std::string_view key = args[0];
  txn::Keyspace target = ctx.database(to_database(ctx, args[1]));
  if (target.db() == ctx.db()) return ctx.fail(CommandError(kSameObject));

  const Record* record = ctx.find(key);
  if (record == nullptr || target.find(key) != nullptr) return ctx.reply.integer(0);
  target.put(record->relabeled(key, record->deadline()));
  ctx.erase(key);
  ctx.changed("move_from", key);
  target.changed("move_to", key);
  ctx.reply.integer(1);
}

std::string_view encoding_name(const storage::Record& record, Spelling spelling) {
  using storage::rdb::Dialect;
  const auto newer = record.type()->newer_encoding;
  if (spelling == Spelling::redis_7 || newer == nullptr) return record.encoding();
  return newer(record, spelling == Spelling::valkey_9 ? Dialect::valkey : Dialect::redis);
}

void object_encoding(Context& ctx, Args args) {
  const Record* record = ctx.peek(args[0]);
  record != nullptr ? ctx.reply.bulk(encoding_name(*record, ctx.spelling())) : ctx.reply.null();
}

// The key's record, or null if it is absent. Fails if maxmemory-policy does not track `wanted`.
const Record* ranked_by(Context& ctx, std::string_view key, storage::Ranking wanted) {
  const Record* record = ctx.peek(key);
  if (record == nullptr || ctx.uses().ranking() == wanted) return record;
  if (wanted == storage::Ranking::recency && ctx.uses().ranking() == storage::Ranking::modification)
    return record;
  std::string_view cause = "An LFU maxmemory policy is not selected, access frequency not tracked";
  if (wanted == storage::Ranking::recency) {
    cause = ctx.uses().ranking() == storage::Ranking::frequency
                ? "An LFU maxmemory policy is selected, idle time not tracked"
                : "The maxmemory policy allkeys-s3fifo is selected, idle time not tracked";
  }
  return failed(ctx,
                CommandError(std::string("ERR ").append(cause).append(
                    ". Please note that when switching between policies at runtime LRU and LFU "
                    "data will take "
                    "some time to adjust.")),
                nullptr);
}

void object_idletime(Context& ctx, Args args) {
  const Record* record = ranked_by(ctx, args[0], storage::Ranking::recency);
  record != nullptr ? ctx.reply.integer(record->idle_time().count()) : ctx.reply.null();
}

void object_refcount(Context& ctx, Args args) {
  ctx.peek(args[0]) != nullptr ? ctx.reply.integer(1) : ctx.reply.null();
}

void object_freq(Context& ctx, Args args) {
  const Record* record = ranked_by(ctx, args[0], storage::Ranking::frequency);
  record != nullptr ? ctx.reply.integer(ctx.uses().frequency(*record)) : ctx.reply.null();
}

}  // namespace

void add_key_commands(CommandTable& table) {
  // clang-format off
  table.add(Group::generic, {
      {"del", del, -2, kWrite, {keys(1, -1, kRM | kDelete)}, "1.0.0",
       "key [key ...]", "Delete keys."},
      {"unlink", del, -2, kWrite | kFast, {keys(1, -1, kRM | kDelete)}, "4.0.0",
       "key [key ...]", "Delete keys, as DEL does."},
      {"exists", exists, -2, kReadOnly | kFast, {keys(1, -1, kRO)}, "1.0.0",
       "key [key ...]", "Count how many of the keys exist."},
      {"touch", touch, -2, kReadOnly | kFast, {keys(1, -1, kRO)}, "3.2.1",
       "key [key ...]", "Mark keys as used, and count those that exist."},
      {"type", type, 2, kReadOnly | kFast, {key(1, kRO)}, "1.0.0",
       "key", "Get the type of a key's value."},
      {"rename", rename, 3, kWrite,
       {key(1, kRW | kAccess | kDelete), key(2, kOW | kUpdate)}, "1.0.0",
       "key newkey", "Rename a key, replacing whatever had the new name."},
      {"renamenx", renamenx, 3, kWrite | kFast | kConditional,
       {key(1, kRW | kAccess | kDelete), key(2, kOW | kInsert)}, "1.0.0",
       "key newkey", "Rename a key if the new name is free."},
      {"copy", copy, -3, kWrite | kDenyOom | kConditional,
       {key(1, kRO | kAccess), key(2, kOW | kUpdate)}, "6.2.0",
       "source destination [DB destination-db] [REPLACE]", "Copy a key's value and expiry."},
      {"move", move, 3, kWrite | kFast | kConditional, {key(1, kRW | kAccess | kUpdate)}, "1.0.0",
       "key db", "Move a key to another database."},
      {"object", nullptr, -2, 0, {}, "2.2.3",
       "", "Inspect how a key is stored."},
      {"object|encoding", object_encoding, 3, kReadOnly, {key(2, kRO)}, "2.2.3",
       "key", "Get the name of a value's representation."},
      {"object|freq", object_freq, 3, kReadOnly, {key(2, kRO)}, "4.0.0",
       "key", "Get how often a key is used. Needs an LFU eviction policy."},
      {"object|idletime", object_idletime, 3, kReadOnly, {key(2, kRO)}, "2.2.3",
       "key", "Get the seconds since a key was last used."},
      {"object|refcount", object_refcount, 3, kReadOnly, {key(2, kRO)}, "2.2.3",
       "key", "Count the references to a value, which is always 1."},
  });
  // clang-format on
}

}  // namespace cairn::server
