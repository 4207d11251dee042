// Deleting a string only if it holds what the client expects, as when releasing a lock.

#include "server/commands/data/data_commands.hpp"
#include "server/commands/data/value_condition.hpp"
#include "server/table/arguments.hpp"
#include "server/table/command_table.hpp"
#include "server/table/context.hpp"

namespace cairn::server {
namespace {

void delete_if(Context& ctx, std::string_view key, bool is_wanted) {
  if (!is_wanted || !ctx.erase(key)) return ctx.reply.integer(0);
  ctx.changed("del", key);
  ctx.effect({"DEL", key});
  ctx.reply.integer(1);
}

void delex(Context& ctx, Args args) {
  if (args.size() == 1) return delete_if(ctx, args[0], true);
  if (args.size() != 3) return ctx.fail(protocol::wrong_arity(ctx.command.name));
  ctx.conditional();
  const storage::Record* record = ctx.find(args[0]);
  if (record == nullptr) return ctx.reply.integer(0);
  if (record->type() != storage::String::kType)
    return ctx.fail(CommandError("ERR Key should be of string type if conditions are specified"));
  Options options(args.subspan(1));
  const auto condition = ValueCondition::take(options);
  if (!condition)
    return ctx.fail(CommandError("ERR Invalid condition. Use IFEQ, IFNE, IFDEQ, or IFDNE"));
  delete_if(ctx, args[0], condition->passes(record->text()));
}

KeyUse delex_key_use(protocol::Words request) {
  const bool compares = request.size() > 2 && ValueCondition::is_keyword(request[2]);
  return compares ? kRW | kDelete : kRM | kDelete;
}

void delifeq(Context& ctx, Args args) {
  delete_if(ctx, args[0], ctx.find_string(args[0]) == args[1]);
}

void digest(Context& ctx, Args args) {
  const auto text = ctx.find_string(args[0]);
  text ? ctx.reply.bulk(text_digest(*text)) : ctx.reply.null();
}

}  // namespace

void add_comparison_commands(CommandTable& table) {
  // clang-format off
  table.add(Group::string, {
      {"delex", delex, -2, kWrite | kFast, {variable_key(1, kRW | kDelete, delex_key_use)}, "8.4.0",
       "key [IFEQ value|IFNE value|IFDEQ digest|IFDNE digest]",
       "Delete a key, if its string meets the condition."},
      {"delifeq", delifeq, 3, kWrite | kFast | kConditional, {key(1, kRM | kDelete)}, "9.0.0",
       "key value", "Delete a key if it holds this string."},
      {"digest", digest, 2, kReadOnly | kFast, {key(1, kRO | kAccess)}, "8.4.0",
       "key", "Get a hash of a string, for IFDEQ and IFDNE."},
  });
  // clang-format on
}

}  // namespace cairn::server
