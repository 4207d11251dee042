// Keys in transit between servers: DUMP and RESTORE.

#include <array>
#include <optional>
#include <string>

#include <fmt/core.h>

#include "plugins/host/catalog.hpp"
#include "server/commands/data/data_commands.hpp"
#include "server/commands/data/payload.hpp"
#include "server/table/arguments.hpp"
#include "server/table/command_table.hpp"
#include "server/table/context.hpp"
#include "storage/persist/rdb_value.hpp"
#include "storage/use_tracker.hpp"

namespace cairn::server {
namespace {

namespace rdb = storage::rdb;
using protocol::NumberText;
using std::chrono::milliseconds;
using storage::Record;

void dump(Context& ctx, Args args) {
  const Record* record = ctx.find(args[0]);
  record != nullptr ? ctx.reply.bulk(payload_of(*record, ctx.settings)) : ctx.reply.null();
}

struct RestoreOptions {
  RestoreOptions(Context& ctx, Args args) {
    for (Options options(args); !options.done();) {
      if (!usage.frequency && options.take("IDLETIME", 1)) {
        const std::int64_t seconds = to_integer(ctx, options.next());
        if (seconds < 0) ctx.fail(CommandError("ERR Invalid IDLETIME value, must be >= 0"));
        usage.idle_seconds = seconds;
      } else if (!usage.idle_seconds && options.take("FREQ", 1)) {
        const std::int64_t count = to_integer(ctx, options.next());
        if (count < 0 || count > 255) {
          ctx.fail(CommandError("ERR Invalid FREQ value, must be >= 0 and <= 255"));
        }
        usage.frequency = count;
      } else if (!options.flag("REPLACE", replace) && !options.flag("ABSTTL", absolute)) {
        options.refuse(ctx);
      }
    }
  }

  bool replace = false;
  bool absolute = false;
  storage::Usage usage;
};

Record::Ptr to_record(const Context& ctx, std::string_view key, rdb::Payload payload,
                      storage::Deadline deadline) {
  try {
    rdb::Input in(payload.contents);
    Record::Ptr record = rdb::read_value(in, in.byte(), key, deadline, ctx.settings,
                                         rdb::dialect_of(payload.version), ctx.catalog().types());
    if (record) return record;
  } catch (const storage::Unsupported& error) {
    throw CommandError(fmt::format("ERR Bad data format: {}", error.what()));
  } catch (const storage::FormatError&) {  // NOLINT(bugprone-empty-catch): as for an empty value
  }
  throw CommandError("ERR Bad data format");
}

void restore(Context& ctx, Args args) {
  const std::string_view key = args[0];
  const RestoreOptions options(ctx, args.subspan(3));
  if (!options.replace && ctx.peek(key) != nullptr) {
    return ctx.fail(CommandError("BUSYKEY Target key name already exists."));
  }
  std::int64_t time = to_integer(ctx, args[1]);
  if (time < 0) return ctx.fail(CommandError("ERR Invalid TTL value, must be >= 0"));
  if (ctx.has_failed()) return;
  const auto payload = rdb::open_payload(args[2]);
  if (!payload) return ctx.fail(CommandError("ERR DUMP payload version or checksum are wrong"));
  if (time != 0 && !options.absolute &&
      __builtin_add_overflow(time, ctx.request_time().time_since_epoch().count(), &time)) {
    return ctx.fail(CommandError("ERR invalid expire time in 'restore' command"));
  }
  storage::Deadline deadline;
  if (time != 0) deadline = storage::Instant(milliseconds(time));
  Record::Ptr record = to_record(ctx, key, *payload, deadline);
  ctx.reply.ok();

  if (deadline && ctx.has_come(*deadline)) {
    if (!ctx.erase(key)) return;
    ctx.changed("del", key);
    return ctx.effect({"DEL", key});
  }
  // The effect has the oldest version that can hold the value, so that older replicas can read it.
  const bool is_too_new = payload->version > rdb::kOldestVersionWritten && ctx.wants_effects();
  const std::string rewritten = is_too_new ? rdb::dump(*record, compression_of(ctx.settings),
                                                       rdb::dialect_of(payload->version))
                                           : std::string();
  const storage::Type before = ctx.type_of(key);
  const storage::Type after = record->type();
  ctx.put(std::move(record));
  if (const Record* stored = ctx.peek(key)) ctx.uses().restore(*stored, options.usage);
  ctx.changed("restore", key);
  ctx.overwrote(key, before, after);
  const NumberText when(time);
  const std::array<std::string_view, 6> effect{
      "RESTORE", key, when.view(), is_too_new ? rewritten : args[2], "ABSTTL", "REPLACE"};
  ctx.effect(Args(effect).first(options.replace ? 6 : 5));
}

}  // namespace

void add_dump_commands(CommandTable& table) {
  // clang-format off
  table.add(Group::generic, {
      {"dump", dump, 2, kReadOnly, {key(1, kRO | kAccess)}, "2.6.0",
       "key", "Get a key's value in the form that RESTORE takes."},
      {"restore", restore, -4, kWrite | kDenyOom | kAclDangerous, {key(1, kOW | kUpdate)}, "2.6.0",
       "key ttl serialized-value [REPLACE] [ABSTTL] [IDLETIME seconds] [FREQ frequency]",
       "Create a key from what DUMP gave."},
  });
  table.add(Group::server, {
      {"restore-asking", restore, -4, kWrite | kDenyOom | kAsking | kAclKeyspace | kAclDangerous,
       {key(1, kOW | kUpdate)}, "3.0.0",
       "key ttl serialized-value [REPLACE] [ABSTTL] [IDLETIME seconds] [FREQ frequency]",
       "RESTORE, as MIGRATE sends it in a cluster."},
  });
  // clang-format on
}

}  // namespace cairn::server
