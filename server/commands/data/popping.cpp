#include "server/commands/data/popping.hpp"

#include "server/table/arguments.hpp"

namespace cairn::server {

End EndNames::parse(std::string_view word) const {
  if (protocol::equals_ignoring_case(word, front)) return End::front;
  if (protocol::equals_ignoring_case(word, back)) return End::back;
  throw syntax_error();
}

Timeout to_pop_timeout(const Context& ctx, std::string_view seconds) {
  // Redis 7.0 calls such a timeout negative, as to_timeout() does.
  if (ctx.spelling() != Spelling::redis_7 &&
      protocol::parse_long_double(seconds).value_or(0) * 1000 > kMaxInteger) {
    throw CommandError("ERR timeout is out of range");
  }
  return to_timeout(seconds);
}

MultiPop::MultiPop(Args args, EndNames names) {
  const std::size_t key_count = to_count(args[0], "ERR numkeys should be greater than 0", 1);
  if (key_count >= args.size() - 1) throw syntax_error();
  keys = args.subspan(1, key_count);
  Options options(args.subspan(1 + key_count));
  end = names.parse(options.next());
  if (options.take("COUNT", 1)) {
    count = to_count(options.next(), "ERR count should be greater than 0", 1);
  }
  if (!options.done()) throw syntax_error();
}

}  // namespace cairn::server
