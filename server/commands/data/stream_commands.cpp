// Streams: adding and reading entries.

#include <algorithm>
#include <string>
#include <vector>

#include "server/commands/data/data_commands.hpp"
#include "server/commands/data/stream_idempotency.hpp"
#include "server/commands/data/stream_trimming.hpp"
#include "server/commands/data/streaming.hpp"
#include "server/table/arguments.hpp"
#include "server/table/command_table.hpp"
#include "server/table/context.hpp"

namespace cairn::server {
namespace {

using storage::Direction;
using storage::Stream;
using storage::StreamId;

// XADD's ID argument: "*", "5-*" or "5-1".
struct WantedId {
  WantedId(Context& ctx, std::string_view text) {
    if (text == "*") return;
    const bool any_sequence = text.ends_with("-*") && text.find('-') == text.size() - 2;
    const StreamId id = to_id(ctx, any_sequence ? text.substr(0, text.size() - 2) : text);
    time = id.time;
    if (!any_sequence) sequence = id.sequence;
  }

  // Nothing if the wanted ID is not after `last`.
  std::optional<StreamId> after(StreamId last, Context& ctx) const {
    if (last == StreamId::max()) {
      return failed(
          ctx,
          CommandError(
              "ERR The stream has exhausted the last possible ID, unable to add more items"),
          std::optional<StreamId>());
    }
    if (!time) {
      const auto now = static_cast<std::uint64_t>(ctx.now().time_since_epoch().count());
      return std::max(StreamId{now, 0}, last.next());
    }
    const StreamId id{*time, sequence.value_or(*time == last.time ? last.sequence + 1 : 0)};
    return id > last ? std::optional(id) : std::nullopt;
  }

  std::optional<std::uint64_t> time;
  std::optional<std::uint64_t> sequence;
};

void xadd(Context& ctx, Args args) {
  const std::string_view key = args[0];
  TrimOptions trim;
  Idempotency idempotency;
  bool must_exist = false;
  Options options(args.subspan(1));
  while (trim.take(ctx, options) || options.flag("NOMKSTREAM", must_exist) ||
         idempotency.take(options)) {
    if (ctx.has_failed()) return;
  }
  const WantedId wanted(ctx, options.done() ? "*" : options.next());
  idempotency.check(ctx, wanted.time.has_value());
  trim.check(ctx, false);
  const Args words = options.rest();
  if (words.empty() || words.size() % 2 != 0)
    return ctx.fail(protocol::wrong_arity(ctx.command.name));
  if (wanted.time == 0 && wanted.sequence == 0) {
    return ctx.fail(CommandError("ERR The ID specified in XADD must be greater than 0-0"));
  }
  if (ctx.has_failed()) return;
  if (must_exist && ctx.find<Stream>(key) == nullptr) return ctx.reply.null();
  if (idempotency.answer_if_duplicate(ctx, key, words)) return;

  // An empty stream accepts any ID, so after() cannot fail and leave a newly created key behind.
  auto editor = ctx.edit<Stream>(key);
  const auto id = wanted.after(editor.stream().history().last_id, ctx);
  if (!id) {
    return ctx.fail(CommandError(
        "ERR The ID specified in XADD is equal or smaller than the target stream top item"));
  }
  const std::string id_text = id->text();
  editor.append(*id, words);
  ctx.changed("xadd", key);
  if (ctx.wants_effects()) {
    std::vector<std::string_view> effect{"XADD", key, id_text};
    if (must_exist) effect.insert(effect.begin() + 2, "NOMKSTREAM");
    effect.insert(effect.end(), words.begin(), words.end());
    ctx.effect(effect);
  }
  idempotency.remember(ctx, key, editor, *id);
  trim.apply(ctx, key, editor);
  ctx.reply.bulk(id_text);
}

void xlen(Context& ctx, Args args) {
  const auto* stream = ctx.find<Stream>(args[0]);
  ctx.reply.count(stream != nullptr ? stream->log().size() : 0);
}

template <Direction Way>
void xrange(Context& ctx, Args args) {
  const StreamId first = to_first_id(ctx, args[Way == Direction::forward ? 1 : 2]);
  const StreamId last = to_last_id(ctx, args[Way == Direction::forward ? 2 : 1]);
  std::int64_t count = kMaxInteger;
  for (Options options(args.subspan(3)); !options.done();) {
    if (!options.take("COUNT", 1)) return ctx.fail(syntax_error());
    count = to_integer(ctx, options.next());
  }
  const auto* stream = ctx.find<Stream>(args[0]);
  if (stream == nullptr) return ctx.reply.array(0);
  if (count <= 0) return ctx.reply.null_array();
  write_entries(ctx.reply, *stream, first, last, count, Way);
}

void xsetid(Context& ctx, Args args) {
  const auto refuse = [&](std::string_view what, std::string_view than) {
    ctx.fail(CommandError(std::string("ERR The ")
                              .append(what)
                              .append(" specified in XSETID is smaller than ")
                              .append(than)));
  };
  const StreamId id = to_id(ctx, args[1]);
  std::optional<std::size_t> entries_added;
  StreamId max_deleted;
  for (Options options(args.subspan(2)); !options.done();) {
    if (options.take("ENTRIESADDED", 1)) {
      const std::int64_t count = to_integer(ctx, options.next());
      if (count < 0) return ctx.fail(CommandError("ERR entries_added must be positive"));
      entries_added = count;
    } else if (options.take("MAXDELETEDID", 1)) {
      max_deleted = to_id(ctx, options.next());
      if (id < max_deleted) return refuse("ID", "the provided max_deleted_entry_id");
    } else {
      return ctx.fail(syntax_error());
    }
  }
  const auto* stream = ctx.find<Stream>(args[0]);
  if (stream == nullptr) return ctx.fail(no_such_key());
  const Stream::History old = stream->history();
  if (const auto top = stream->log().back(); top && id < top->id) {
    return refuse("ID", "the target stream top item");
  }
  if (entries_added && *entries_added < stream->log().size()) {
    return refuse("entries_added", "the target stream length");
  }
  // Redis 7.0 and its logs allow this.
  if (id < old.max_deleted_id && !ctx.is_replayed())
    return refuse("ID", "current max_deleted_entry_id");
  ctx.edit<Stream>(args[0]).set_history(
      {id, max_deleted != StreamId{} ? max_deleted : old.max_deleted_id,
       entries_added.value_or(old.entries_added)});
  ctx.changed("xsetid", args[0]);
  ctx.reply.ok();
}

}  // namespace

void add_stream_commands(CommandTable& table) {
  constexpr KeySpec kRead = key(1, kRO | kAccess);
  // clang-format off
  table.add(Group::stream, {
      {"xadd", xadd, -5, kWrite | kDenyOom | kFast | kConditional, {key(1, kRW | kUpdate)}, "5.0.0",
       "key [NOMKSTREAM] [KEEPREF|DELREF|ACKED] [IDMPAUTO producer|IDMP producer message] "
       "[MAXLEN|MINID [=|~] threshold [LIMIT count]] *|id field value [field value ...]",
       "Add an entry."},
      {"xlen", xlen, 2, kReadOnly | kFast, {key(1, kRO)}, "5.0.0",
       "key", "Count the entries."},
      {"xrange", xrange<Direction::forward>, -4, kReadOnly, {kRead}, "5.0.0",
       "key start end [COUNT count]", "Get the entries between two IDs."},
      {"xrevrange", xrange<Direction::backward>, -4, kReadOnly, {kRead}, "5.0.0",
       "key end start [COUNT count]", "Get the entries between two IDs, the newest first."},
      {"xsetid", xsetid, -3, kWrite | kDenyOom | kFast, {key(1, kRW | kUpdate)}, "5.0.0",
       "key last-id [ENTRIESADDED entries-added] [MAXDELETEDID max-deleted-id]",
       "Set the last ID and the counters of a stream."},
  });
  // clang-format on
}

}  // namespace cairn::server
