// The commands that read JSON documents.

#include <algorithm>
#include <string>

#include <absl/container/flat_hash_set.h>
#include <fmt/core.h>

#include "server/commands/data/data_commands.hpp"
#include "server/commands/data/document.hpp"
#include "server/table/arguments.hpp"
#include "server/table/command_table.hpp"
#include "storage/json/comparison.hpp"
#include "storage/types/json.hpp"

namespace cairn::server {
namespace {

void write_matches(json::Writer& writer, Document& document, const json::Path& path) {
  writer.open('[');
  document.select(path, [&](json::Item value, json::Location /*location*/) {
    writer.start_entry();
    writer.write(value);
    return true;
  });
  writer.close(']');
}

// Returns false, with no reply, if a legacy path has no match.
bool reply_matches(Context& ctx, Document& document, const json::Path& path,
                   json::Style style = {}) {
  if (!path.is_legacy()) {
    reply_text(ctx, [&](json::Writer& writer) { write_matches(writer, document, path); }, style);
    return true;
  }
  const auto value = document.first(path);
  if (value) reply_text(ctx, [&](json::Writer& writer) { writer.write(*value); }, style);
  return value.has_value();
}

// An object with a member for each path. If one is a JSONPath, all are answered as such.
void write_by_path(json::Writer& writer, Document& document, Args paths) {
  const bool are_legacy = std::ranges::all_of(paths, json::is_legacy_path);
  absl::flat_hash_set<std::string_view> seen;
  std::string scratch;
  writer.open('{');
  for (const std::string_view text : paths) {
    if (!seen.insert(text).second) continue;
    const json::Path path(text);
    writer.start_member(json::escape(text, scratch));
    if (!are_legacy) {
      write_matches(writer, document, path);
    } else if (const auto value = document.first(path)) {
      writer.write(*value);
    } else {
      throw no_such_path(path);
    }
  }
  writer.close('}');
}

void json_get(Context& ctx, Args args) {
  json::Style style;
  absl::InlinedVector<std::string_view, 2> paths;
  for (Options options(args.subspan(1)); !options.done();) {
    if (options.take("INDENT")) {
      style.indent = options.next();
    } else if (options.take("NEWLINE")) {
      style.newline = options.next();
    } else if (options.take("SPACE")) {
      style.space = options.next();
    } else if (!options.take("NOESCAPE")) {  // nothing is escaped that need not be
      paths.push_back(options.next());
    }
  }
  Document document(ctx, args[0]);
  if (!document.exists()) return ctx.reply.null();
  if (paths.size() > 1) {
    return reply_text(ctx, [&](json::Writer& out) { write_by_path(out, document, paths); }, style);
  }
  const json::Path path(path_or_root(paths, 0));
  if (!reply_matches(ctx, document, path, style)) ctx.fail(no_such_path(path));
}

void json_mget(Context& ctx, Args args) {
  const json::Path path(args.back());
  ctx.reply.array(args.size() - 1);
  for (const std::string_view key : args.first(args.size() - 1)) {
    if (const auto* record = ctx.peek(key); record && record->type() == storage::Json::kType) {
      Document document(ctx, key);
      if (reply_matches(ctx, document, path)) continue;
    }
    ctx.reply.null();
  }
}

// Replies to a JSONPath with an array, in which answer(value) gives the item for each match.
void answer_each(Context& ctx, Document& document, const json::Path& path,
                 absl::FunctionRef<void(json::Item)> answer) {
  const auto start = ctx.reply.mark();
  std::size_t matches = 0;
  document.select(path, [&](json::Item value, json::Location /*location*/) {
    answer(value);
    return ++matches > 0;
  });
  ctx.reply.insert_header(start, &protocol::Reply::array, matches);
}

// What a legacy path without a match gets. Redis's commands differ in that.
enum class IfNoMatch : std::uint8_t { null, error };

// For a command that asks something of values of one kind.
void inquire(Context& ctx, Document& document, const json::Path& path, json::Kind kind,
             IfNoMatch if_no_match, absl::FunctionRef<void(json::Item)> answer) {
  if (!path.is_legacy()) {
    if (!document.require()) return;
    return answer_each(ctx, document, path, [&](json::Item value) {
      value.kind() == kind ? answer(value) : ctx.reply.null();
    });
  }
  if (!document.exists()) return ctx.reply.null();
  const auto value = document.first(path);
  if (!value)
    return if_no_match == IfNoMatch::null ? ctx.reply.null() : ctx.fail(no_such_path(path));
  if (value->kind() == kind) return answer(*value);
  ctx.fail(CommandError(fmt::format("WRONGTYPE wrong type of path value - expected {} but found {}",
                                    json::name_of(kind), json::name_of(value->kind()))));
}

template <json::Kind kind, IfNoMatch if_no_match>
void json_length(Context& ctx, Args args) {
  if (args.size() > 2) throw protocol::wrong_arity(ctx.command.name);
  Document document(ctx, args[0]);
  inquire(
      ctx, document, json::Path(path_or_root(args, 1)), kind, if_no_match, [&](json::Item value) {
        ctx.reply.count(kind == json::Kind::string ? json::length_of(value) : json::size_of(value));
      });
}

void json_objkeys(Context& ctx, Args args) {
  if (args.size() > 2) throw protocol::wrong_arity(ctx.command.name);
  Document document(ctx, args[0]);
  const json::Path path(path_or_root(args, 1));
  inquire(ctx, document, path, json::Kind::object, IfNoMatch::null, [&](json::Item object) {
    ctx.reply.array(json::size_of(object));
    json::for_each_entry(object, [&](const json::Entry& member) {
      ctx.reply.bulk(json::unescape(member.name));
      return true;
    });
  });
}

void json_arrindex(Context& ctx, Args args) {
  if (args.size() > 5) throw protocol::wrong_arity(ctx.command.name);
  const json::Path path(args[1]);
  const json::OwnedItem wanted = json::parse(args[2]).value;
  const std::int64_t start = args.size() > 3 ? to_integer(args[3]) : 0;
  const std::int64_t stop = args.size() > 4 ? to_integer(args[4]) : 0;
  Document document(ctx, args[0]);
  if (!document.require()) return;
  inquire(ctx, document, path, json::Kind::array, IfNoMatch::error, [&](json::Item array) {
    const auto size = static_cast<std::int64_t>(json::size_of(array));
    const auto from_start = [&](std::int64_t index) {
      return static_cast<std::size_t>(index < 0 ? std::max<std::int64_t>(size + index, 0) : index);
    };
    const std::size_t end = from_start(stop == 0 ? size : stop);
    std::int64_t found = -1;
    const auto look = [&](const json::Entry& element) {
      if (element.position >= end) return false;
      document.budget().spend(std::min(element.value.memory(), wanted.item().memory()));
      if (json::are_equal(element.value, wanted, json::NumberMatch::by_kind_and_value))
        found = static_cast<std::int64_t>(element.position);
      return found < 0;
    };
    // Redis rounds a start past the end down to the last element.
    json::for_each_entry(array, look, std::min(from_start(start), from_start(-1)));
    ctx.reply.integer(found);
  });
}

void json_type(Context& ctx, Args args) {
  if (args.size() > 2) throw protocol::wrong_arity(ctx.command.name);
  const json::Path path(path_or_root(args, 1));
  Document document(ctx, args[0]);
  const auto answer = [&](json::Item value) { ctx.reply.bulk(json::name_of(value.kind())); };
  if (ctx.reply.version() == protocol::Version::resp3) ctx.reply.array(1);
  if (!document.exists()) return ctx.reply.null();
  if (!path.is_legacy()) return answer_each(ctx, document, path, answer);
  const auto value = document.first(path);
  value ? answer(*value) : ctx.reply.null();
}

// For a command that asks something of a value of any kind, in a document that exists.
void answer_for_path(Context& ctx, Document& document, const json::Path& path,
                     absl::FunctionRef<void(json::Item)> answer) {
  if (!path.is_legacy()) return answer_each(ctx, document, path, answer);
  const auto value = document.first(path);
  value ? answer(*value) : ctx.fail(no_such_path(path));
}

void reply_as_resp(Context& ctx, json::Item value) {
  std::string scratch;
  if (value.kind() == json::Kind::null) return ctx.reply.null();
  if (value.kind() == json::Kind::boolean) return ctx.reply.status(value.payload());
  if (value.is_number()) return reply_number(ctx, value);
  if (value.kind() == json::Kind::string)
    return ctx.reply.bulk(json::unescape(json::escaped_text_of(value, scratch)));
  const bool is_object = value.kind() == json::Kind::object;
  ctx.reply.array(1 + ((is_object ? 2 : 1) * json::size_of(value)));
  ctx.reply.status(is_object ? "{" : "[");
  json::for_each_entry(value, [&](const json::Entry& entry) {
    if (is_object) ctx.reply.bulk(json::unescape(entry.name));
    reply_as_resp(ctx, entry.value);
    return true;
  });
}

void json_resp(Context& ctx, Args args) {
  if (args.size() > 2) throw protocol::wrong_arity(ctx.command.name);
  const json::Path path(path_or_root(args, 1));
  Document document(ctx, args[0]);
  if (!document.exists()) return ctx.reply.null();
  answer_for_path(ctx, document, path, [&](json::Item value) { reply_as_resp(ctx, value); });
}

void json_debug_memory(Context& ctx, Args args) {
  if (args.size() > 2) throw protocol::wrong_arity(ctx.command.name);
  const json::Path path(path_or_root(args, 1));
  Document document(ctx, args[0]);
  if (!document.exists()) return path.is_legacy() ? ctx.reply.integer(0) : ctx.reply.array(0);
  answer_for_path(ctx, document, path, [&](json::Item value) { ctx.reply.count(value.memory()); });
}

}  // namespace

void add_json_read_commands(CommandTable& table) {
  using json::Kind;
  constexpr KeySpec kDocument = key(1, kRO | kAccess);
  // clang-format off
  table.add(Group::json, {
      {"json.get", json_get, -2, kReadOnly, {kDocument}, "8.0.0",
       "key [INDENT indent] [NEWLINE newline] [SPACE space] [path ...]",
       "Get values from a JSON document, as text."},
      {"json.mget", json_mget, -3, kReadOnly, {keys(1, -2, kRO | kAccess)}, "8.0.0",
       "key [key ...] path", "Get the values at one path from several documents."},
      {"json.type", json_type, -2, kReadOnly, {kDocument}, "8.0.0",
       "key [path]", "Get the type of a JSON value."},
      {"json.resp", json_resp, -2, kReadOnly, {kDocument}, "8.0.0",
       "key [path]", "Get a JSON value as nested replies."},
      {"json.strlen", json_length<Kind::string, IfNoMatch::error>, -2, kReadOnly, {kDocument},
       "8.0.0", "key [path]", "Get the length of a JSON string, in bytes."},
      {"json.arrlen", json_length<Kind::array, IfNoMatch::error>, -2, kReadOnly, {kDocument},
       "8.0.0", "key [path]", "Count the elements of a JSON array."},
      {"json.objlen", json_length<Kind::object, IfNoMatch::null>, -2, kReadOnly, {kDocument},
       "8.0.0", "key [path]", "Count the members of a JSON object."},
      {"json.objkeys", json_objkeys, -2, kReadOnly, {kDocument}, "8.0.0",
       "key [path]", "Get the names of a JSON object's members."},
      {"json.arrindex", json_arrindex, -4, kReadOnly, {kDocument}, "8.0.0",
       "key path value [start [stop]]", "Find a value in a JSON array."},
      {"json.debug", nullptr, -2, 0, {}, "8.0.0", "", "Inspect how JSON is stored."},
      {"json.debug|memory", json_debug_memory, -3, kReadOnly, {key(2, kRO)}, "8.0.0",
       "key [path]", "Get the bytes of memory that a JSON value takes."},
  });
  // clang-format on
}

}  // namespace cairn::server
