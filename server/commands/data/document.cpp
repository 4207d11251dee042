#include "server/commands/data/document.hpp"

#include <algorithm>
#include <numeric>
#include <ranges>
#include <utility>

#include <fmt/core.h>

#include "storage/types/json.hpp"

namespace cairn::server {

void Matches::add(json::Location location) {
  if (size() == kMost)
    throw CommandError(fmt::format("ERR a JSON path may match at most {} values to edit", kMost));
  positions_.insert(positions_.end(), location.begin(), location.end());
  ends_.push_back(positions_.size());
}

json::Location Matches::operator[](std::size_t match) const {
  return json::Location(positions_).first(ends_[match]).subspan(match > 0 ? ends_[match - 1] : 0);
}

Matches Matches::outermost() const {
  Matches kept;
  const auto order = editing_order();
  for (const std::size_t match : std::views::reverse(order)) {
    const json::Location location = (*this)[match];
    const auto is_inside = [&](json::Location outer) {
      return std::ranges::mismatch(outer, location).in1 == outer.end();
    };
    if (kept.size() == 0 || !is_inside(kept[kept.size() - 1])) kept.add(location);
  }
  return kept;
}

absl::InlinedVector<std::size_t, 2> Matches::editing_order() const {
  absl::InlinedVector<std::size_t, 2> order(size());
  std::iota(order.rbegin(), order.rend(), 0);
  const auto comes_first = [this](std::size_t a, std::size_t b) {
    if (std::ranges::equal((*this)[a], (*this)[b])) return a < b;
    return std::ranges::lexicographical_compare((*this)[b], (*this)[a]);
  };
  if (!std::ranges::is_sorted(order, comes_first)) std::ranges::sort(order, comes_first);
  return order;
}

Document::Document(Context& ctx, std::string_view key) : ctx_(ctx), key_(key) {
  if (const auto* document = ctx.find<storage::Json>(key)) {
    stored_ = document->root();
    budget_ = budget_for(ctx, stored_->memory());
  }
}

bool Document::require() {
  if (!exists())
    ctx_.fail(CommandError("ERR could not perform this operation on a key that doesn't exist"));
  return exists();
}

std::optional<json::Item> Document::first(const json::Path& path) {
  std::optional<json::Item> found;
  select(path, [&](json::Item value, json::Location /*location*/) {
    found = value;
    return false;
  });
  return found;
}

Matches Document::find(std::span<const json::Selector> selectors) {
  Matches matches;
  json::select(selectors, root(), budget_, [&](json::Item /*value*/, json::Location location) {
    budget_.spend(location.size());
    matches.add(location);
    return true;
  });
  return matches;
}

void Document::replace(json::OwnedItem root) {
  budget_ = budget_for(ctx_, root.item().memory());
  set_draft(std::move(root));
  is_replaced_ = true;
}

void Document::edit(const Matches& matches, Edit edit) {
  for (const std::size_t match : matches.editing_order())
    edit_at(matches[match], [&](json::Item old) { return edit(old, match); });
}

void Document::edit_at(json::Location location, json::Change change) {
  if (auto next = json::changed_at(root(), location, change)) set_draft(std::move(*next));
}

void Document::set_draft(json::OwnedItem root) {
  const std::size_t bytes = root.item().memory();
  if (bytes > ctx_.max_string_bytes() && (!exists() || bytes > this->root().memory()))
    throw CommandError("ERR the JSON document would exceed proto-max-bulk-len");
  draft_ = std::move(root);
}

void Document::store(std::string_view event) {
  if (!draft_ || ctx_.has_failed()) return;
  if (is_replaced_) {
    // As a new value, so that a large old one is freed in the background.
    const storage::Record* old = ctx_.peek(key_);
    ctx_.put(storage::Record::make(key_, std::make_unique<storage::Json>(std::move(*draft_)),
                                   old != nullptr ? old->deadline() : std::nullopt));
  } else {
    ctx_.edit<storage::Json>(key_).replace(std::move(*draft_));
  }
  ctx_.changed(event, key_);
}

json::Budget budget_for(const Context& ctx, std::size_t bytes) {
  return ctx.is_replayed() ? json::Budget::unlimited() : json::Budget::for_bytes(bytes);
}

void check_depth(json::Location location, std::size_t depth) {
  if (location.size() + depth > json::kMaxDepth) throw json::too_deep();
}

CommandError no_such_path(const json::Path& path, std::string_view wanted) {
  return CommandError(fmt::format("ERR Path '{:.128}' does not exist{}{}", path.text(),
                                  wanted.empty() ? "" : " or not ", wanted));
}

void reply_text(Context& ctx, absl::FunctionRef<void(json::Writer&)> write, json::Style style) {
  const auto check_size = [&](std::string_view text) {
    const std::size_t most = max_result_bytes(ctx.settings);
    if (text.size() > most)
      throw CommandError(fmt::format("ERR reply is larger than the limit of {} bytes", most));
    return false;
  };
  json::Writer writer(check_size, style);
  write(writer);
  ctx.reply.bulk(writer.text());
}

void reply_text(Context& ctx, json::Item value) {
  reply_text(ctx, [&](json::Writer& writer) { writer.write(value); });
}

void reply_number(Context& ctx, json::Item number) {
  const auto integer = protocol::parse_integer(number.payload());
  integer ? ctx.reply.integer(*integer) : ctx.reply_real(json::real_of(number));
}

}  // namespace cairn::server
