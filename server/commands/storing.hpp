#pragma once

#include <cstddef>
#include <memory>
#include <string_view>
#include <utility>

#include "server/commands/context.hpp"

namespace cairn::server {

// The collection that a command such as SUNIONSTORE builds, apart from the database.
//
//   NewValue<Set> result(ctx);
//   result.editor.insert("member");
//   result.store(ctx, args[0], "sunionstore");
template <class T>
struct NewValue {
  explicit NewValue(Context& ctx) : editor(*value, ctx.building()) {}

  // Replaces whatever the key held, or if empty deletes it, and replies with the size.
  void store(Context& ctx, std::string_view key, std::string_view event) {
    if constexpr (requires { editor.finish(); }) editor.finish();
    ctx.reply.count(value->size());
    if (!value->vacant()) {
      ctx.put(key, std::move(value), std::nullopt);
      ctx.changed(event, key);
    } else if (ctx.erase(key)) {
      ctx.changed("del", key);
    }
  }

  std::unique_ptr<T> value = std::make_unique<T>();
  typename T::Editor editor;
};

}  // namespace cairn::server
