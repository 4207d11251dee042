// Streams: XADD's idempotency options, and the commands that set them up.

#include "server/commands/data/stream_idempotency.hpp"

#include <optional>

#include <fmt/core.h>

#include "server/commands/data/data_commands.hpp"
#include "server/commands/data/streaming.hpp"
#include "server/table/command_table.hpp"

namespace cairn::server {
namespace {

using storage::Stream;
using storage::StreamId;
using storage::StreamProducers;

void add_limits_effect(Context& ctx, std::string_view key, StreamProducers::Limits limits) {
  ctx.effect({"XCFGSET", key, "IDMP-DURATION", std::to_string(limits.seconds), "IDMP-MAXSIZE",
              std::to_string(limits.records)});
}

void remember_message(Context& ctx, std::string_view key, Stream::Editor& editor,
                      StreamProducers::Message message, StreamId id) {
  // A replica does not sweep, so each new record removes a few that have expired.
  constexpr std::size_t kExpiredPerRecord = 2;
  const StreamProducers& producers = editor.stream().producers();
  const bool is_first = producers.empty();
  editor.remember(message, id);
  const StreamProducers::Limits limits = producers.limits(ctx.settings);
  editor.forget_expired(ctx.now(), kExpiredPerRecord);
  ctx.changed({}, key);
  if (!ctx.wants_effects()) return;
  // The server that replays this may have other directives.
  if (is_first) add_limits_effect(ctx, key, limits);
  ctx.effect({"XIDMPRECORD", key, message.producer, message.name, id.text()});
}

void take_producer_limit(Options& options, std::string_view name, std::int64_t max,
                         std::string_view unit, std::optional<std::size_t>& limit) {
  if (limit) throw CommandError(fmt::format("ERR {} specified multiple times", name));
  const std::int64_t number = to_integer(options.next());
  if (number < 1 || number > max)
    throw CommandError(fmt::format("ERR {} must be between 1 and {} {}", name, max, unit));
  limit = number;
}

void xcfgset(Context& ctx, Args args) {
  using Limits = StreamProducers::Limits;
  const auto* stream = ctx.find<Stream>(args[0]);
  if (stream == nullptr) return ctx.fail(no_such_key());
  if (args.size() == 1) throw CommandError("ERR At least one parameter must be specified");
  std::optional<std::size_t> seconds;
  std::optional<std::size_t> records;
  for (Options options(args.subspan(1)); !options.done();) {
    if (options.take("IDMP-DURATION", 1)) {
      take_producer_limit(options, "IDMP-DURATION", Limits::kMaxSeconds, "seconds", seconds);
    } else if (options.take("IDMP-MAXSIZE", 1)) {
      take_producer_limit(options, "IDMP-MAXSIZE", Limits::kMaxRecords, "entries", records);
    } else {
      throw syntax_error();
    }
  }
  const Limits old = stream->producers().limits(ctx.settings);
  const Limits limits{seconds.value_or(old.seconds), records.value_or(old.records)};
  if (limits != old) {
    ctx.edit<Stream>(args[0]).set_producer_limits(limits);
    ctx.changed({}, args[0]);
    add_limits_effect(ctx, args[0], limits);
  }
  ctx.reply.ok();
}

void xidmprecord(Context& ctx, Args args) {
  const StreamProducers::Message message{args[1], args[2]};
  const StreamId id = to_id(ctx, args[3]);
  if (message.producer.empty()) throw CommandError("ERR producer ID must be non-empty");
  if (message.name.empty()) throw CommandError("ERR idempotent ID must be non-empty");
  const auto* stream = ctx.find<Stream>(args[0]);
  if (stream == nullptr) return ctx.fail(no_such_key());
  const auto known = stream->producers().find(message, ctx.now());
  // By a primary's clock the old record had expired, though by this server's it may not have.
  if (!ctx.is_replayed()) {
    if (!stream->log().find(id)) throw CommandError("ERR No such message in stream");
    if (known && known != id)
      throw CommandError("ERR IID already exists for this producer with a different stream ID");
  }
  if (known != id) {
    auto editor = ctx.edit<Stream>(args[0]);
    remember_message(ctx, args[0], editor, message, id);
  }
  ctx.reply.ok();
}

}  // namespace

bool Idempotency::take(Options& options) {
  const bool is_automatic = options.take("IDMPAUTO", 1);
  if (!is_automatic && !options.take("IDMP", 2)) return false;
  if (is_given()) throw CommandError("ERR syntax error, IDMP/IDMPAUTO specified multiple times");
  const auto take_name = [&](std::string_view what) {
    const std::string_view name = options.next();
    if (!name.empty()) return name;
    throw CommandError(fmt::format("ERR syntax error, {} requires a non-empty {} ID",
                                   is_automatic ? "IDMPAUTO" : "IDMP", what));
  };
  producer_ = take_name("producer");
  if (!is_automatic) message_ = take_name("idempotent");
  return true;
}

void Idempotency::check(const Context& ctx, bool has_explicit_id) {
  has_explicit_id_ = has_explicit_id;
  // A Redis primary passes the options on, with the ID that it chose.
  if (is_given() && has_explicit_id && !ctx.is_replayed())
    throw CommandError("ERR syntax error, IDMP/IDMPAUTO can be used only with auto-generated IDs");
}

bool Idempotency::look_up(Context& ctx, std::string_view key, Args fields) {
  if (message_.empty()) message_ = StreamProducers::name_for(fields);
  const auto* stream = ctx.find<Stream>(key);
  if (has_explicit_id_ || stream == nullptr) return false;
  const auto id = stream->producers().find({producer_, message_}, ctx.now());
  // A Redis primary passes a duplicate on with its `*`. It must not be added, whatever the time is.
  if (!id && !ctx.is_replayed()) return false;
  // This counter is a statistic of this server's, so the change is not announced.
  StreamProducers::Counters counters = stream->producers().counters();
  ++counters.duplicates;
  ctx.edit<Stream>(key).set_producer_counters(counters);
  id ? ctx.reply.bulk(id->text()) : ctx.reply.null();
  return true;
}

void Idempotency::remember(Context& ctx, std::string_view key, Stream::Editor& editor,
                           StreamId id) const {
  if (is_given()) remember_message(ctx, key, editor, {producer_, message_}, id);
}

void add_stream_producer_commands(CommandTable& table) {
  // clang-format off
  table.add(Group::stream, {
      {"xcfgset", xcfgset, -2, kWrite | kFast, {key(1, kRW | kUpdate)}, "8.6.0",
       "key [IDMP-DURATION seconds] [IDMP-MAXSIZE count]",
       "Set for how long, and how many, messages of each producer a stream remembers."},
      {"xidmprecord", xidmprecord, 5, kWrite | kDenyOom | kFast, {key(1, kRW | kUpdate)}, "8.6.2",
       "key producer message id",
       "Remember which entry a producer's message became. Replicas and the log use this."},
  });
  // clang-format on
}

}  // namespace cairn::server
