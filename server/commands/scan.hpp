#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>

#include "protocol/reply.hpp"
#include "server/commands/command.hpp"
#include "storage/glob.hpp"

// What SCAN, HSCAN, SSCAN and ZSCAN share.
//
//   const std::uint64_t cursor = to_cursor(args[1]);
//   const auto* set = ctx.find<Set>(args[0]);
//   ScanReply page(ctx.reply);
//   if (set == nullptr) return page.finish(0);
//   const ScanOptions options(args.subspan(2), ScanOf::elements);
//   page.finish(set->scan(cursor, options.count, [&](std::string_view member) {
//     if (options.matches(member)) page.add(member);
//   }));
namespace cairn::server {

std::uint64_t to_cursor(std::string_view text);

enum class ScanOf : std::uint8_t { keys, elements };

// [MATCH pattern] [COUNT count], and for keys [TYPE type].
struct ScanOptions {
  ScanOptions(Args args, ScanOf subject);

  bool matches(std::string_view name) const { return storage::glob_matches(pattern, name); }

  std::size_t count = 10;
  std::string_view pattern = "*";
  std::optional<std::string_view> type;
};

// Writes items straight into the reply, and then puts the cursor before them.
class ScanReply {
 public:
  explicit ScanReply(protocol::Reply& reply) : reply_(reply), start_(reply.mark()) {}

  void add(std::string_view item) {
    reply_.bulk(item);
    ++items_;
  }
  void finish(std::uint64_t next_cursor);

 private:
  protocol::Reply& reply_;
  protocol::Reply::Mark start_;
  std::size_t items_ = 0;
};

}  // namespace cairn::server
