#include "server/commands/data/popping.hpp"

#include "server/table/arguments.hpp"

namespace cairn::server {

End EndNames::parse(Context& ctx, std::string_view word) const {
  if (protocol::equals_ignoring_case(word, front)) return End::front;
  if (protocol::equals_ignoring_case(word, back)) return End::back;
  return failed(ctx, syntax_error(), End::front);
}

Timeout to_pop_timeout(Context& ctx, std::string_view seconds) {
  // Redis 7.0 calls such a timeout negative, as to_timeout() does.
  if (ctx.spelling() != Spelling::redis_7 &&
      protocol::parse_long_double(seconds).value_or(0) * 1000 > kMaxInteger) {
    ctx.fail(CommandError("ERR timeout is out of range"));
  }
  return to_timeout(ctx, seconds);
}

MultiPop::MultiPop(Context& ctx, Args args, EndNames names) {
  const std::size_t key_count = to_count(ctx, args[0], "ERR numkeys should be greater than 0", 1);
  if (key_count >= args.size() - 1) ctx.fail(syntax_error());
  if (ctx.has_failed()) return;
  keys = args.subspan(1, key_count);
  Options options(args.subspan(1 + key_count));
  end = names.parse(ctx, options.next());
  if (options.take("COUNT", 1)) {
    count = to_count(ctx, options.next(), "ERR count should be greater than 0", 1);
  }
  if (!options.done()) options.refuse(ctx);
}

}  // namespace cairn::server
