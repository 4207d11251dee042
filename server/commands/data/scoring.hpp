#pragma once

#include <span>
#include <string_view>

#include "server/table/context.hpp"
#include "storage/types/sorted_set.hpp"

// What the families of commands on sorted sets share.
namespace cairn::server {

enum class Scores : bool { hidden, shown };

inline void start_members(protocol::Reply& reply, std::size_t count, Scores scores) {
  scores == Scores::shown ? reply.pairs(count) : reply.array(count);
}

inline void write_member(Context& ctx, storage::SortedSet::Item item, Scores scores) {
  if (scores == Scores::shown) ctx.reply.pair();
  ctx.reply.bulk(item.member);
  if (scores == Scores::shown) ctx.reply_real(item.score);
}

// The options of ZADD.
struct ScoreRules {
  bool only_new = false;
  bool only_existing = false;
  bool only_greater = false;
  bool only_less = false;
  bool count_changed = false;
  bool increment = false;
};

// Does ZADD's work, and writes its reply.
void add_scores(Context& ctx, std::string_view key, std::span<const storage::SortedSet::Item> items,
                ScoreRules rules);

}  // namespace cairn::server
