#include "server/commands/data/sampling.hpp"

#include <cstdlib>

#include <fmt/core.h>

#include "server/table/arguments.hpp"

namespace cairn::server {
namespace {

// The collection's size does not bound a negative count, so without this limit one short request
// could ask for any amount of work.
constexpr std::size_t kMaxRepeatingPicks = 10'000'000;

}  // namespace

SampleOptions::SampleOptions(Context& ctx, Args args, std::string_view keyword) {
  const std::int64_t wanted = to_integer_between(ctx, args[0], -kMaxInteger, kMaxInteger);
  count = std::abs(wanted);
  may_repeat = wanted < 0;
  Options options(args.subspan(1));
  with_values = !keyword.empty() && options.take(keyword);
  if (!options.done()) options.refuse(ctx);
  if (with_values && count > kMaxInteger / 2) {
    ctx.fail(CommandError("ERR value is out of range"));
  }
}

std::size_t SampleOptions::start_reply(protocol::Reply& reply, std::size_t collection_size) const {
  const bool repeats = may_repeat && collection_size > 0;
  if (repeats && count > kMaxRepeatingPicks) {
    throw protocol::CommandError(fmt::format(
        "ERR value is out of range: the limit is {} picks that may repeat", kMaxRepeatingPicks));
  }
  const std::size_t items = repeats ? count : std::min(count, collection_size);
  with_values ? reply.pairs(items) : reply.array(items);
  return items;
}

}  // namespace cairn::server
