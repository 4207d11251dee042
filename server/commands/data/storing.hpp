#pragma once

#include <cstddef>
#include <memory>
#include <string_view>
#include <utility>

#include "server/table/context.hpp"

namespace cairn::storage {
class List;
class SortedSet;
}  // namespace cairn::storage

namespace cairn::server {

// What the log and replicas get for a command that stores a value: the request itself, or commands
// that rebuild its result. See Context::exports_effects.
enum class Replicate : bool { by_request, by_result };

// Records the effects, RPUSH or ZADD, that rebuild the value under a key that is absent.
void export_value(Context& ctx, std::string_view key, const storage::List& list);
void export_value(Context& ctx, std::string_view key, const storage::SortedSet& set);

// A collection that a command such as SUNIONSTORE builds outside the database, and then stores.
//
//   NewValue<Set> result(ctx);
//   result.editor.insert("member");
//   result.store(ctx, args[0], "sunionstore");
template <class T>
struct NewValue {
  explicit NewValue(Context& ctx) : editor(*value, ctx.building()) {}

  // Stores the value under `key`, or deletes `key` if the value is empty. Replies with the size.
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

  void store(Context& ctx, std::string_view key, std::string_view event, Replicate how) {
    store(ctx, key, event);
    if (how == Replicate::by_request || !ctx.announced() || !ctx.exports_effects()) return;
    ctx.effect({"DEL", key});
    if (const T* stored = ctx.find<T>(key)) export_value(ctx, key, *stored);
  }

  std::unique_ptr<T> value = std::make_unique<T>();
  typename T::Editor editor;
};

}  // namespace cairn::server
