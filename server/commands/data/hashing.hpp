#pragma once

#include <cstddef>
#include <optional>
#include <string_view>

#include "server/table/context.hpp"
#include "storage/types/hash.hpp"

// What the commands on hashes share. They go through these, and so never see an expired field.
namespace cairn::server {

// None if the key is absent. Another type fails with WRONGTYPE.
inline std::optional<storage::Hash::View> find_hash(Context& ctx, std::string_view key) {
  const auto* hash = ctx.find<storage::Hash>(key);
  return hash != nullptr ? std::optional(hash->at(ctx.expiry_time(*hash))) : std::nullopt;
}

// Before a write to the fields that are every `step`th word of `fields`: removes those that have
// expired, so that a replay of the write finds them gone too. Returns whether there were any, in
// which case the key may be gone.
bool expire_fields(Context& ctx, std::string_view key, const storage::Hash& hash, Args fields,
                   std::size_t step = 1);

// For such a write. Creates the key if it is absent.
inline storage::Hash::Editor edit_hash(Context& ctx, std::string_view key, Args fields,
                                       std::size_t step = 1) {
  auto editor = ctx.edit<storage::Hash>(key);
  const bool has_changed =
      editor.hash().may_be_extended() && expire_fields(ctx, key, editor.hash(), fields, step);
  return has_changed ? ctx.edit<storage::Hash>(key) : editor;
}

// The same, but none if the key is absent, or has just lost its last field.
std::optional<storage::Hash::Editor> edit_existing_hash(Context& ctx, std::string_view key,
                                                        Args fields);

// Gives the effect `command key [time] FIELDS count field...`.
void give_fields_effect(Context& ctx, std::string_view command, std::string_view key,
                        storage::Deadline time, Args fields);

}  // namespace cairn::server
