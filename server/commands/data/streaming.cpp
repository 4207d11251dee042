#include "server/commands/data/streaming.hpp"

#include <array>
#include <charconv>
#include <string>
#include <utility>
#include <vector>

#include <fmt/core.h>

namespace cairn::server {
namespace {

using storage::Stream;
using storage::StreamId;

// As strtoull reads it, which allows leading zeros, spaces and a plus sign.
std::optional<std::uint64_t> parse_part(std::string_view text) {
  text.remove_prefix(std::min(text.find_first_not_of(" \t\n\v\f\r"), text.size()));
  if (text.starts_with('+')) text.remove_prefix(1);
  std::uint64_t number = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), number);
  if (error != std::errc() || end != text.end()) return std::nullopt;
  return number;
}

bool is_open(std::string_view bound) {
  return bound.size() > 1 && bound[0] == '(';
}

}  // namespace

std::optional<StreamId> parse_id(std::string_view text, std::uint64_t sequence) {
  constexpr std::size_t kLongest = 127;
  if (text.size() > kLongest) return std::nullopt;
  const std::size_t dash = text.find('-');
  const auto time = parse_part(text.substr(0, dash));
  const auto given = dash == std::string_view::npos ? sequence : parse_part(text.substr(dash + 1));
  if (!time || !given) return std::nullopt;
  return StreamId{*time, *given};
}

StreamId to_id(Context& ctx, std::string_view text, std::uint64_t sequence) {
  if (const auto id = parse_id(text, sequence)) return *id;
  return failed(ctx, CommandError("ERR Invalid stream ID specified as stream command argument"),
                StreamId{});
}

StreamId to_id_or_end(Context& ctx, std::string_view text, std::uint64_t sequence) {
  if (text == "-") return {};
  return text == "+" ? StreamId::max() : to_id(ctx, text, sequence);
}

StreamId to_first_id(Context& ctx, std::string_view text) {
  if (!is_open(text)) return to_id_or_end(ctx, text);
  const StreamId id = to_id(ctx, text.substr(1));
  if (id == StreamId::max())
    return failed(ctx, CommandError("ERR invalid start ID for the interval"), StreamId{});
  return id.next();
}

StreamId to_last_id(Context& ctx, std::string_view text) {
  if (!is_open(text)) return to_id_or_end(ctx, text, StreamId::kMaxPart);
  const StreamId id = to_id(ctx, text.substr(1), StreamId::kMaxPart);
  if (id == StreamId{})
    return failed(ctx, CommandError("ERR invalid end ID for the interval"), StreamId{});
  return id.previous();
}

std::vector<StreamId> to_ids(Context& ctx, Args words) {
  std::vector<StreamId> ids;
  ids.reserve(words.size());
  for (const std::string_view word : words) ids.push_back(to_id(ctx, word));
  return ids;
}

Args take_counted(Context& ctx, Options& options, const char* bad_number, const char* too_few) {
  const std::size_t count = to_count(ctx, options.next(), bad_number, 1);
  const Args rest = options.rest();
  if (count > rest.size()) return failed(ctx, CommandError(too_few), Args());
  options = Options(rest.subspan(count));
  return rest.first(count);
}

void write_entry(protocol::Reply& reply, const storage::StreamLog::Entry& entry,
                 std::size_t more_items) {
  reply.array(2 + more_items);
  reply.bulk(entry.id.text());
  reply.array(2 * entry.fields);
  entry.for_each_word([&](std::string_view word) { reply.bulk(word); });
}

void write_entries(protocol::Reply& reply, const Stream& stream, StreamId first, StreamId last,
                   std::size_t limit, storage::Direction direction) {
  const protocol::Reply::Mark start = reply.mark();
  std::size_t written = 0;
  stream.log().walk(first, last, direction, [&](const auto& entry) {
    write_entry(reply, entry);
    return ++written != limit;
  });
  reply.insert_header(start, &protocol::Reply::array, written);
}

void pin_claim(Context& ctx, const ClaimToPin& claim, StreamId id) {
  if (!ctx.wants_effects()) return;
  const std::string id_text = id.text();
  std::vector<std::string_view> request{"XCLAIM",       claim.key,      claim.group,
                                        claim.consumer, claim.min_idle, id_text};
  request.insert(request.end(), claim.options.begin(), claim.options.end());
  ctx.pin(request);
  note_taken(ctx, id);
}

CommandError no_such_group(std::string_view key, std::string_view group) {
  return CommandError{
      fmt::format("NOGROUP No such consumer group '{}' for key name '{}'", group, key)};
}

GroupEditor::GroupEditor(Context& ctx, std::string_view key, std::string_view name)
    : ctx_(ctx),
      key_(key),
      name_(name),
      editor_(ctx.edit<Stream>(key)),
      group_(*editor_.stream().group(name)) {}

const Stream::Consumer& GroupEditor::consumer(std::string_view name) {
  if (group_.consumer(name) == nullptr) {
    has_added_consumer_ = true;
    announce("xgroup-createconsumer");
    ctx_.effect({"XGROUP", "CREATECONSUMER", key_, name_, name});
  }
  return editor_.see_consumer(group_, name, ctx_.now());
}

void GroupEditor::pin_if_only_added(const Stream::Consumer& consumer) {
  if (!has_added_consumer_ || has_done_more_) return;
  const std::array<std::string_view, 5> request{"XGROUP", "CREATECONSUMER", key_, name_,
                                                consumer.name};
  ctx_.pin(request);
}

void GroupEditor::move(Stream::Position position) {
  editor_.move(group_, position);
  has_done_more_ = true;
  announce();
  if (!ctx_.wants_effects()) return;
  const Stream::History& history = stream().history();
  const auto claim_added = [&](std::uint64_t count) {
    ctx_.effect({"XSETID", key_, history.last_id.text(), "ENTRIESADDED", std::to_string(count)});
  };
  // After a wrong ENTRIESREAD or ENTRIESADDED, a group may count more entries than were added.
  // XGROUP SETID would lower such a count, unless the stream's own is raised meanwhile.
  const std::int64_t read = position.entries_read.value_or(-1);
  const bool is_ahead = std::cmp_greater(read, history.entries_added) &&
                        history.entries_added >= stream().log().size() &&
                        history.last_id >= history.max_deleted_id;
  if (is_ahead) claim_added(read);
  ctx_.effect({"XGROUP", "SETID", key_, name_, position.last_id.text(), "ENTRIESREAD",
               std::to_string(read)});
  if (is_ahead) claim_added(history.entries_added);
}

void GroupEditor::hand_over(StreamId id, Stream::Delivery delivery) {
  if (delivery.consumer->active != ctx_.now()) editor_.set_active(*delivery.consumer, ctx_.now());
  deliver(id, delivery);
}

void GroupEditor::release(StreamId id, std::int64_t count) {
  set_pending(id, Stream::Delivery{nullptr, group_.next_release(), count});
}

void GroupEditor::deliver(StreamId id, Stream::Delivery delivery) {
  set_pending(id, delivery);
  if (!ctx_.wants_effects()) return;
  ctx_.effect({"XCLAIM", key_, name_, delivery.consumer->name, "0", id.text(), "TIME",
               std::to_string(delivery.time.time_since_epoch().count()), "RETRYCOUNT",
               std::to_string(delivery.count), "FORCE", "JUSTID"});
}

bool GroupEditor::acknowledge(StreamId id) {
  if (!group_.pending.contains(id)) return false;
  set_pending(id, std::nullopt);
  if (ctx_.wants_effects()) ctx_.effect({"XACK", key_, name_, id.text()});
  return true;
}

void GroupEditor::set_pending(StreamId id, std::optional<Stream::Delivery> delivery) {
  const bool had_released = group_.released > 0;
  editor_.set_pending(group_, id, delivery);
  has_done_more_ = true;
  // The keyspace learns from an announcement whether the stream is extended.
  if (had_released != (group_.released > 0)) announced_ = false;
  announce();
}

void GroupEditor::announce(std::string_view event) {
  if (!std::exchange(announced_, true) || !event.empty()) ctx_.changed(event, key_);
}

}  // namespace cairn::server
