#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>

#include "server/table/context.hpp"

// What the commands that pop from lists and sorted sets share.
namespace cairn::server {

enum class End : std::uint8_t { front, back };

// What a type's commands call its ends, such as LEFT and RIGHT.
struct EndNames {
  std::string_view front;
  std::string_view back;

  End parse(Context& ctx, std::string_view word) const;
  std::string_view of(End end) const { return end == End::front ? front : back; }
};

// numkeys key [key ...] end [COUNT count], as LMPOP and ZMPOP take them.
struct MultiPop {
  MultiPop(Context& ctx, Args args, EndNames names);

  Args keys;
  End end = End::front;
  std::size_t count = 1;
};

// A blocking pop's timeout, in seconds.
Timeout to_pop_timeout(Context& ctx, std::string_view seconds);

// The first key that holds a T. For a woken command, only the key that woke it counts.
template <class T>
std::optional<std::string_view> first_to_pop(Context& ctx, Args keys) {
  for (const std::string_view key : keys) {
    if (ctx.may_serve(key) && ctx.find<T>(key) != nullptr) return key;
  }
  return std::nullopt;
}

// Like first_to_pop(), but if no key holds a T, blocks the client. Where blocking is not allowed,
// as in EXEC, replies with a null.
template <class T>
std::optional<std::string_view> await_first_to_pop(Context& ctx, Args keys, Timeout timeout) {
  const auto key = first_to_pop<T>(ctx, keys);
  if (!key && !ctx.block({keys, T::kType, timeout})) ctx.reply.null_array();
  return key;
}

}  // namespace cairn::server
