#include "server/commands/data/hashing.hpp"

#include <vector>

#include "protocol/numbers.hpp"

namespace cairn::server {

bool expire_fields(Context& ctx, std::string_view key, const storage::Hash& hash, Args fields,
                   std::size_t step) {
  const storage::Instant now = ctx.expiry_time(hash);
  const storage::Deadline soonest =
      now != storage::Instant::min() ? hash.next_deadline(storage::Instant::min()) : std::nullopt;
  if (!soonest || now <= *soonest) return false;

  auto editor = ctx.edit<storage::Hash>(key);
  std::vector<std::string_view> expired;
  for (std::size_t i = 0; i < fields.size(); i += step) {
    const auto value = editor.hash().find_stored(fields[i]);
    if (value && value->has_expired(now) && editor.erase(fields[i])) expired.push_back(fields[i]);
  }
  if (!expired.empty()) ctx.parts_expired(key, storage::Hash::kType, expired);
  return !expired.empty();
}

std::optional<storage::Hash::Editor> edit_existing_hash(Context& ctx, std::string_view key,
                                                        Args fields) {
  const auto* hash = ctx.find<storage::Hash>(key);
  if (hash != nullptr && expire_fields(ctx, key, *hash, fields))
    hash = ctx.find<storage::Hash>(key);
  if (hash == nullptr) return std::nullopt;
  return ctx.edit<storage::Hash>(key);
}

void give_fields_effect(Context& ctx, std::string_view command, std::string_view key,
                        storage::Deadline time, Args fields) {
  if (!ctx.wants_effects()) return;
  const protocol::NumberText when(time.value_or(storage::Instant()).time_since_epoch().count());
  const protocol::NumberText count(static_cast<std::int64_t>(fields.size()));
  std::vector<std::string_view> effect{command, key};
  if (time) effect.push_back(when.view());
  effect.insert(effect.end(), {"FIELDS", count.view()});
  effect.insert(effect.end(), fields.begin(), fields.end());
  ctx.effect(effect);
}

}  // namespace cairn::server
