#include <algorithm>
#include <memory>
#include <new>
#include <utility>

#include <absl/container/inlined_vector.h>
#include <fmt/core.h>

#include "server/commands/data/data_commands.hpp"
#include "server/table/arguments.hpp"
#include "server/table/command_table.hpp"
#include "server/table/context.hpp"
#include "storage/persist/format_error.hpp"
#include "storage/types/bloom.hpp"

namespace cairn::server {
namespace {

using storage::Bloom;

CommandError filter_not_found() {
  return CommandError{"ERR not found"};
}

// What a new filter is asked to be.
class FilterPlan {
 public:
  explicit FilterPlan(const Settings& settings)
      : error_(settings.bf_error_rate),
        capacity_(settings.bf_initial_size),
        expansion_(settings.bf_expansion_factor) {}

  void set_error(std::string_view text) {
    const auto rate = protocol::parse_double(text);
    if (!rate) throw CommandError("ERR bad error rate");
    error_ = *rate;
    if (error_ <= 0 || error_ >= 1)
      throw CommandError("ERR error rate must be in the range (0, 1)");
  }
  void set_capacity(std::string_view text) {
    constexpr std::int64_t kMost = 1 << 30;
    const std::int64_t capacity = to_integer(text, "ERR bad capacity");
    if (capacity < 1 || capacity > kMost)
      throw CommandError(fmt::format("ERR capacity must be in the range [1, {}]", kMost));
    capacity_ = capacity;
  }

  // Takes EXPANSION or NONSCALING, if that comes next.
  bool take_scaling(Options& options) {
    if (options.take("EXPANSION")) {
      expansion_ = to_integer_between(options.next(), 0, Bloom::kMostExpansion,
                                      "ERR expansion must be in the range [0, 32768]");
      is_asked_to_expand_ = expansion_ > 0;
      return true;
    }
    return options.flag("NONSCALING", is_asked_not_to_scale_);
  }

  void check(const Context& ctx) const {
    if (is_asked_to_expand_ && is_asked_not_to_scale_ && !ctx.is_replayed())
      throw CommandError("ERR Nonscaling filters cannot expand");
  }

  // The effect gives the exact shape, which then depends on no setting and no maths library.
  void create(Context& ctx, std::string_view key) const {
    // The usual formulas give a little more than the rate asked for, and far more above a quarter.
    // A Redis primary's filter is rebuilt as it is.
    constexpr double kMostError = 0.25;
    const double margin = ctx.is_replayed() ? 1 : 0.75;
    const bool scales = !is_asked_not_to_scale_ && expansion_ > 0;
    const double error = margin * std::min(error_, kMostError) / (scales ? 2 : 1);
    const auto shape = Bloom::Shape::fitting(capacity_, error);
    if (!shape || shape->bytes > ctx.max_string_bytes())
      throw CommandError("ERR could not create filter: it would exceed proto-max-bulk-len");
    auto filter = std::make_unique<Bloom>(scales ? std::optional(expansion_) : std::nullopt);
    filter->add_layer(*shape);
    const std::string header = storage::header_of(*filter);
    ctx.put(key, std::move(filter), std::nullopt);
    ctx.changed("", key);
    ctx.effect({"BF.LOADCHUNK", key, "1", header});
  }

 private:
  double error_;
  std::uint64_t capacity_;
  std::uint64_t expansion_;
  bool is_asked_to_expand_ = false;
  bool is_asked_not_to_scale_ = false;
};

void bf_reserve(Context& ctx, Args args) {
  FilterPlan plan(ctx.settings);
  plan.set_error(args[1]);
  plan.set_capacity(args[2]);
  for (Options options(args.subspan(3)); !options.done();) {
    if (!plan.take_scaling(options)) throw syntax_error();
  }
  plan.check(ctx);
  if (ctx.find<Bloom>(args[0]) != nullptr) return ctx.fail(CommandError("ERR item exists"));
  if (!ctx.has_failed()) plan.create(ctx, args[0]);
  ctx.reply.ok();
}

const char* refusal_for(Bloom::Added outcome) {
  switch (outcome) {
    case Bloom::Added::full:
      return "ERR non scaling filter is full";
    case Bloom::Added::too_large:
      return "ERR the filter is full: it may have 1000 sub-filters, and proto-max-bulk-len bytes";
    case Bloom::Added::no_memory:
      return protocol::kAllocationFailed;
    default:
      return nullptr;
  }
}

// Tells `answer` what has become of each item.
void add_to_filter(Context& ctx, std::string_view key, Args items, const FilterPlan& plan,
                   absl::FunctionRef<void(Bloom::Added)> answer) {
  if (ctx.find<Bloom>(key) == nullptr) {
    if (ctx.has_failed()) return;
    plan.create(ctx, key);
  }
  absl::InlinedVector<std::string_view, 4> effect{"BF.MADD", key};
  auto filter = ctx.edit<Bloom>(key);
  for (const std::string_view item : items) {
    const Bloom::Added outcome = filter.add(item, ctx.max_string_bytes());
    // Going on would make this server's filter deny an item that its primary's has.
    if (outcome == Bloom::Added::no_memory && ctx.is_replayed()) throw std::bad_alloc();
    if (outcome == Bloom::Added::yes) effect.push_back(item);
    answer(outcome);
  }
  if (effect.size() == 2) return;
  ctx.changed("", key);
  ctx.effect(Args(effect));
}

void add_all_to_filter(Context& ctx, std::string_view key, Args items, const FilterPlan& plan) {
  ctx.reply.array(items.size());
  add_to_filter(ctx, key, items, plan, [&](Bloom::Added outcome) {
    const char* refusal = refusal_for(outcome);
    refusal != nullptr ? ctx.reply.error(refusal) : ctx.reply.boolean(outcome == Bloom::Added::yes);
  });
}

void bf_add(Context& ctx, Args args) {
  add_to_filter(ctx, args[0], args.subspan(1), FilterPlan(ctx.settings), [&](Bloom::Added outcome) {
    const char* refusal = refusal_for(outcome);
    refusal != nullptr ? ctx.fail(CommandError(refusal))
                       : ctx.reply.boolean(outcome == Bloom::Added::yes);
  });
}

void bf_madd(Context& ctx, Args args) {
  add_all_to_filter(ctx, args[0], args.subspan(1), FilterPlan(ctx.settings));
}

void bf_insert(Context& ctx, Args args) {
  FilterPlan plan(ctx.settings);
  bool is_sized = false;
  bool must_exist = false;
  Options options(args.subspan(1));
  while (!options.take("ITEMS", 1)) {
    if (options.flag("CAPACITY", is_sized)) {
      plan.set_capacity(options.next());
    } else if (options.flag("ERROR", is_sized)) {
      plan.set_error(options.next());
    } else if (!options.flag("NOCREATE", must_exist) && !plan.take_scaling(options)) {
      throw syntax_error();
    }
  }
  plan.check(ctx);
  if (must_exist && is_sized && !ctx.is_replayed())
    throw CommandError("ERR NOCREATE cannot be used together with CAPACITY or ERROR");
  if (must_exist && ctx.find<Bloom>(args[0]) == nullptr) return ctx.fail(filter_not_found());
  add_all_to_filter(ctx, args[0], options.rest(), plan);
}

void reply_whether_in_filter(Context& ctx, Args args) {
  const auto* filter = ctx.find<Bloom>(args[0]);
  for (const std::string_view item : args.subspan(1))
    ctx.reply.boolean(filter != nullptr && filter->contains(item));
}

void bf_mexists(Context& ctx, Args args) {
  ctx.reply.array(args.size() - 1);
  reply_whether_in_filter(ctx, args);
}

void bf_card(Context& ctx, Args args) {
  const auto* filter = ctx.find<Bloom>(args[0]);
  ctx.reply.count(filter != nullptr ? filter->total(&Bloom::Shape::items) : 0);
}

void bf_info(Context& ctx, Args args) {
  if (args.size() > 2) throw protocol::wrong_arity(ctx.command.name);
  const auto* filter = ctx.find<Bloom>(args[0]);
  if (filter == nullptr) return ctx.fail(filter_not_found());
  struct Figure {
    std::string_view option;
    std::string_view name;
    std::optional<std::uint64_t> value;
  };
  const Figure figures[] = {
      {"CAPACITY", "Capacity", filter->total(&Bloom::Shape::capacity)},
      {"SIZE", "Size", filter->bytes()},
      {"FILTERS", "Number of filters", filter->layers().size()},
      {"ITEMS", "Number of items inserted", filter->total(&Bloom::Shape::items)},
      {"EXPANSION", "Expansion rate", filter->expansion()},
  };
  const bool is_one = args.size() == 2;
  const auto is_asked = [&](const Figure& figure) {
    return !is_one || protocol::equals_ignoring_case(args[1], figure.option);
  };
  if (std::ranges::none_of(figures, is_asked)) throw CommandError("ERR Invalid information value");
  const bool has_names = !is_one || ctx.reply.version() == protocol::Version::resp3;
  has_names ? ctx.reply.map(is_one ? 1 : std::size(figures)) : ctx.reply.array(1);
  for (const Figure& figure : figures) {
    if (!is_asked(figure)) continue;
    if (has_names) ctx.reply.status(figure.name);
    figure.value ? ctx.reply.count(*figure.value) : ctx.reply.null();
  }
}

// An iterator is 1 more than the number of bytes of bits that come before it.
void bf_scandump(Context& ctx, Args args) {
  constexpr std::size_t kChunkBytes = 1 << 20;  // the least that proto-max-bulk-len can be
  const std::size_t iterator = to_count(args[1], "ERR invalid iterator");
  const auto* filter = ctx.find<Bloom>(args[0]);
  if (filter == nullptr) return ctx.fail(filter_not_found());
  const auto reply = [&](std::size_t next, std::string_view chunk) {
    ctx.reply.array(2);
    ctx.reply.count(next);
    ctx.reply.bulk(chunk);
  };
  if (iterator == 0) return reply(1, storage::header_of(*filter));
  std::size_t offset = iterator - 1;
  for (const Bloom::Layer& layer : filter->layers()) {
    if (offset < layer.shape.bytes) {
      const std::string_view chunk = layer.bits->text().substr(offset, kChunkBytes);
      return reply(iterator + chunk.size(), chunk);
    }
    offset -= layer.shape.bytes;
  }
  reply(0, "");
}

std::unique_ptr<Bloom> filter_from_header(const Context& ctx, std::string_view header) {
  try {
    return storage::bloom_from_header(header, ctx.max_string_bytes());
  } catch (const storage::FormatError& error) {
    throw CommandError(fmt::format("ERR received bad data: {}", error.what()));
  }
}

void bf_loadchunk(Context& ctx, Args args) {
  const std::size_t end = to_count(args[1], "ERR invalid iterator", 1) - 1;
  const std::string_view chunk = args[2];
  const auto* filter = ctx.find<Bloom>(args[0]);
  if (ctx.has_failed()) return;
  if (end == 0) {
    if (filter != nullptr) return ctx.fail(CommandError("ERR item exists"));
    ctx.put(args[0], filter_from_header(ctx, chunk), std::nullopt);
  } else {
    if (filter == nullptr) return ctx.fail(filter_not_found());
    if (chunk.size() > end || end > filter->total(&Bloom::Shape::bytes))
      return ctx.fail(CommandError("ERR invalid offset - the chunk lies outside the filter"));
    ctx.edit<Bloom>(args[0]).write(end - chunk.size(), chunk);
  }
  ctx.changed("", args[0]);
  ctx.reply.ok();
}

}  // namespace

void add_bloom_commands(CommandTable& table) {
  constexpr Flags kAdds = kWrite | kDenyOom;
  constexpr KeySpec kRead = key(1, kRO | kAccess);
  constexpr KeySpec kGrown = key(1, kRW | kInsert);
  // clang-format off
  table.add(Group::bloom, {
      {"bf.reserve", bf_reserve, -4, kAdds | kFast, {kGrown}, "8.0.0",
       "key error_rate capacity [EXPANSION expansion] [NONSCALING]", "Create a Bloom filter."},
      {"bf.add", bf_add, 3, kAdds, {kGrown}, "8.0.0",
       "key item", "Add an item to a Bloom filter."},
      {"bf.madd", bf_madd, -3, kAdds, {kGrown}, "8.0.0",
       "key item [item ...]", "Add items to a Bloom filter."},
      {"bf.insert", bf_insert, -4, kAdds, {kGrown}, "8.0.0",
       "key [CAPACITY capacity] [ERROR error] [EXPANSION expansion] [NOCREATE] [NONSCALING] "
       "ITEMS item [item ...]", "Add items to a Bloom filter, and say how to create it."},
      {"bf.exists", reply_whether_in_filter, 3, kReadOnly, {kRead}, "8.0.0",
       "key item", "Ask whether an item may be in a Bloom filter."},
      {"bf.mexists", bf_mexists, -3, kReadOnly, {kRead}, "8.0.0",
       "key item [item ...]", "Ask whether each item may be in a Bloom filter."},
      {"bf.card", bf_card, 2, kReadOnly | kFast, {kRead}, "8.0.0",
       "key", "Count the items that were added to a Bloom filter."},
      {"bf.info", bf_info, -2, kReadOnly | kFast, {kRead}, "8.0.0",
       "key [CAPACITY|SIZE|FILTERS|ITEMS|EXPANSION]", "Describe a Bloom filter."},
      {"bf.scandump", bf_scandump, 3, kReadOnly, {kRead}, "8.0.0",
       "key iterator", "Get a Bloom filter in chunks, for BF.LOADCHUNK."},
      {"bf.loadchunk", bf_loadchunk, 4, kAdds, {key(1, kRW | kUpdate)}, "8.0.0",
       "key iterator data", "Restore a chunk that BF.SCANDUMP gave."},
  });
  // clang-format on
}

}  // namespace cairn::server
