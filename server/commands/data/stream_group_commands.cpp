// Streams: consumer groups, and their pending entries.

#include <algorithm>
#include <utility>
#include <vector>

#include <fmt/core.h>

#include "server/commands/data/data_commands.hpp"
#include "server/commands/data/streaming.hpp"
#include "server/table/arguments.hpp"
#include "server/table/command_table.hpp"
#include "server/table/context.hpp"

namespace cairn::server {
namespace {

using std::chrono::milliseconds;
using storage::Stream;
using storage::StreamId;

// These three fail the command and return null if the stream or the group is missing.
const Stream* existing_stream(Context& ctx, std::string_view key) {
  if (const auto* stream = ctx.find<Stream>(key)) return stream;
  ctx.fail(CommandError(
      "ERR The XGROUP subcommand requires the key to exist. Note that for CREATE you may want to "
      "use the MKSTREAM option to create an empty stream automatically."));
  return nullptr;
}

// group_to_manage() and group_to_use() differ only in Redis's errors.
const Stream::Group* group_to_manage(Context& ctx, Args args) {
  const Stream* stream = existing_stream(ctx, args[0]);
  if (stream == nullptr) return nullptr;
  const Stream::Group* group = stream->group(args[1]);
  if (group == nullptr) ctx.fail(no_such_group(args[0], args[1]));
  return group;
}

const Stream::Group* group_to_use(Context& ctx, Args args) {
  const auto* stream = ctx.find<Stream>(args[0]);
  if (const auto* group = stream != nullptr ? stream->group(args[1]) : nullptr) return group;
  ctx.fail(CommandError(
      fmt::format("NOGROUP No such key '{}' or consumer group '{}'", args[0], args[1])));
  return nullptr;
}

struct GroupOptions {
  GroupOptions(Context& ctx, Args args, bool creates) {
    for (Options options(args); !options.done();) {
      if (creates && options.flag("MKSTREAM", make_stream)) continue;
      if (!options.take("ENTRIESREAD", 1)) {
        ctx.fail(ctx.bad_subcommand());
        return;
      }
      const std::int64_t count = to_integer(ctx, options.next());
      if (count < -1) ctx.fail(CommandError("ERR value for ENTRIESREAD must be positive or -1"));
      entries_read = count >= 0 ? std::optional(count) : std::nullopt;
    }
  }

  // A group cannot have read more entries than were added, though a primary or a log may say so.
  Stream::Position position(const Context& ctx, const Stream& stream, StreamId id) const {
    const std::uint64_t added = stream.history().entries_added;
    const bool is_ahead = entries_read && std::cmp_greater(*entries_read, added);
    if (!is_ahead || ctx.is_replayed()) return {id, entries_read};
    return {id, static_cast<std::int64_t>(added)};
  }

  bool make_stream = false;
  std::optional<std::int64_t> entries_read;
};

void xgroup_create(Context& ctx, Args args) {
  const GroupOptions options(ctx, args.subspan(3), true);
  const Stream* stream =
      options.make_stream ? ctx.find<Stream>(args[0]) : existing_stream(ctx, args[0]);
  if (ctx.has_failed()) return;
  if (args.size() > 6) return ctx.fail(ctx.bad_subcommand());
  const StreamId newest = stream != nullptr ? stream->history().last_id : StreamId{};
  const StreamId id = args[2] == "$" ? newest : to_id(ctx, args[2]);
  if (ctx.has_failed()) return;
  if (stream != nullptr && stream->group(args[1]) != nullptr) {
    return ctx.fail(CommandError("BUSYGROUP Consumer Group name already exists"));
  }
  auto editor = ctx.edit<Stream>(args[0]);
  const Stream::Position position = options.position(ctx, editor.stream(), id);
  editor.add_group(args[1], position);
  ctx.changed("xgroup-create", args[0]);
  if (position.entries_read != options.entries_read) {
    ctx.effect({"XGROUP", "CREATE", args[0], args[1], id.text(), "MKSTREAM", "ENTRIESREAD",
                std::to_string(position.entries_read.value_or(-1))});
  }
  ctx.reply.ok();
}

void xgroup_setid(Context& ctx, Args args) {
  const GroupOptions options(ctx, args.subspan(3), false);
  if (group_to_manage(ctx, args) == nullptr) return;
  if (args.size() > 5) return ctx.fail(ctx.bad_subcommand());
  const StreamId newest = ctx.find<Stream>(args[0])->history().last_id;
  const StreamId id = args[2] == "$" ? newest : to_id_or_end(ctx, args[2]);
  if (ctx.has_failed()) return;
  GroupEditor editor(ctx, args[0], args[1]);
  editor.move(options.position(ctx, editor.stream(), id));
  ctx.changed("xgroup-setid", args[0]);
  ctx.reply.ok();
}

void xgroup_destroy(Context& ctx, Args args) {
  const Stream* stream = existing_stream(ctx, args[0]);
  if (stream == nullptr || stream->group(args[1]) == nullptr) return ctx.reply.integer(0);
  ctx.edit<Stream>(args[0]).remove_group(args[1]);
  ctx.changed("xgroup-destroy", args[0]);
  ctx.reply.integer(1);
}

void xgroup_createconsumer(Context& ctx, Args args) {
  const Stream::Group* group = group_to_manage(ctx, args);
  if (group == nullptr) return;
  const bool is_new = group->consumer(args[2]) == nullptr;
  if (is_new) {
    GroupEditor(ctx, args[0], args[1]).consumer(args[2]);
  } else if (ctx.wants_effects() && !ctx.exports_effects()) {
    // A workspace takes a pinned request with no effect for a conflict, and this is none.
    ctx.effect(ctx.request);
  }
  ctx.reply.integer(is_new ? 1 : 0);
}

void xgroup_delconsumer(Context& ctx, Args args) {
  const Stream::Group* found = group_to_manage(ctx, args);
  if (found == nullptr || found->consumer(args[2]) == nullptr) return ctx.reply.integer(0);
  auto editor = ctx.edit<Stream>(args[0]);
  const Stream::Group& group = *editor.stream().group(args[1]);
  const Stream::Consumer& consumer = *group.consumer(args[2]);
  ctx.reply.count(consumer.pending.size());
  editor.remove_consumer(group, consumer);
  ctx.changed("xgroup-delconsumer", args[0]);
}

void xack(Context& ctx, Args args) {
  const auto* stream = ctx.find<Stream>(args[0]);
  if (stream == nullptr || stream->group(args[1]) == nullptr) return ctx.reply.integer(0);
  const std::vector<StreamId> ids = to_ids(ctx, args.subspan(2));
  if (ctx.has_failed()) return;
  GroupEditor editor(ctx, args[0], args[1]);
  std::size_t count = 0;
  for (const StreamId id : ids) count += editor.acknowledge(id) ? 1 : 0;
  ctx.reply.count(count);
}

// XNACK's arguments after the group.
struct Release {
  enum class Mode : std::uint8_t { silent, fail, fatal };

  Release(Context& ctx, Args args) : mode(to_mode(ctx, args[0])) {
    Args words;
    for (Options options(args.subspan(1)); !options.done();) {
      if (options.take("IDS", 1)) {
        words = take_counted(ctx, options, "ERR numids must be a positive integer",
                             "ERR number of IDs doesn't match numids");
      } else if (options.take("RETRYCOUNT", 1)) {
        count = to_integer(ctx, options.next());
        if (*count < 0) ctx.fail(CommandError("ERR Invalid RETRYCOUNT value, must be >= 0"));
      } else if (!options.flag("FORCE", force)) {
        options.refuse(
            ctx, CommandError(fmt::format("ERR Unrecognized XNACK option '{}'", options.next())));
      }
    }
    if (words.empty()) ctx.fail(CommandError("ERR syntax error, expected IDS keyword"));
    ids = to_ids(ctx, words);
  }

  static Mode to_mode(Context& ctx, std::string_view word) {
    if (protocol::equals_ignoring_case(word, "SILENT")) return Mode::silent;
    if (protocol::equals_ignoring_case(word, "FAIL")) return Mode::fail;
    if (protocol::equals_ignoring_case(word, "FATAL")) return Mode::fatal;
    return failed(ctx, CommandError("ERR mode must be SILENT, FAIL, or FATAL"), Mode::fail);
  }

  std::int64_t count_after(std::int64_t old) const {
    if (count) return *count;
    if (mode == Mode::fatal) return kMaxInteger;
    return mode == Mode::silent && old > 0 ? old - 1 : old;
  }

  Mode mode;
  std::vector<StreamId> ids;
  std::optional<std::int64_t> count;
  bool force = false;
};

void xnack(Context& ctx, Args args) {
  if (group_to_use(ctx, args) == nullptr) return;
  const Release release(ctx, args.subspan(2));
  if (ctx.has_failed()) return;
  GroupEditor editor(ctx, args[0], args[1]);
  std::size_t released = 0;
  for (const StreamId id : release.ids) {
    const auto found = editor.group().pending.find(id);
    const bool is_pending = found != editor.group().pending.end();
    if (!is_pending && !(release.force && editor.stream().log().find(id))) continue;
    editor.release(id, release.count_after(is_pending ? found->second.count : 0));
    ++released;
  }
  ctx.reply.count(released);
}

void summarize_pending(protocol::Reply& reply, const Stream::Group& group) {
  reply.array(4);
  reply.count(group.pending.size());
  if (group.pending.empty()) {
    reply.null();
    reply.null();
    return reply.null_array();
  }
  reply.bulk(group.pending.begin()->first.text());
  reply.bulk(group.pending.rbegin()->first.text());
  reply.array(std::ranges::count_if(group.consumers,
                                    [](const auto& each) { return !each.second.pending.empty(); }));
  for (const auto& [name, consumer] : group.consumers) {
    if (consumer.pending.empty()) continue;
    reply.array(2);
    reply.bulk(name);
    reply.bulk(std::to_string(consumer.pending.size()));
  }
}

void xpending(Context& ctx, Args args) {
  if (args.size() == 2) {
    if (const auto* group = group_to_use(ctx, args)) summarize_pending(ctx.reply, *group);
    return;
  }
  if (args.size() < 5 || args.size() > 8) return ctx.fail(syntax_error());
  Options options(args.subspan(2));
  const milliseconds min_idle(options.take("IDLE") ? to_integer(ctx, options.next()) : 0);
  const Args range = options.rest();
  if (range.size() < 3) return ctx.fail(syntax_error());
  const std::int64_t limit = to_integer(ctx, range[2]);
  const StreamId first = to_first_id(ctx, range[0]);
  const StreamId last = to_last_id(ctx, range[1]);
  const Stream::Group* found = group_to_use(ctx, args);
  if (found == nullptr) return;
  const Stream::Group& group = *found;

  const protocol::Reply::Mark start = ctx.reply.mark();
  std::int64_t written = 0;
  const auto write = [&](StreamId id) {
    if (id > last || written >= limit) return false;
    const Stream::Delivery& delivery = group.pending.at(id);
    if (!delivery.has_waited(min_idle, ctx.now())) return true;
    ctx.reply.array(4);
    ctx.reply.bulk(id.text());
    ctx.reply.bulk(delivery.owner());
    ctx.reply.integer(delivery.is_released() ? -1 : delivery.idle(ctx.now()).count());
    ctx.reply.integer(delivery.count);
    ++written;
    return true;
  };
  if (range.size() == 3) {
    auto each = group.pending.lower_bound(first);
    while (each != group.pending.end() && write(each->first)) ++each;
  } else if (const Stream::Consumer* consumer = group.consumer(range[3])) {
    auto id = consumer->pending.lower_bound(first);
    while (id != consumer->pending.end() && write(*id)) ++id;
  }
  ctx.reply.insert_header(start, &protocol::Reply::array, written);
}

// What XCLAIM and XAUTOCLAIM do to each entry.
struct Claim {
  enum class Result : std::uint8_t { skipped, claimed, deleted };

  Result apply(Context& ctx, GroupEditor& editor, StreamId id) const {
    const auto entry = editor.stream().log().find(id);
    if (!entry) return editor.acknowledge(id) ? Result::deleted : Result::skipped;
    const auto found = editor.group().pending.find(id);
    const bool is_pending = found != editor.group().pending.end();
    if (is_pending ? !found->second.has_waited(min_idle, ctx.now()) : !force)
      return Result::skipped;

    const Stream::Delivery old = is_pending ? found->second : Stream::Delivery{};
    const std::int64_t usual_count = just_id ? old.count : old.next_count();
    editor.hand_over(id, {&editor.consumer(consumer), time, count >= 0 ? count : usual_count});
    just_id ? ctx.reply.bulk(id.text()) : write_entry(ctx.reply, *entry);
    // XCLAIM and XAUTOCLAIM both start with the key, the group, the consumer and the idle time.
    const Args words = ctx.request;
    pin_claim(ctx, {words[1], words[2], words[3], words[4], options}, id);
    return Result::claimed;
  }

  // The consumer is added and seen even if it has got nothing. But Redis 7.0 passes on the removal
  // of a deleted entry as an XCLAIM, by a consumer that it has not added.
  void finish(Context& ctx, GroupEditor& editor) const {
    if (!ctx.is_replayed()) editor.pin_if_only_added(editor.consumer(consumer));
  }

  std::string_view consumer;
  milliseconds min_idle;
  storage::Instant time;
  std::int64_t count = -1;
  bool force = false;
  bool just_id = false;
  Args options;  // as XCLAIM takes them
};

// Returns LASTID's value.
StreamId read_claim_options(Context& ctx, Options options, Claim& claim) {
  const std::int64_t now = claim.time.time_since_epoch().count();
  const auto set_time = [&](std::int64_t time) {
    claim.time = storage::Instant(milliseconds(time >= 0 && time <= now ? time : now));
  };
  StreamId last_id;
  while (!options.done()) {
    if (options.take("IDLE", 1)) {
      const auto idle =
          to_integer(ctx, options.next(), "ERR Invalid IDLE option argument for XCLAIM");
      set_time(now - std::max<std::int64_t>(idle, 0));
    } else if (options.take("TIME", 1)) {
      set_time(to_integer(ctx, options.next(), "ERR Invalid TIME option argument for XCLAIM"));
    } else if (options.take("RETRYCOUNT", 1)) {
      claim.count =
          to_integer(ctx, options.next(), "ERR Invalid RETRYCOUNT option argument for XCLAIM");
    } else if (options.take("LASTID", 1)) {
      last_id = to_id(ctx, options.next());
    } else if (!options.flag("FORCE", claim.force) && !options.flag("JUSTID", claim.just_id)) {
      options.refuse(
          ctx, CommandError(fmt::format("ERR Unrecognized XCLAIM option '{}'", options.next())));
    }
  }
  return last_id;
}

void xclaim(Context& ctx, Args args) {
  if (group_to_use(ctx, args) == nullptr) return;
  const auto min_idle = to_integer(ctx, args[3], "ERR Invalid min-idle-time argument for XCLAIM");
  Claim claim{args[2], milliseconds(min_idle), ctx.now()};
  std::vector<StreamId> ids;
  for (const std::string_view word : args.subspan(4)) {
    const auto id = parse_id(word);
    if (!id) break;
    ids.push_back(*id);
  }
  claim.options = args.subspan(4 + ids.size());
  const StreamId last_id = read_claim_options(ctx, Options(claim.options), claim);
  if (ctx.has_failed()) return;

  GroupEditor editor(ctx, args[0], args[1]);
  const Stream::Position position = editor.group().position;
  if (last_id > position.last_id) editor.move({last_id, position.entries_read});
  const protocol::Reply::Mark start = ctx.reply.mark();
  std::size_t claimed = 0;
  for (const StreamId id : ids) {
    if (claim.apply(ctx, editor, id) == Claim::Result::claimed) ++claimed;
  }
  claim.finish(ctx, editor);
  ctx.reply.insert_header(start, &protocol::Reply::array, claimed);
}

void xautoclaim(Context& ctx, Args args) {
  constexpr std::size_t kLooksPerClaim = 10;
  const auto min_idle =
      to_integer(ctx, args[3], "ERR Invalid min-idle-time argument for XAUTOCLAIM");
  Claim claim{args[2], milliseconds(min_idle), ctx.now()};
  const StreamId first = to_first_id(ctx, args[4]);
  std::size_t limit = 100;
  for (Options options(args.subspan(5)); !options.done();) {
    if (options.take("COUNT", 1)) {
      limit = to_integer_between(ctx, options.next(), 1, kMaxInteger / 16, "ERR COUNT must be > 0");
    } else if (!options.flag("JUSTID", claim.just_id)) {
      return ctx.fail(syntax_error());
    }
  }
  static constexpr std::array<std::string_view, 1> kJustId{"JUSTID"};
  if (claim.just_id) claim.options = kJustId;
  if (group_to_use(ctx, args) == nullptr) return;

  GroupEditor editor(ctx, args[0], args[1]);
  const auto& pending = editor.group().pending;
  const protocol::Reply::Mark start = ctx.reply.mark();
  std::size_t claimed = 0;
  std::vector<std::string> deleted;
  auto next = pending.lower_bound(first);
  for (std::size_t looks = kLooksPerClaim * limit;
       looks > 0 && claimed + deleted.size() < limit && next != pending.end(); --looks) {
    const StreamId id = next->first;
    const Claim::Result result = claim.apply(ctx, editor, id);
    if (result == Claim::Result::claimed) ++claimed;
    if (result == Claim::Result::deleted) deleted.push_back(id.text());
    next = pending.upper_bound(id);
  }
  claim.finish(ctx, editor);
  const protocol::Reply::Mark end = ctx.reply.mark();
  ctx.reply.array(3);
  ctx.reply.bulk((next != pending.end() ? next->first : StreamId{}).text());
  ctx.reply.array(claimed);
  ctx.reply.move_tail(end, start);
  ctx.reply.bulks(deleted);
}

}  // namespace

void add_stream_group_commands(CommandTable& table) {
  // clang-format off
  table.add(Group::stream, {
      {"xgroup", nullptr, -2, 0, {}, "5.0.0",
       "", "Manage the consumer groups of a stream."},
      {"xgroup|create", xgroup_create, -5, kWrite | kDenyOom, {key(2, kRW | kInsert)}, "5.0.0",
       "key group id|$ [MKSTREAM] [ENTRIESREAD entries-read]", "Add a group, which reads after an ID."},
      {"xgroup|setid", xgroup_setid, -5, kWrite, {key(2, kRW | kUpdate)}, "5.0.0",
       "key group id|$ [ENTRIESREAD entries-read]", "Set the ID after which a group reads."},
      {"xgroup|destroy", xgroup_destroy, 4, kWrite, {key(2, kRW | kDelete)}, "5.0.0",
       "key group", "Remove a group."},
      {"xgroup|createconsumer", xgroup_createconsumer, 5, kWrite | kDenyOom,
       {key(2, kRW | kInsert)}, "6.2.0",
       "key group consumer", "Add a consumer to a group."},
      {"xgroup|delconsumer", xgroup_delconsumer, 5, kWrite, {key(2, kRW | kDelete)}, "5.0.0",
       "key group consumer", "Remove a consumer, and count the pending entries that it had."},
      {"xack", xack, -4, kWrite | kFast, {key(1, kRW | kUpdate)}, "5.0.0",
       "key group id [id ...]", "Mark pending entries as done."},
      {"xnack", xnack, -7, kWrite | kFast, {key(1, kRW | kUpdate)}, "8.8.0",
       "key group SILENT|FAIL|FATAL IDS numids id [id ...] [RETRYCOUNT count] [FORCE]",
       "Give up pending entries, so that any consumer may claim them at once."},
      {"xpending", xpending, -3, kReadOnly, {key(1, kRO | kAccess)}, "5.0.0",
       "key group [[IDLE min-idle-time] start end count [consumer]]",
       "Summarize or list a group's pending entries."},
      // kFailsLate, since repeated IDs can take the reply past its size limit after the first
      // claim.
      {"xclaim", xclaim, -6, kWrite | kFast | kFailsLate | kConditional, {key(1, kRW | kUpdate)}, "5.0.0",
       "key group consumer min-idle-time id [id ...] [IDLE ms] [TIME unix-time-milliseconds] "
       "[RETRYCOUNT count] [FORCE] [JUSTID] [LASTID id]", "Give pending entries to a consumer."},
      {"xautoclaim", xautoclaim, -6, kWrite | kFast | kConditional, {key(1, kRW | kDelete)}, "6.2.0",
       "key group consumer min-idle-time start [COUNT count] [JUSTID]",
       "Give a consumer the pending entries that have waited long."},
  });
  // clang-format on
}

}  // namespace cairn::server
