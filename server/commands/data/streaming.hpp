#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>
#include <vector>

#include "server/table/arguments.hpp"
#include "server/table/context.hpp"
#include "storage/types/stream.hpp"

// What the families of commands on streams share.
namespace cairn::server {

// Parse "5-1", or "5", which gets `sequence` as its sequence number. to_id() fails on a bad ID.
std::optional<storage::StreamId> parse_id(std::string_view text, std::uint64_t sequence = 0);
storage::StreamId to_id(Context& ctx, std::string_view text, std::uint64_t sequence = 0);
// These also accept "-" and "+". to_first_id() and to_last_id() accept "(5-1", an exclusive bound.
storage::StreamId to_id_or_end(Context& ctx, std::string_view text, std::uint64_t sequence = 0);
storage::StreamId to_first_id(Context& ctx, std::string_view text);
storage::StreamId to_last_id(Context& ctx, std::string_view text);
std::vector<storage::StreamId> to_ids(Context& ctx, Args words);
// Takes what follows IDS: a positive number, and that many words.
Args take_counted(Context& ctx, Options& options, const char* bad_number, const char* too_few);

// The caller writes `more_items` further items into the entry's array.
void write_entry(protocol::Reply& reply, const storage::StreamLog::Entry& entry,
                 std::size_t more_items = 0);
// Writes the entries in the range as an array: at most `limit` of them, unless `limit` is 0.
void write_entries(protocol::Reply& reply, const storage::Stream& stream, storage::StreamId first,
                   storage::StreamId last, std::size_t limit,
                   storage::Direction direction = storage::Direction::forward);

// Calls Keyspace::took() for an entry delivered to a consumer: a rerun must deliver it again.
inline void note_taken(Context& ctx, storage::StreamId id) {
  ctx.took({reinterpret_cast<const char*>(&id), sizeof id});
}

// Calls Keyspace::pin() with an XCLAIM of just this entry, and notes the entry as taken.
struct ClaimToPin {
  std::string_view key;
  std::string_view group;
  std::string_view consumer;
  std::string_view min_idle;
  Args options;
};
void pin_claim(Context& ctx, const ClaimToPin& claim, storage::StreamId id);

CommandError no_such_group(std::string_view key, std::string_view group);

// Changes one consumer group, and records an effect for each change.
//
//   GroupEditor group(ctx, key, name);
//   group.deliver(id, {&group.consumer("alice"), ctx.now()});
class GroupEditor {
 public:
  // The stream and the group must exist.
  GroupEditor(Context& ctx, std::string_view key, std::string_view name);

  const storage::Stream& stream() const { return editor_.stream(); }
  const storage::Stream::Group& group() const { return group_; }

  // Adds the consumer if it is new, and marks it as seen.
  const storage::Stream::Consumer& consumer(std::string_view name);
  // For a command that may have taken nothing. If all that it did was to add its consumer, then
  // that is all that a workspace may repeat.
  void pin_if_only_added(const storage::Stream::Consumer& consumer);
  void move(storage::Stream::Position position);
  void deliver(storage::StreamId id, storage::Stream::Delivery delivery);
  // The same for an entry that the consumer did not have, which counts as its activity.
  void hand_over(storage::StreamId id, storage::Stream::Delivery delivery);
  // Makes the entry pending with no consumer. This records no effect, since XNACK is its own.
  void release(storage::StreamId id, std::int64_t count);
  // Returns whether the entry was pending.
  bool acknowledge(storage::StreamId id);

 private:
  void set_pending(storage::StreamId id, std::optional<storage::Stream::Delivery> delivery);
  void announce(std::string_view event = {});

  Context& ctx_;
  std::string_view key_;
  std::string_view name_;
  storage::Stream::Editor editor_;
  const storage::Stream::Group& group_;
  bool announced_ = false;
  bool has_added_consumer_ = false;
  bool has_done_more_ = false;
};

}  // namespace cairn::server
