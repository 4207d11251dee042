#include <functional>
#include <string>
#include <vector>

#include "server/clients/sessions/notifier.hpp"
#include "server/clients/sessions/session.hpp"
#include "server/commands/admin/admin_commands.hpp"
#include "server/execution/admin_context.hpp"
#include "server/execution/executor.hpp"
#include "server/journal/feed.hpp"
#include "server/services/cluster/cluster.hpp"
#include "server/table/command_table.hpp"
#include "storage/glob.hpp"

namespace cairn::server {
namespace {

struct TopicSpace {
  PubSub& pubsub;
  Topic topic;
};

void confirm(AdminContext& ctx, Topic topic, std::optional<std::string_view> name) {
  const Subscriptions& mine = ctx.session.subscriptions;
  const protocol::Reply::Mark start = ctx.reply.mark();
  ctx.reply.push(3);
  ctx.reply.bulk(ctx.command.name);
  ctx.reply.bulk_or_null(name);
  ctx.reply.count(topic == Topic::shard_channel
                      ? mine.count(topic)
                      : mine.count(Topic::channel) + mine.count(Topic::pattern));
  ctx.session.note_push(start);
}

void push_pending_messages(AdminContext& ctx) {
  const protocol::Reply::Mark start = ctx.reply.mark();
  ctx.session.collect_messages();
  ctx.session.note_push(start);
}

void subscribe(TopicSpace space, AdminContext& ctx, Args names) {
  if (space.topic == Topic::shard_channel && ctx.is_nested()) {
    throw CommandError("ERR SSUBSCRIBE isn't allowed for a DENY BLOCKING client");
  }
  if (space.topic == Topic::shard_channel && ctx.settings.cluster.enabled) {
    for (const std::string_view name : names) {
      if (storage::slot_of(name) != storage::slot_of(names[0])) throw protocol::cross_slot();
    }
    ctx.executor.slots.check_name(names[0], storage::LockMode::shared);
  }
  if (space.topic == Topic::pattern) {
    for (const std::string_view pattern : names) storage::check_glob(pattern);
  }
  for (const std::string_view name : names) {
    ctx.session.subscriptions.add(space.pubsub, space.topic, name);
    confirm(ctx, space.topic, name);
  }
}

void unsubscribe(TopicSpace space, AdminContext& ctx, Args args) {
  Subscriptions& mine = ctx.session.subscriptions;
  std::vector<std::string> names(args.begin(), args.end());
  if (args.empty()) names.assign(mine.names(space.topic).begin(), mine.names(space.topic).end());
  if (names.empty()) confirm(ctx, space.topic, std::nullopt);
  for (const std::string& name : names) {
    mine.remove(space.topic, name);
    // Write queued messages first: after the confirmation, the client no longer expects any.
    if (!ctx.is_nested()) push_pending_messages(ctx);
    confirm(ctx, space.topic, name);
  }
}

void publish(TopicSpace space, Feed& feed, Cluster* cluster, AdminContext& ctx, Args args) {
  if (space.topic == Topic::shard_channel) ctx.executor.slots.check_name(args[0]);
  ctx.reply.count(space.pubsub.audience(space.topic, args[0]));
  txn::Transaction& txn = ctx.executor.transaction;
  if (txn.workspace() != nullptr) return ctx.effect(ctx.request);
  publish_on_commit(txn, space.pubsub, ctx.settings, space.topic, args[0], args[1]);
  if (cluster != nullptr && space.topic == Topic::channel) {
    txn.on_commit([cluster, words = protocol::OwnedWords(args)] {
      cluster->broadcast(words.words()[0], words.words()[1]);
    });
  } else if (feed.goes_to(Feed::kReplicas)) {
    txn.on_commit([&feed, request = protocol::OwnedWords(ctx.request)] {
      feed.backlog.append(request.words());
    });
  }
}

void channels(TopicSpace space, AdminContext& ctx, Args args) {
  if (args.size() > 1) throw ctx.bad_subcommand();
  const std::string_view pattern = args.empty() ? "*" : args[0];
  storage::check_glob(pattern);
  std::vector<std::string> names = space.pubsub.names(space.topic);
  std::erase_if(names, [&](const auto& name) { return !storage::glob_matches(pattern, name); });
  ctx.reply.bulks(names);
}

void numsub(TopicSpace space, AdminContext& ctx, Args names) {
  ctx.reply.array(2 * names.size());
  for (const std::string_view name : names) {
    ctx.reply.bulk(name);
    ctx.reply.count(space.pubsub.subscribers(space.topic, name));
  }
}

void numpat(TopicSpace space, AdminContext& ctx, Args /*args*/) {
  ctx.reply.count(space.pubsub.name_count(space.topic));
}

}  // namespace

void add_pubsub_commands(CommandTable& table, PubSub& pubsub, Feed& feed, Cluster* cluster) {
  using enum Topic;
  const auto in = [&](Topic topic, void (*run)(TopicSpace, AdminContext&, Args)) {
    return std::bind_front(run, TopicSpace{pubsub, topic});
  };
  const auto publish_in = [&](Topic topic) {
    return std::bind_front(publish, TopicSpace{pubsub, topic}, std::ref(feed), cluster);
  };
  constexpr Flags kAny = kPubSub | kLoading | kStale;
  constexpr Flags kListens = kAny | kNoScript | kWhileSubscribed;
  constexpr Flags kStarts = kListens | kSubscribes | kNoWorkspace;

  // clang-format off
  table.add<AdminContext>(Group::pubsub, {
      {"subscribe", in(channel, subscribe), -2, kStarts, {}, "2.0.0",
       "channel [channel ...]", "Listen to channels."},
      {"psubscribe", in(pattern, subscribe), -2, kStarts | kChannelPatterns, {},
       "2.0.0", "pattern [pattern ...]", "Listen to the channels that match glob patterns."},
      {"ssubscribe", in(shard_channel, subscribe), -2, kStarts,
       {keys(1, -1, kNotKey)}, "7.0.0",
       "shardchannel [shardchannel ...]", "Listen to shard channels."},
      {"unsubscribe", in(channel, unsubscribe), -1, kListens, {}, "2.0.0",
       "[channel [channel ...]]", "Stop listening to channels, or to all."},
      {"punsubscribe", in(pattern, unsubscribe), -1, kListens, {}, "2.0.0",
       "[pattern [pattern ...]]", "Stop listening to patterns, or to all."},
      {"sunsubscribe", in(shard_channel, unsubscribe), -1, kListens, {keys(1, -1, kNotKey)}, "7.0.0",
       "[shardchannel [shardchannel ...]]", "Stop listening to shard channels, or to all."},
      {"publish", publish_in(channel), 3, kAny | kFast, {}, "2.0.0",
       "channel message", "Send a message to a channel."},
      {"spublish", publish_in(shard_channel), 3, kAny | kFast, {key(1, kNotKey)}, "7.0.0",
       "shardchannel message", "Send a message to a shard channel."},
      {"pubsub", nullptr, -2, 0, {}, "2.8.0",
       "", "Inspect the subscriptions."},
      {"pubsub|channels", in(channel, channels), -2, kAny, {}, "2.8.0",
       "[pattern]", "List the channels that have subscribers."},
      {"pubsub|shardchannels", in(shard_channel, channels), -2, kAny, {}, "7.0.0",
       "[pattern]", "List the shard channels that have subscribers."},
      {"pubsub|numsub", in(channel, numsub), -2, kAny, {}, "2.8.0",
       "[channel [channel ...]]", "Count the subscribers of channels."},
      {"pubsub|shardnumsub", in(shard_channel, numsub), -2, kAny, {}, "7.0.0",
       "[shardchannel [shardchannel ...]]", "Count the subscribers of shard channels."},
      {"pubsub|numpat", in(pattern, numpat), 2, kAny, {}, "2.8.0",
       "", "Count the patterns that have subscribers."},
  });
  // clang-format on
}

}  // namespace cairn::server
