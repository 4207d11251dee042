#include "server/commands/arguments.hpp"
#include "server/commands/command_table.hpp"
#include "server/commands/context.hpp"
#include "server/commands/data_commands.hpp"

namespace cairn::server {
namespace {

void get(Context& ctx, Args args) {
  ctx.reply.bulk_or_null(ctx.find_string(args[0]));
}

void getdel(Context& ctx, Args args) {
  ctx.reply.bulk_or_null(ctx.find_string(args[0]));
  if (ctx.erase(args[0])) ctx.changed("del", args[0]);
}

}  // namespace

void add_string_commands(CommandTable& table) {
  // clang-format off
  table.add(Group::string, {
      {"get", get, 2, kReadOnly | kFast, {key(1, kRO | kAccess)}, "1.0.0",
       "key", "Get a string."},
      {"getdel", getdel, 2, kWrite | kFast, {key(1, kRW | kAccess | kDelete)}, "6.2.0",
       "key", "Get a string and delete its key."},
  });
  // clang-format on
}

}  // namespace cairn::server
