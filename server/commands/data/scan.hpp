#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>

#include "protocol/reply.hpp"
#include "server/table/context.hpp"
#include "storage/glob.hpp"

// What the commands that scan share.
namespace cairn::server {

// Throws ITERCLOSED for a cursor from before the current scope's last commit or rollback.
std::uint64_t to_cursor(Context& ctx, std::string_view text);

enum class ScanOf : std::uint8_t { keys, members, scored_members, fields };

// [MATCH pattern] [COUNT count], for keys [TYPE type], for fields [NOVALUES], and for scored
// members [NOSCORES].
struct ScanOptions {
  ScanOptions(Context& ctx, Args args, ScanOf subject);

  bool matches(std::string_view name) const { return storage::glob_matches(pattern, name); }

  std::size_t count = 10;
  std::string_view pattern = "*";
  std::optional<std::string_view> type;
  bool only_names = false;
};

// Writes items straight into the reply, and then puts the cursor before them.
class ScanReply {
 public:
  explicit ScanReply(Context& ctx)
      : reply_(ctx.reply), start_(reply_.mark()), epoch_(ctx.epoch()) {}

  void add(std::string_view item) {
    reply_.bulk(item);
    ++items_;
  }
  void finish(std::uint64_t next_cursor);

 private:
  protocol::Reply& reply_;
  protocol::Reply::Mark start_;
  std::uint64_t epoch_;
  std::size_t items_ = 0;
};

// Counts the elements for which `accepts` is true, up to `limit` unless that is 0. `accepts` may be
// called for a few elements past the limit.
template <class T, class Accepts>
std::size_t count_up_to(std::size_t limit, const T& collection, const Accepts& accepts) {
  constexpr std::size_t kBatch = 128;
  std::size_t found = 0;
  const auto visit = [&](auto element) { found += accepts(element) ? 1 : 0; };
  if (limit == 0) {
    collection.for_each(visit);
    return found;
  }
  std::uint64_t cursor = 0;
  do {
    cursor = collection.scan(cursor, kBatch, visit);
  } while (cursor != 0 && found < limit);
  return std::min(found, limit);
}

}  // namespace cairn::server
