// Streams: removing entries.

#include <vector>

#include "server/commands/data/data_commands.hpp"
#include "server/commands/data/stream_trimming.hpp"
#include "server/commands/data/streaming.hpp"
#include "server/table/arguments.hpp"
#include "server/table/command_table.hpp"
#include "server/table/context.hpp"

namespace cairn::server {
namespace {

using storage::Stream;
using storage::StreamId;

void xtrim(Context& ctx, Args args) {
  TrimOptions trim;
  for (Options options(args.subspan(1)); !options.done();) {
    if (!trim.take(ctx, options)) return ctx.fail(syntax_error());
  }
  trim.check(ctx, true);
  if (ctx.find<Stream>(args[0]) == nullptr) return ctx.reply.integer(0);
  auto editor = ctx.edit<Stream>(args[0]);
  ctx.reply.count(trim.apply(ctx, args[0], editor));
}

void xdel(Context& ctx, Args args) {
  if (ctx.find<Stream>(args[0]) == nullptr) return ctx.reply.integer(0);
  const std::vector<StreamId> ids = to_ids(ctx, args.subspan(1));
  if (ctx.has_failed()) return;
  auto editor = ctx.edit<Stream>(args[0]);
  std::size_t removed = 0;
  for (const StreamId id : ids) removed += editor.erase(id) ? 1 : 0;
  if (removed > 0) ctx.changed("xdel", args[0]);
  ctx.reply.count(removed);
}

// What XDELEX and XACKDEL share: [KEEPREF|DELREF|ACKED] IDS numids id [id ...]
class EntryRemoval {
 public:
  // What they answer for each ID.
  enum class Result : std::int8_t { not_found = -1, removed = 1, still_awaited = 2 };

  EntryRemoval(Context& ctx, std::string_view key, Args args) : ctx_(ctx), key_(key) {
    for (Options options(args); !options.done();) {
      if (options.take("IDS", 1)) {
        words_ = take_counted(ctx, options, "ERR Number of IDs must be a positive integer",
                              "ERR The `numids` parameter must match the number of arguments");
      } else if (!take_references(options, references_)) {
        options.refuse(ctx);
      }
    }
    if (words_.empty()) ctx.fail(syntax_error());
  }

  void answer_none_found() {
    ctx_.reply.array(words_.size());
    for (std::size_t i = 0; i < words_.size(); ++i) write(Result::not_found);
  }

  // Answers with what `handle` gives for each ID. It may call remove().
  void answer_each(absl::FunctionRef<Result(StreamId)> handle) {
    const std::vector<StreamId> ids = to_ids(ctx_, words_);
    if (ctx_.has_failed()) return;
    ctx_.reply.array(ids.size());
    for (const StreamId id : ids) write(handle(id));
    if (has_removed_) ctx_.changed("xdel", key_);
  }

  Result remove(StreamId id) {
    auto editor = ctx_.edit<Stream>(key_);
    if (references_ == References::respect && editor.stream().is_awaited(id))
      return Result::still_awaited;
    if (references_ == References::drop) drop_references(ctx_, key_, editor.stream(), id);
    if (!editor.erase(id)) return Result::not_found;
    has_removed_ = true;
    if (ctx_.wants_effects()) ctx_.effect({"XDEL", key_, id.text()});
    return Result::removed;
  }

 private:
  void write(Result result) { ctx_.reply.integer(static_cast<std::int64_t>(result)); }

  Context& ctx_;
  std::string_view key_;
  std::optional<References> references_;
  Args words_;
  bool has_removed_ = false;
};

void xdelex(Context& ctx, Args args) {
  const auto* stream = ctx.find<Stream>(args[0]);
  EntryRemoval removal(ctx, args[0], args.subspan(1));
  if (stream == nullptr) return removal.answer_none_found();
  removal.answer_each([&](StreamId id) { return removal.remove(id); });
}

void xackdel(Context& ctx, Args args) {
  using Result = EntryRemoval::Result;
  const auto* stream = ctx.find<Stream>(args[0]);
  EntryRemoval removal(ctx, args[0], args.subspan(2));
  if (stream == nullptr || stream->group(args[1]) == nullptr) return removal.answer_none_found();
  if (ctx.has_failed()) return;
  GroupEditor group(ctx, args[0], args[1]);
  removal.answer_each([&](StreamId id) {
    if (!group.acknowledge(id)) return Result::not_found;
    // A pending entry that had been deleted before counts as removed.
    return removal.remove(id) == Result::still_awaited ? Result::still_awaited : Result::removed;
  });
}

}  // namespace

void add_stream_removal_commands(CommandTable& table) {
  // clang-format off
  table.add(Group::stream, {
      {"xtrim", xtrim, -4, kWrite, {key(1, kRW | kDelete)}, "5.0.0",
       "key MAXLEN|MINID [=|~] threshold [LIMIT count] [KEEPREF|DELREF|ACKED]",
       "Remove the oldest entries."},
      {"xdel", xdel, -3, kWrite | kFast, {key(1, kRW | kDelete)}, "5.0.0",
       "key id [id ...]", "Remove entries."},
      {"xdelex", xdelex, -5, kWrite | kFast, {key(1, kRW | kDelete)}, "8.2.0",
       "key [KEEPREF|DELREF|ACKED] IDS numids id [id ...]",
       "Remove entries, with a choice about those that groups still await."},
      {"xackdel", xackdel, -6, kWrite | kFast, {key(1, kRW | kUpdate | kDelete)}, "8.2.0",
       "key group [KEEPREF|DELREF|ACKED] IDS numids id [id ...]",
       "Mark pending entries as done, and remove them."},
  });
  // clang-format on
}

}  // namespace cairn::server
