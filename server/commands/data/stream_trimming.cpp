#include "server/commands/data/stream_trimming.hpp"

#include <algorithm>
#include <string>
#include <vector>

#include "server/commands/data/streaming.hpp"

namespace cairn::server {
namespace {

using storage::Stream;
using storage::StreamId;
using storage::StreamTrim;

std::size_t to_at_least_zero(Context& ctx, std::string_view text, const char* error) {
  const std::int64_t number = to_integer(ctx, text);
  if (number < 0) return failed(ctx, CommandError(error), std::size_t{0});
  return number;
}

// The LIMIT of a `~` trim that gives none: the entries of a hundred nodes.
std::size_t default_trim_limit(const Settings& settings) {
  const std::size_t per_node = settings.stream_node_max_entries;
  return 100 * (per_node == 0 ? 100 : std::min<std::size_t>(per_node, 10'000));
}

struct Trimmed {
  std::size_t count = 0;
  // Set if the trim spared an entry and removed a later one: the last that it removed.
  std::optional<StreamId> last_past_spared;
  std::vector<StreamId> still_pending;  // for DELREF
};

Trimmed trim_acknowledged(Stream::Editor& editor, const StreamTrim& rule) {
  const Stream& stream = editor.stream();
  // Without this bound, each XADD would walk through all that the slowest group has yet to read.
  StreamId read_by_all = StreamId::max();
  for (const auto& [name, group] : stream.groups())
    read_by_all = std::min(read_by_all, group.position.last_id);
  Trimmed trimmed;
  bool has_spared = false;
  trimmed.count = editor.trim_selectively(rule, read_by_all, [&](StreamId id) {
    const bool is_awaited = stream.is_awaited(id);
    has_spared = has_spared || is_awaited;
    if (has_spared && !is_awaited) trimmed.last_past_spared = id;
    return !is_awaited;
  });
  return trimmed;
}

Trimmed trim_noting_pending(Stream::Editor& editor, const StreamTrim& rule) {
  Trimmed trimmed;
  trimmed.count = editor.trim_selectively(rule, StreamId::max(), [&](StreamId id) {
    const auto has_it = [&](const auto& each) { return each.second.pending.contains(id); };
    if (std::ranges::any_of(editor.stream().groups(), has_it)) trimmed.still_pending.push_back(id);
    return true;
  });
  return trimmed;
}

// The effect is an exact trim, since another server's node boundaries may differ.
void add_trim_effect(Context& ctx, std::string_view key, const Stream& stream,
                     const StreamTrim& rule, std::optional<StreamId> last_past_spared) {
  const auto first = stream.log().front();
  if (last_past_spared == StreamId::max()) {
    ctx.effect({"XTRIM", key, "MAXLEN", "0", "ACKED"});
  } else if (last_past_spared) {
    // XDELs would not do: they change max-deleted-entry-id, and a trim does not.
    ctx.effect({"XTRIM", key, "MINID", last_past_spared->next().text(), "ACKED"});
  } else if (first && (rule.whole_nodes_only || !rule.max_length)) {
    ctx.effect({"XTRIM", key, "MINID", first->id.text()});
  } else {
    ctx.effect({"XTRIM", key, "MAXLEN", std::to_string(stream.log().size())});
  }
}

}  // namespace

bool take_references(Options& options, std::optional<References>& references) {
  if (references) return false;
  if (options.take("KEEPREF")) {
    references = References::keep;
  } else if (options.take("DELREF")) {
    references = References::drop;
  } else if (options.take("ACKED")) {
    references = References::respect;
  }
  return references.has_value();
}

void drop_references(Context& ctx, std::string_view key, const Stream& stream, StreamId id) {
  for (const auto& [name, group] : stream.groups()) {
    if (group.pending.contains(id)) GroupEditor(ctx, key, name).acknowledge(id);
  }
}

bool TrimOptions::take(Context& ctx, Options& options) {
  if (options.take("LIMIT", 1)) {
    limit_ = to_at_least_zero(ctx, options.next(), "ERR The LIMIT argument must be >= 0.");
    has_limit_ = true;
    return true;
  }
  const bool by_length = options.take("MAXLEN", 1);
  if (!by_length && !options.take("MINID", 1)) return take_references(options, references_);
  if (rule_) {
    return failed(
        ctx,
        CommandError(
            "ERR syntax error, MAXLEN and MINID options at the same time are not compatible"),
        false);
  }
  StreamTrim& rule = rule_.emplace();
  rule.whole_nodes_only = options.take("~", 1);
  if (!rule.whole_nodes_only) options.take("=", 1);
  if (by_length) {
    rule.max_length =
        to_at_least_zero(ctx, options.next(), "ERR The MAXLEN argument must be >= 0.");
  } else {
    rule.min_id = to_id(ctx, options.next());
  }
  return true;
}

void TrimOptions::check(Context& ctx, bool is_required) {
  // A Redis primary replaces `~` with an exact threshold, but leaves LIMIT in the command.
  has_limit_ = has_limit_ && !ctx.is_replayed();
  if (has_limit_ && limit_ > 0 && !rule_) {
    return ctx.fail(CommandError(
        "ERR syntax error, LIMIT cannot be used without specifying a trimming strategy"));
  }
  if (is_required && !rule_) {
    return ctx.fail(
        CommandError("ERR syntax error, XTRIM must be called with a trimming strategy"));
  }
  if (has_limit_ && !(rule_ && rule_->whole_nodes_only)) {
    return ctx.fail(
        CommandError("ERR syntax error, LIMIT cannot be used without the special ~ option"));
  }
}

std::size_t TrimOptions::apply(Context& ctx, std::string_view key, Stream::Editor& editor) const {
  if (!rule_) return 0;
  StreamTrim rule = *rule_;
  if (rule.whole_nodes_only) rule.most = has_limit_ ? limit_ : default_trim_limit(ctx.settings);
  Trimmed trimmed;
  if (references_ == References::respect) {
    trimmed = trim_acknowledged(editor, rule);
  } else if (references_ == References::drop) {
    trimmed = trim_noting_pending(editor, rule);
  } else {
    trimmed.count = editor.trim(rule);
  }
  if (trimmed.count == 0) return 0;
  ctx.changed("xtrim", key);
  if (ctx.wants_effects())
    add_trim_effect(ctx, key, editor.stream(), rule, trimmed.last_past_spared);
  for (const StreamId id : trimmed.still_pending) drop_references(ctx, key, editor.stream(), id);
  return trimmed.count;
}

}  // namespace cairn::server
