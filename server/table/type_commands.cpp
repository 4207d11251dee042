#include "server/table/type_commands.hpp"

#include "plugins/host/plugin.hpp"
#include "plugins/host/type_call.hpp"
#include "server/table/context.hpp"

namespace cairn::server {
namespace {

void run_plugins_type_command(Context& ctx, Args args) {
  // An effect may have waited in a workspace while its plugin was unloaded.
  const plugins::Registration* command = ctx.catalog().find(ctx.request[0]);
  if (command == nullptr || command->type == nullptr)
    throw plugins::no_such_procedure(ctx.request[0]);
  command->check_count(args.size());
  command->calls.increment(ctx.thread());
  const protocol::Failure failure = protocol::catching([&] {
    plugins::run_type_command(*command, ctx, args, ctx.reply);
    return std::nullopt;
  });
  if (failure) ctx.fail(*failure);
  if (ctx.has_failed()) command->failures.increment(ctx.thread());
}

Command make_type_row(Flags flags, KeyUse use, storage::LockMode lock) {
  Command row{{.run = run_plugins_type_command,
               .arity = -2,
               .flags = flags | kOfPluginType,
               .keys = {key(1, use)}}};
  row.only_key = row.keys[0].lock = lock;
  return row;
}

}  // namespace

const Command& type_read_row() {
  static const Command row = make_type_row(kReadOnly, kRO | kAccess, storage::LockMode::shared);
  return row;
}

const Command& type_write_row() {
  static const Command row = make_type_row(kWrite | kDenyOom | kFailsLate, kRW | kAccess | kUpdate,
                                           storage::LockMode::exclusive);
  return row;
}

}  // namespace cairn::server
