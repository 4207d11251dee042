#include "server/commands/data/scan.hpp"

#include <charconv>
#include <string>

#include "server/table/arguments.hpp"

namespace cairn::server {
namespace {

// In a scope, the bits above a cursor's position hold a mark derived from the scope's epoch. The
// cursor stays below 2^53, for clients that keep numbers in doubles.
constexpr unsigned kPositionBits = 42;
constexpr std::uint64_t kMarks = 2047;

std::uint64_t mark_of(std::uint64_t epoch) {
  return epoch == 0 ? 0 : 1 + (epoch % kMarks);
}

// Redis takes what strtoul does: a sign, leading zeros, or nothing at all.
std::uint64_t parse_cursor(Context& ctx, std::string_view text) {
  if (text.empty()) return 0;
  const bool negative = text.starts_with('-');
  if (negative || text.starts_with('+')) text.remove_prefix(1);
  std::uint64_t cursor = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), cursor);
  if (error != std::errc() || end != text.end()) ctx.fail(CommandError("ERR invalid cursor"));
  return negative ? -cursor : cursor;
}

}  // namespace

std::uint64_t to_cursor(Context& ctx, std::string_view text) {
  const std::uint64_t cursor = parse_cursor(ctx, text);
  if (ctx.has_failed()) return 0;
  const std::uint64_t mark = cursor >> kPositionBits;
  if (mark == 0 || mark > kMarks) return cursor;
  if (ctx.epoch() != 0 && mark != mark_of(ctx.epoch())) {
    throw CommandError("ITERCLOSED the cursor is from before the scope's last commit or rollback");
  }
  return cursor - (mark << kPositionBits);
}

ScanOptions::ScanOptions(Context& ctx, Args args, ScanOf subject) {
  for (Options options(args); !options.done();) {
    if (options.take("COUNT", 1)) {
      const std::int64_t wanted = to_integer(ctx, options.next());
      if (wanted < 1) options.refuse(ctx);
      count = static_cast<std::size_t>(wanted);
    } else if (options.take("MATCH", 1)) {
      pattern = options.next();
      storage::check_glob(pattern);
    } else if (subject == ScanOf::keys && options.take("TYPE", 1)) {
      type = options.next();
    } else if ((subject == ScanOf::fields && options.take("NOVALUES")) ||
               (subject == ScanOf::scored_members && options.take("NOSCORES"))) {
      only_names = true;
    } else if (ctx.spelling() != Spelling::redis_7 && options.take("NOVALUES")) {
      options.refuse(ctx, CommandError("ERR NOVALUES option can only be used in HSCAN"));
    } else {
      options.refuse(ctx);
    }
  }
}

void ScanReply::finish(std::uint64_t next_cursor) {
  if (next_cursor != 0) next_cursor += mark_of(epoch_) << kPositionBits;
  const protocol::Reply::Mark end = reply_.mark();
  reply_.array(2);
  reply_.bulk(std::to_string(next_cursor));
  reply_.array(items_);
  reply_.move_tail(end, start_);
}

}  // namespace cairn::server
