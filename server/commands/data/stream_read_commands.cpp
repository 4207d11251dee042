// Streams: XREAD and XREADGROUP.

#include <algorithm>
#include <string>
#include <vector>

#include <absl/container/flat_hash_map.h>
#include <fmt/core.h>

#include "server/commands/data/data_commands.hpp"
#include "server/commands/data/streaming.hpp"
#include "server/table/arguments.hpp"
#include "server/table/command_table.hpp"
#include "server/table/context.hpp"
#include "storage/store.hpp"

namespace cairn::server {
namespace {

using std::chrono::milliseconds;
using storage::Stream;
using storage::StreamId;

struct ReadOptions {
  ReadOptions(Context& ctx, Args args, bool for_group) {
    Options options(args);
    while (!ctx.has_failed() && !options.take("STREAMS", 1)) take(ctx, options, for_group);
    if (blocks && ctx.is_in_script() && ctx.spelling() == Spelling::redis_7) {
      ctx.fail(CommandError(fmt::format(
          "ERR {} command is not allowed with BLOCK option from scripts", ctx.request[0])));
    }
    if (options.rest().size() % 2 != 0) {
      ctx.fail(CommandError(
          "ERR Unbalanced XREAD list of streams: for each stream key an ID or '$' must be "
          "specified."));
    }
    keys = options.rest().first(options.rest().size() / 2);
    ids = options.rest().last(keys.size());
    if (for_group && !has_group) ctx.fail(CommandError("ERR Missing GROUP option for XREADGROUP"));
  }

  void take(Context& ctx, Options& options, bool for_group) {
    const auto only_for_group = [&](std::string_view option) {
      if (for_group) return;
      ctx.fail(CommandError(fmt::format(
          "ERR The {} option is only supported by XREADGROUP. You called XREAD instead.", option)));
    };
    if (options.take("BLOCK", 1)) {
      blocks = true;
      timeout = to_timeout_in_milliseconds(ctx, options.next());
    } else if (options.take("COUNT", 1)) {
      count = std::max<std::int64_t>(to_integer(ctx, options.next()), 0);
    } else if (options.take("GROUP", 2)) {
      only_for_group("GROUP");
      has_group = true;
      group = options.next();
      consumer = options.next();
    } else if (options.take("CLAIM", 1)) {
      only_for_group("CLAIM");
      min_idle = milliseconds(
          to_integer(ctx, options.next(), "ERR min-idle-time is not an integer or out of range"));
      if (min_idle->count() < 0)
        ctx.fail(CommandError("ERR min-idle-time must be a positive integer"));
    } else if (options.flag("NOACK", no_ack)) {
      only_for_group("NOACK");
    } else {
      ctx.fail(syntax_error());
    }
  }

  // Without COUNT, a woken client gets at most 1000 entries, so that it cannot take a whole burst.
  std::size_t limit(const Context& ctx) const { return count == 0 && ctx.woken() ? 1000 : count; }

  Args keys;
  Args ids;
  std::size_t count = 0;
  bool blocks = false;
  Timeout timeout;
  bool has_group = false;
  std::string_view group;
  std::string_view consumer;
  bool no_ack = false;
  std::optional<milliseconds> min_idle;  // CLAIM's
};

bool has_entries_after(const Stream* stream, StreamId id) {
  return stream != nullptr && id < stream->history().last_id && stream->log().first_after(id);
}

void start_stream(Context& ctx, std::string_view key) {
  ctx.reply.keyed_entry();
  ctx.reply.bulk(key);
}

// `ids` are the last that the client has seen of each key. A key may be named more than once.
Readiness when_any_is_newer(Args keys, Args ids) {
  if (keys.size() == 1) return nullptr;
  absl::flat_hash_map<std::string, StreamId> oldest;
  for (std::size_t i = 0; i < keys.size(); ++i) {
    const StreamId id = parse_id(ids[i]).value_or(StreamId{});
    StreamId& known = oldest.try_emplace(std::string(keys[i]), id).first->second;
    known = std::min(known, id);
  }
  return [oldest = std::move(oldest)](std::string_view key, const storage::Value& value) {
    return has_entries_after(&static_cast<const Stream&>(value), oldest.at(std::string(key)));
  };
}

// The pending entries that CLAIM takes: at most `limit`, unless that is 0. It passes over those
// that have been deleted from the stream.
std::vector<StreamId> claimable(const Stream& stream, const Stream::Group& group,
                                milliseconds min_idle, storage::Instant now, std::size_t limit) {
  std::vector<StreamId> ids;
  const StreamId first = stream.first_id();
  for (const auto& [time, id] : group.by_age) {
    if (id < first) continue;
    if (!group.pending.at(id).has_waited(min_idle, now)) break;
    if (!stream.log().find(id)) continue;
    ids.push_back(id);
    if (ids.size() == limit) break;
  }
  return ids;
}

Readiness when_group_has_entries(const ReadOptions& options) {
  return [name = std::string(options.group), min_idle = options.min_idle](
             std::string_view /*key*/, const storage::Value& value) {
    const auto& stream = static_cast<const Stream&>(value);
    const auto* group = stream.group(name);
    return group == nullptr || has_entries_after(&stream, group->position.last_id) ||
           (min_idle && !claimable(stream, *group, *min_idle, storage::clock_now(), 1).empty());
  };
}

// The ID after which XREAD reads. "$" asks for entries yet to come, and "+" for the last one too.
StreamId to_last_seen(Context& ctx, std::string_view text, const Stream* stream) {
  if (text != "$" && text != "+") return to_id(ctx, text);
  if (stream == nullptr) return {};
  const auto last = text == "+" ? stream->log().back() : std::nullopt;
  return last ? last->id.previous() : stream->history().last_id;
}

void xread(Context& ctx, Args args) {
  const ReadOptions options(ctx, args, false);
  if (ctx.has_failed()) return;
  const protocol::Reply::Mark start = ctx.reply.mark();
  std::size_t served = 0;
  std::vector<std::string> resolved;
  for (std::size_t i = 0; i < options.keys.size(); ++i) {
    if (!ctx.may_serve(options.keys[i])) continue;
    const auto* stream = ctx.find<Stream>(options.keys[i]);
    if (options.ids[i] == ">") {
      return ctx.fail(CommandError(
          "ERR The > ID can be specified only when calling XREADGROUP using the GROUP <group> "
          "<consumer> option."));
    }
    const StreamId seen = to_last_seen(ctx, options.ids[i], stream);
    if (ctx.has_failed()) return;
    resolved.push_back(seen.text());
    if (!has_entries_after(stream, seen) || (served > 0 && ctx.woken())) continue;
    start_stream(ctx, options.keys[i]);
    write_entries(ctx.reply, *stream, seen.next(), StreamId::max(), options.limit(ctx));
    ++served;
  }
  if (served > 0) return ctx.reply.insert_header(start, &protocol::Reply::keyed, served);
  if (!options.blocks) return ctx.reply.null_array();

  // Replace "$" and "+" with the stream's current last ID, for when the command is woken and rerun.
  std::vector<std::string_view> again(ctx.request.begin(), ctx.request.end());
  std::ranges::copy_backward(resolved, again.end());
  Wait wait{options.keys, Stream::kType, options.timeout, again};
  if (!ctx.woken())
    wait.is_ready = when_any_is_newer(options.keys, Args(again).last(options.keys.size()));
  if (!ctx.block(wait)) ctx.reply.null_array();
}

// Pins this read with an explicit COUNT, so that a workspace that reruns it takes no more entries.
void pin_read(Context& ctx, std::string_view key, std::string_view after, std::size_t count,
              const ReadOptions& options) {
  if (count == 0 || !ctx.wants_effects()) return;
  const std::string most = std::to_string(count);
  std::vector<std::string_view> request{"XREADGROUP",     "GROUP", options.group,
                                        options.consumer, "COUNT", most};
  if (options.no_ack) request.emplace_back("NOACK");
  request.insert(request.end(), {"STREAMS", key, after});
  ctx.pin(request);
}

// One stream's part of an XREADGROUP.
struct GroupRead {
  GroupRead(Context& context, std::string_view name, const ReadOptions& given)
      : ctx(context),
        key(name),
        options(given),
        editor(ctx, key, options.group),
        consumer(editor.consumer(options.consumer)) {}

  Context& ctx;
  std::string_view key;
  const ReadOptions& options;
  GroupEditor editor;
  const Stream::Consumer& consumer;
};

// With CLAIM, each entry is followed by how long it was idle, and how often it had been delivered.
void write_with_history(protocol::Reply& reply, const storage::StreamLog::Entry& entry,
                        milliseconds idle, std::int64_t count) {
  write_entry(reply, entry, 2);
  reply.integer(idle.count());
  reply.integer(count);
}

void deliver_claimed(GroupRead& read, const std::vector<StreamId>& ids, milliseconds min_idle) {
  auto& [ctx, key, options, editor, consumer] = read;
  const std::string idle_text = std::to_string(min_idle.count());
  for (const StreamId id : ids) {
    const Stream::Delivery old = editor.group().pending.at(id);
    if (const auto entry = editor.stream().log().find(id))
      write_with_history(ctx.reply, *entry, old.idle(ctx.now()), old.count);
    editor.hand_over(id, {&consumer, ctx.now(), old.next_count()});
    pin_claim(ctx, {key, options.group, options.consumer, idle_text, {}}, id);
  }
}

// There must be an entry that the group has not read. Returns how many it wrote.
std::size_t deliver_new(GroupRead& read, std::size_t limit) {
  const Stream& stream = read.editor.stream();
  Context& ctx = read.ctx;
  Stream::Position position = read.editor.group().position;
  std::size_t written = 0;
  const auto deliver = [&](const storage::StreamLog::Entry& entry) {
    read.options.min_idle ? write_with_history(ctx.reply, entry, {}, 0)
                          : write_entry(ctx.reply, entry);
    note_taken(ctx, entry.id);
    position = stream.advanced(position, entry.id);
    if (!read.options.no_ack) read.editor.hand_over(entry.id, {&read.consumer, ctx.now()});
    return ++written != limit;
  };
  stream.log().walk(position.last_id.next(), StreamId::max(), storage::Direction::forward, deliver);
  read.editor.move(position);
  pin_read(ctx, read.key, ">", written, read.options);
  return written;
}

// For the ID ">". Returns false, with nothing written, if there is nothing to deliver.
bool deliver_next(GroupRead& read) {
  auto& [ctx, key, options, editor, consumer] = read;
  const std::size_t limit = options.limit(ctx);
  std::vector<StreamId> idle;
  if (options.min_idle)
    idle = claimable(editor.stream(), editor.group(), *options.min_idle, ctx.now(), limit);
  const bool has_new = has_entries_after(&editor.stream(), editor.group().position.last_id);
  if (idle.empty() && !has_new) return false;

  start_stream(ctx, key);
  const protocol::Reply::Mark start = ctx.reply.mark();
  std::size_t written = idle.size();
  if (options.min_idle) deliver_claimed(read, idle, *options.min_idle);
  if (has_new && (limit == 0 || written < limit))
    written += deliver_new(read, limit == 0 ? 0 : limit - written);
  ctx.reply.insert_header(start, &protocol::Reply::array, written);
  return true;
}

void deliver_again(GroupRead& read, StreamId seen) {
  auto& [ctx, key, options, editor, consumer] = read;
  start_stream(ctx, key);
  std::vector<StreamId> ids;
  for (auto id = consumer.pending.upper_bound(seen); id != consumer.pending.end(); ++id) {
    ids.push_back(*id);
    if (ids.size() == options.count) break;
  }
  ctx.reply.array(ids.size());
  std::size_t delivered = 0;
  for (const StreamId id : ids) {
    if (const auto entry = editor.stream().log().find(id)) {
      write_entry(ctx.reply, *entry);
      note_taken(ctx, id);
      ++delivered;
      editor.deliver(id, {&consumer, ctx.now(), editor.group().pending.at(id).next_count()});
    } else {
      ctx.reply.array(2);
      ctx.reply.bulk(id.text());
      ctx.reply.null_array();
    }
  }
  if (delivered > 0) pin_read(ctx, key, seen.text(), ids.size(), options);
}

// Returns the last ID that the consumer has seen, or for ">" the greatest there is.
StreamId check_group_read(Context& ctx, std::string_view key, std::string_view id,
                          std::string_view group) {
  // The newer servers give a woken client the errors that any other gets.
  const bool has_own_errors = ctx.woken() && ctx.spelling() == Spelling::redis_7;
  if (has_own_errors) {
    const storage::Record* record = ctx.peek(key);
    if (record == nullptr || record->type() != Stream::kType) {
      throw CommandError("UNBLOCKED the stream key no longer exists");
    }
  }
  const auto* stream = ctx.find<Stream>(key);
  if (stream == nullptr || stream->group(group) == nullptr) {
    if (has_own_errors) {
      throw CommandError("NOGROUP the consumer group this client was blocked on no longer exists");
    }
    ctx.fail(CommandError(fmt::format(
        "NOGROUP No such key '{}' or consumer group '{}' in XREADGROUP with GROUP option", key,
        group)));
    return {};
  }
  if (id == "$") {
    return failed(ctx,
                  CommandError("ERR The $ ID is meaningless in the context of XREADGROUP: you want "
                               "to read the history of "
                               "this consumer by specifying a proper ID, or use the > ID to get "
                               "new messages. The $ ID "
                               "would just return an empty result set."),
                  StreamId{});
  }
  return id == ">" ? StreamId::max() : to_id(ctx, id);
}

void xreadgroup(Context& ctx, Args args) {
  const ReadOptions options(ctx, args, true);
  if (ctx.has_failed()) return;
  std::vector<std::pair<std::string_view, StreamId>> reads;
  for (std::size_t i = 0; i < options.keys.size(); ++i) {
    const std::string_view key = options.keys[i];
    if (!ctx.may_serve(key)) continue;
    reads.emplace_back(key, check_group_read(ctx, key, options.ids[i], options.group));
    if (ctx.has_failed()) return;
  }

  const protocol::Reply::Mark start = ctx.reply.mark();
  std::size_t served = 0;
  for (const auto& [key, seen] : reads) {
    GroupRead read(ctx, key, options);
    const bool wants_new = seen == StreamId::max();
    if (!wants_new) deliver_again(read, seen);
    const bool is_served = !wants_new || deliver_next(read);
    read.editor.pin_if_only_added(read.consumer);
    if (!is_served) continue;
    ++served;
    if (ctx.woken()) break;
  }
  if (served > 0) return ctx.reply.insert_header(start, &protocol::Reply::keyed, served);
  if (!options.blocks) return ctx.reply.null_array();
  Wait wait{options.keys, Stream::kType, options.timeout, {}, true};
  wait.is_ready = when_group_has_entries(options);
  wait.depends_on_clock = options.min_idle.has_value();
  if (!ctx.block(wait)) ctx.reply.null_array();
}

}  // namespace

void add_stream_read_commands(CommandTable& table) {
  // clang-format off
  table.add(Group::stream, {
      {"xread", xread, -4, kReadOnly | kBlocking, {half_after("STREAMS", 1, kRO | kAccess)}, "5.0.0",
       "[COUNT count] [BLOCK milliseconds] STREAMS key [key ...] id [id ...]",
       "Get the entries after an ID in each stream, or wait for some."},
      // A group or a consumer may itself be named "streams", and mislead the key spec.
      {"xreadgroup", xreadgroup, -7, kWrite | kBlocking | kFindsKeys | kConditional,
       {half_after("STREAMS", 4, kRO | kAccess)}, "5.0.0",
       "GROUP group consumer [COUNT count] [BLOCK milliseconds] [CLAIM min-idle-time] [NOACK] "
       "STREAMS key [key ...] id [id ...]",
       "Get a group's new entries or a consumer's pending ones, or wait for some."},
  });
  // clang-format on
}

}  // namespace cairn::server
