// Streams: XINFO.

#include <algorithm>
#include <ranges>

#include "server/commands/data/data_commands.hpp"
#include "server/commands/data/streaming.hpp"
#include "server/table/arguments.hpp"
#include "server/table/command_table.hpp"
#include "server/table/context.hpp"

namespace cairn::server {
namespace {

using protocol::Reply;
using storage::Stream;
using storage::StreamId;

void write_progress(Reply& reply, const Stream& stream, const Stream::Group& group) {
  const auto write = [&](std::string_view name, std::optional<std::int64_t> number) {
    reply.bulk(name);
    number ? reply.integer(*number) : reply.null();
  };
  reply.field("last-delivered-id", group.position.last_id.text());
  write("entries-read", group.position.entries_read);
  write("lag", stream.lag(group.position));
}

// Writes "pending", for a group or for one of its consumers.
template <class Ids>
void write_pending(Reply& reply, const Stream::Group& group, const Ids& ids, std::size_t size,
                   std::size_t limit, bool with_consumer) {
  reply.bulk("pending");
  std::size_t left = std::min(size, limit);
  reply.array(left);
  for (auto id = ids.begin(); left > 0; ++id, --left) {
    const Stream::Delivery& delivery = group.pending.at(*id);
    reply.array(with_consumer ? 4 : 3);
    reply.bulk((*id).text());
    if (with_consumer) reply.bulk(delivery.owner());
    reply.integer(delivery.shown_time().time_since_epoch().count());
    reply.integer(delivery.count);
  }
}

void write_in_full(Reply& reply, const Stream& stream, std::size_t limit) {
  reply.bulk("entries");
  write_entries(reply, stream, {}, StreamId::max(), limit);
  reply.bulk("groups");
  reply.array(stream.groups().size());
  for (const auto& [name, group] : stream.groups()) {
    reply.map(8);
    reply.field("name", name);
    write_progress(reply, stream, group);
    reply.field("pel-count", group.pending.size());
    reply.field("nacked-count", group.released);
    write_pending(reply, group, std::views::keys(group.pending), group.pending.size(), limit, true);
    reply.bulk("consumers");
    reply.array(group.consumers.size());
    for (const auto& [consumer_name, consumer] : group.consumers) {
      reply.map(5);
      reply.field("name", consumer_name);
      reply.field("seen-time", consumer.seen.time_since_epoch().count());
      reply.field("active-time",
                  consumer.active ? consumer.active->time_since_epoch().count() : -1);
      reply.field("pel-count", consumer.pending.size());
      write_pending(reply, group, consumer.pending, consumer.pending.size(), limit, false);
    }
  }
}

void write_producers(Context& ctx, const storage::StreamProducers& producers) {
  const auto limits = producers.limits(ctx.settings);
  const auto census = producers.census(ctx.now());
  ctx.reply.field("idmp-duration", limits.seconds);
  ctx.reply.field("idmp-maxsize", limits.records);
  ctx.reply.field("pids-tracked", census.producers);
  ctx.reply.field("iids-tracked", census.records);
  ctx.reply.field("iids-added", producers.counters().added);
  ctx.reply.field("iids-duplicates", producers.counters().duplicates);
}

void xinfo_stream(Context& ctx, Args args) {
  constexpr std::int64_t kUsualLimit = 10;
  const auto* found = ctx.find<Stream>(args[0]);
  if (found == nullptr) return ctx.fail(no_such_key());
  const Stream& stream = *found;
  Options options(args.subspan(1));
  const bool full = options.take("FULL");
  const bool counted = full && options.rest().size() == 2 && options.take("COUNT");
  std::int64_t limit = counted ? to_integer(ctx, options.next()) : kUsualLimit;
  if (!options.done()) return ctx.fail(ctx.bad_subcommand());
  if (ctx.has_failed()) return;
  if (limit <= 0) limit = limit == 0 ? kMaxInteger : kUsualLimit;

  Reply& reply = ctx.reply;
  reply.map(full ? 15 : 16);
  reply.field("length", stream.log().size());
  reply.field("radix-tree-keys", stream.log().nodes());
  reply.field("radix-tree-nodes", stream.log().nodes() + 1);
  reply.field("last-generated-id", stream.history().last_id.text());
  reply.field("max-deleted-entry-id", stream.history().max_deleted_id.text());
  reply.field("entries-added", stream.history().entries_added);
  reply.field("recorded-first-entry-id", stream.first_id().text());
  write_producers(ctx, stream.producers());
  if (full) return write_in_full(reply, stream, limit);
  reply.field("groups", stream.groups().size());
  for (const auto& [name, entry] : {std::pair("first-entry", stream.log().front()),
                                    std::pair("last-entry", stream.log().back())}) {
    reply.bulk(name);
    entry ? write_entry(reply, *entry) : reply.null();
  }
}

void xinfo_groups(Context& ctx, Args args) {
  const auto* found = ctx.find<Stream>(args[0]);
  if (found == nullptr) return ctx.fail(no_such_key());
  const Stream& stream = *found;
  ctx.reply.array(stream.groups().size());
  for (const auto& [name, group] : stream.groups()) {
    ctx.reply.map(6);
    ctx.reply.field("name", name);
    ctx.reply.field("consumers", group.consumers.size());
    ctx.reply.field("pending", group.pending.size());
    write_progress(ctx.reply, stream, group);
  }
}

void xinfo_consumers(Context& ctx, Args args) {
  const auto* stream = ctx.find<Stream>(args[0]);
  if (stream == nullptr) return ctx.fail(no_such_key());
  const Stream::Group* group = stream->group(args[1]);
  if (group == nullptr) return ctx.fail(no_such_group(args[0], args[1]));
  const auto since = [&](storage::Instant time) {
    return (std::max(ctx.now(), time) - time).count();
  };
  ctx.reply.array(group->consumers.size());
  for (const auto& [name, consumer] : group->consumers) {
    ctx.reply.map(4);
    ctx.reply.field("name", name);
    ctx.reply.field("pending", consumer.pending.size());
    ctx.reply.field("idle", since(consumer.seen));
    ctx.reply.field("inactive", consumer.active ? since(*consumer.active) : -1);
  }
}

}  // namespace

void add_stream_info_commands(CommandTable& table) {
  constexpr KeySpec kRead = key(2, kRO | kAccess);
  // clang-format off
  table.add(Group::stream, {
      {"xinfo", nullptr, -2, 0, {}, "5.0.0",
       "", "Inspect a stream."},
      {"xinfo|stream", xinfo_stream, -3, kReadOnly, {kRead}, "5.0.0",
       "key [FULL [COUNT count]]", "Describe a stream."},
      {"xinfo|groups", xinfo_groups, 3, kReadOnly, {kRead}, "5.0.0",
       "key", "Describe a stream's groups."},
      {"xinfo|consumers", xinfo_consumers, 4, kReadOnly, {kRead}, "5.0.0",
       "key group", "Describe a group's consumers."},
  });
  // clang-format on
}

}  // namespace cairn::server
