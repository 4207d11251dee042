#pragma once

#include <cstddef>
#include <string_view>

#include "server/table/context.hpp"

namespace cairn::server {

// Implements SREM and ZREM. The command's name is also the name of its keyspace event.
template <class T>
void erase_by_name(Context& ctx, Args args) {
  if (ctx.find<T>(args[0]) == nullptr) return ctx.reply.integer(0);
  auto collection = ctx.edit<T>(args[0]);
  std::size_t removed = 0;
  for (const std::string_view name : args.subspan(1)) removed += collection.erase(name) ? 1 : 0;
  if (removed > 0) ctx.changed(ctx.command.name, args[0]);
  ctx.reply.count(removed);
}

}  // namespace cairn::server
