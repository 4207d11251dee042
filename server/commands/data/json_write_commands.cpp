// The commands that put values into JSON documents, and take them out.

#include <map>
#include <string>
#include <utility>

#include <fmt/core.h>

#include "server/commands/data/data_commands.hpp"
#include "server/commands/data/document.hpp"
#include "server/table/arguments.hpp"
#include "server/table/command_table.hpp"

namespace cairn::server {
namespace {

enum class Only : std::uint8_t { either, if_absent, if_present };

// Adds the member that the path's last segment names, if its parent is an object.
bool add_member_at(Document& document, const json::Path& path, const json::Parsed& value) {
  if (!path.is_static()) throw CommandError("ERR wrong static path");
  const std::span<const json::Selector> selectors = path.selectors();
  if (selectors.back().picks != json::Selector::Picks::name)
    throw CommandError("ERR index out of bounds");
  const Matches parents = document.find(selectors.first(selectors.size() - 1));
  bool is_added = false;
  document.edit(parents,
                [&](json::Item parent, std::size_t match) -> std::optional<json::OwnedItem> {
                  if (parent.kind() != json::Kind::object) return std::nullopt;
                  check_depth(parents[match], 1 + value.depth);
                  is_added = true;
                  return json::with_member(parent, selectors.back().name, value.value);
                });
  return is_added;
}

// Creates the document, or a member of it. Returns whether it has.
bool create_at(Document& document, const json::Path& path, json::Parsed& value) {
  if (document.exists()) return add_member_at(document, path, value);
  if (!path.is_root()) throw CommandError("ERR new objects must be created at the root");
  document.replace(std::move(value.value));
  return true;
}

// Returns whether it has set anything.
bool set_at(Document& document, const json::Path& path, json::Parsed value, Only only) {
  const Matches matches = document.exists() ? document.find(path).outermost() : Matches();
  if (matches.size() == 0) return only != Only::if_present && create_at(document, path, value);
  if (only == Only::if_absent) return false;
  if (path.is_root()) {
    document.replace(std::move(value.value));
    return true;
  }
  document.edit(matches, [&](json::Item /*old*/, std::size_t match) {
    check_depth(matches[match], value.depth);
    return value.value;
  });
  return true;
}

void json_set(Context& ctx, Args args) {
  Only only = Only::either;
  std::optional<json::FloatFormat> floats;
  for (Options options(args.subspan(3)); !options.done();) {
    if (only != Only::if_present && options.take("NX")) {
      only = Only::if_absent;
    } else if (only != Only::if_absent && options.take("XX")) {
      only = Only::if_present;
    } else if (options.take("FPHA")) {
      floats = static_cast<json::FloatFormat>(options.choice({"FP16", "BF16", "FP32", "FP64"}));
    } else {
      throw syntax_error();
    }
  }
  const json::Path path(args[1]);
  json::Parsed value = json::parse(args[2], floats);
  Document document(ctx, args[0]);
  if (ctx.has_failed()) return;
  set_at(document, path, std::move(value), only) ? ctx.reply.ok() : ctx.reply.null();
  document.store("json.set");
}

void json_mset(Context& ctx, Args args) {
  if (args.size() % 3 != 0) throw protocol::wrong_arity(ctx.command.name);
  std::map<std::string_view, Document> documents;
  for (; !args.empty(); args = args.subspan(3)) {
    const json::Path path(args[1]);
    Document& document = documents.try_emplace(args[0], ctx, args[0]).first->second;
    if (ctx.has_failed()) return;
    // Redis passes over such a path, so its log may have one.
    if (!set_at(document, path, json::parse(args[2]), Only::either) && !ctx.is_replayed())
      return ctx.fail(no_such_path(path));
  }
  for (auto& [key, document] : documents) document.store("json.mset");
  ctx.reply.ok();
}

// As RFC 7396 has it. An empty `target` is a member that is not there.
json::OwnedItem merge_patch(std::optional<json::Item> target, json::Item patch) {
  if (patch.kind() != json::Kind::object) return json::OwnedItem(patch);
  json::OwnedItem object = target && target->kind() == json::Kind::object
                               ? json::OwnedItem(*target)
                               : json::OwnedItem(json::Kind::object, {""});
  json::for_each_entry(patch, [&](const json::Entry& member) {
    const auto old = json::find_member(object, member.name);
    if (member.value.kind() != json::Kind::null) {
      const auto merged = merge_patch(old ? std::optional(old->value) : std::nullopt, member.value);
      object = json::with_member(object, member.name, merged);
    } else if (old) {
      object = json::without_entry(object, *old);
    }
    return true;
  });
  return object;
}

void json_merge(Context& ctx, Args args) {
  const json::Path path(args[1]);
  json::Parsed patch = json::parse(args[2]);
  Document document(ctx, args[0]);
  if (ctx.has_failed()) return;
  const Matches matches = document.exists() ? document.find(path) : Matches();
  if (matches.size() == 0 && !create_at(document, path, patch)) return ctx.reply.null();
  if (matches.size() > 1) {
    const std::size_t bytes = patch.value.item().memory();
    budget_for(ctx, document.root().memory() + bytes).spend(matches.size() * bytes / 4);
  }
  document.edit(matches, [&](json::Item old, std::size_t match) {
    check_depth(matches[match], patch.depth);
    return merge_patch(old, patch.value);
  });
  document.store("json.merge");
  ctx.reply.ok();
}

void json_del(Context& ctx, Args args) {
  if (args.size() > 2) throw protocol::wrong_arity(ctx.command.name);
  const json::Path path(path_or_root(args, 1));
  Document document(ctx, args[0]);
  const Matches matches = document.exists() ? document.find(path).outermost() : Matches();
  ctx.reply.count(matches.size());
  if (matches.size() == 0) return;
  for (std::size_t left = path.is_root() ? 0 : matches.size(); left > 0; --left) {
    const json::Location location = matches[left - 1];
    document.edit_at(location.first(location.size() - 1), [&](json::Item parent) {
      return json::without_entry(parent, json::entry_at(parent, location.back()));
    });
  }
  if (!path.is_root() && json::size_of(document.root()) > 0) return document.store("json.del");
  ctx.erase(args[0]);
  ctx.changed("json.del", args[0]);
}

void json_clear(Context& ctx, Args args) {
  if (args.size() > 2) throw protocol::wrong_arity(ctx.command.name);
  const json::Path path(path_or_root(args, 1));
  Document document(ctx, args[0]);
  if (!document.require()) return;
  std::size_t cleared = 0;
  const auto clear = [&](json::Item old, std::size_t /*match*/) -> std::optional<json::OwnedItem> {
    const bool is_clear =
        old.is_number() ? json::real_of(old) == 0 : !old.is_container() || json::size_of(old) == 0;
    if (is_clear) return std::nullopt;
    ++cleared;
    return old.is_number() ? json::make_integer(0) : json::OwnedItem(old.kind(), {""});
  };
  document.edit(document.find(path).outermost(), clear);
  document.store("json.clear");
  ctx.reply.count(cleared);
}

}  // namespace

void add_json_write_commands(CommandTable& table) {
  constexpr Flags kSets = kWrite | kDenyOom | kConditional;
  constexpr KeySpec kShrinks = key(1, kRW | kDelete);
  // clang-format off
  table.add(Group::json, {
      {"json.set", json_set, -4, kSets, {key(1, kRW | kUpdate)}, "8.0.0",
       "key path value [NX|XX] [FPHA FP16|BF16|FP32|FP64]",
       "Create a JSON document, or set values in it."},
      {"json.mset", json_mset, -4, kWrite | kDenyOom, {keys(1, -1, kRW | kUpdate, 3)}, "8.0.0",
       "key path value [key path value ...]", "Set values in several documents, all or none."},
      {"json.merge", json_merge, 4, kSets, {key(1, kRW | kUpdate)}, "8.0.0",
       "key path value", "Apply a merge patch, as in RFC 7396, to JSON values."},
      {"json.del", json_del, -2, kWrite, {kShrinks}, "8.0.0",
       "key [path]", "Delete values from a document, and its key if nothing is left."},
      {"json.forget", json_del, -2, kWrite, {kShrinks}, "8.0.0",
       "key [path]", "The same as JSON.DEL."},
      {"json.clear", json_clear, -2, kWrite, {kShrinks}, "8.0.0",
       "key [path]", "Empty JSON arrays and objects, and set numbers to 0."},
  });
  // clang-format on
}

}  // namespace cairn::server
