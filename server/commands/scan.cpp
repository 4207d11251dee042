#include "server/commands/scan.hpp"

#include <charconv>
#include <string>

#include "server/commands/arguments.hpp"

namespace cairn::server {

// Redis takes what strtoul does: a sign, leading zeros, or nothing at all.
std::uint64_t to_cursor(std::string_view text) {
  if (text.empty()) return 0;
  const bool negative = text.starts_with('-');
  if (negative || text.starts_with('+')) text.remove_prefix(1);
  std::uint64_t cursor = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), cursor);
  if (error != std::errc() || end != text.end()) throw protocol::CommandError("ERR invalid cursor");
  return negative ? -cursor : cursor;
}

ScanOptions::ScanOptions(Args args, ScanOf subject) {
  for (Options options(args); !options.done();) {
    if (options.take("COUNT", 1)) {
      const std::int64_t wanted = to_integer(options.next());
      if (wanted < 1) throw protocol::syntax_error();
      count = static_cast<std::size_t>(wanted);
    } else if (options.take("MATCH", 1)) {
      pattern = options.next();
      storage::check_glob(pattern);
    } else if (subject == ScanOf::keys && options.take("TYPE", 1)) {
      type = options.next();
    } else {
      throw protocol::syntax_error();
    }
  }
}

void ScanReply::finish(std::uint64_t next_cursor) {
  const protocol::Reply::Mark end = reply_.mark();
  reply_.array(2);
  reply_.bulk(std::to_string(next_cursor));
  reply_.array(items_);
  reply_.move_tail(end, start_);
}

}  // namespace cairn::server
