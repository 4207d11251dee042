#pragma once

#include <cstddef>
#include <optional>
#include <string_view>

#include <absl/container/inlined_vector.h>

#include "server/table/context.hpp"
#include "storage/json/container.hpp"
#include "storage/json/parser.hpp"
#include "storage/json/path.hpp"
#include "storage/json/selection.hpp"
#include "storage/json/writer.hpp"

// What the JSON commands share.
namespace cairn::server {

namespace json = storage::json;

// What a command that is given no path means.
inline constexpr std::string_view kLegacyRoot = ".";
inline std::string_view path_or_root(Args args, std::size_t at) {
  return at < args.size() ? args[at] : kLegacyRoot;
}

// Where the matches of a path are.
class Matches {
 public:
  static constexpr std::size_t kMost = 10'000'000;

  // Throws CommandError past kMost.
  void add(json::Location location);
  std::size_t size() const { return ends_.size(); }
  json::Location operator[](std::size_t match) const;

  // Without repeats, and without any match that lies inside another.
  Matches outermost() const;
  // The numbers of the matches, last in the document first. An edit then moves no match after it.
  absl::InlinedVector<std::size_t, 2> editing_order() const;

 private:
  absl::InlinedVector<std::size_t, 8> positions_;
  absl::InlinedVector<std::size_t, 2> ends_;  // of each location, in positions_
};

// One command's view of a JSON key. Its edits go to a draft, which only store() makes the key's
// value, so a command may fail at any point before that.
//
//   Document document(ctx, args[0]);
//   if (!document.require()) return;
//   document.edit(document.find(path), [](json::Item old, std::size_t match) { ... });
//   document.store("json.toggle");
class Document {
 public:
  // Gives what should take the place of a match, or nothing to leave it.
  using Edit = absl::FunctionRef<std::optional<json::OwnedItem>(json::Item, std::size_t match)>;

  // Fails the command if the key has another type.
  Document(Context& ctx, std::string_view key);

  bool exists() const { return stored_ || draft_; }
  // Fails the command unless the key exists.
  bool require();
  // Valid until the next edit.
  json::Item root() const { return draft_ ? draft_->item() : stored_.value(); }

  json::Budget& budget() { return budget_; }
  void select(const json::Path& path, json::VisitMatch visit) {
    json::select(path.selectors(), root(), budget_, visit);
  }
  std::optional<json::Item> first(const json::Path& path);
  Matches find(std::span<const json::Selector> selectors);
  Matches find(const json::Path& path) { return find(path.selectors()); }

  // These throw CommandError if the document would become too large.
  void replace(json::OwnedItem root);
  void edit(const Matches& matches, Edit edit);
  void edit_at(json::Location location, json::Change change);

  bool has_changed() const { return draft_.has_value(); }
  // Does nothing if there was no edit.
  void store(std::string_view event);

 private:
  void set_draft(json::OwnedItem root);

  Context& ctx_;
  std::string_view key_;
  std::optional<json::Item> stored_;
  std::optional<json::OwnedItem> draft_;
  bool is_replaced_ = false;
  json::Budget budget_ = json::Budget::unlimited();
};

// The budget for work on this many bytes. There is none for what another server has accepted.
json::Budget budget_for(const Context& ctx, std::size_t bytes);
// Throws CommandError unless a value of this depth may be put at the location.
void check_depth(json::Location location, std::size_t depth);
// For a legacy path that has no match, or none that is `wanted`, such as "an array".
CommandError no_such_path(const json::Path& path, std::string_view wanted = {});

// Replies with the JSON text that `write` makes.
void reply_text(Context& ctx, absl::FunctionRef<void(json::Writer&)> write, json::Style style = {});
void reply_text(Context& ctx, json::Item value);
// As an integer or a double.
void reply_number(Context& ctx, json::Item number);

}  // namespace cairn::server
