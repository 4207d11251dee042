#include <cmath>
#include <string>

#include <fmt/core.h>

#include "server/commands/data/data_commands.hpp"
#include "server/table/command_table.hpp"
#include "server/table/context.hpp"
#include "storage/types/hyperloglog.hpp"

namespace cairn::server {
namespace {

namespace hll = storage::hll;
using storage::Record;

CommandError corrupt() {
  return CommandError{"INVALIDOBJ Corrupted HLL object detected"};
}

const Record* find_sketch(Context& ctx, std::string_view key) {
  const Record* record = ctx.find(key, storage::String::kType);
  if (record != nullptr && !hll::is_sketch(record->text())) {
    ctx.fail(CommandError("WRONGTYPE Key is not a valid HyperLogLog string value."));
    return nullptr;
  }
  return record;
}

// A working copy of a HyperLogLog, since a sparse one may prove corrupt halfway through a command.
class SketchCopy {
 public:
  SketchCopy(Context& ctx, const Record* found)
      : ctx_(ctx),
        found_(found),
        sketch_(found != nullptr ? std::string(found->text()) : hll::empty_sketch()) {}

  bool record(hll::Observation seen) {
    const hll::Outcome outcome = hll::record(sketch_, seen, ctx_.settings.hll_sparse_max_bytes);
    if (outcome == hll::Outcome::corrupt) throw corrupt();
    return outcome == hll::Outcome::raised;
  }

  void make_dense() {
    if (!hll::make_dense(sketch_)) throw corrupt();
  }

  void store(std::string_view key) {
    hll::mark_count_stale(sketch_);
    found_ != nullptr ? ctx_.replace_text(key, *found_, sketch_)
                      : ctx_.set_string(key, sketch_, std::nullopt);
  }

 private:
  Context& ctx_;
  const Record* found_;
  std::string sketch_;
};

void pfadd(Context& ctx, Args args) {
  const Record* found = find_sketch(ctx, args[0]);
  bool changed = found == nullptr;
  if (found != nullptr && hll::is_dense(found->text())) {
    auto sketch = ctx.edit_string(args[0], 0);
    for (const std::string_view element : args.subspan(1)) {
      changed = hll::record_in_dense(sketch, hll::observe(element)) || changed;
    }
  } else {
    SketchCopy working_copy(ctx, found);
    for (const std::string_view element : args.subspan(1)) {
      changed = working_copy.record(hll::observe(element)) || changed;
    }
    if (changed) working_copy.store(args[0]);
  }
  if (changed) ctx.changed("pfadd", args[0]);
  ctx.reply.integer(changed ? 1 : 0);
}

struct Union {
  void add(const Record* sketch) {
    if (sketch == nullptr) return;
    if (!hll::merge_into(registers, sketch->text())) throw corrupt();
    any_dense = any_dense || hll::is_dense(sketch->text());
  }

  hll::Registers registers{};
  bool any_dense = false;
};

void pfcount(Context& ctx, Args args) {
  if (args.size() == 1) {
    const Record* sketch = find_sketch(ctx, args[0]);
    const auto count = sketch != nullptr ? hll::count(sketch->text()) : 0;
    if (!count) throw corrupt();
    return ctx.reply.count(*count);
  }
  Union all;
  for (const std::string_view key : args) all.add(find_sketch(ctx, key));
  if (ctx.has_failed()) return;
  ctx.reply.count(hll::estimate(all.registers));
}

void pfmerge(Context& ctx, Args args) {
  Union all;
  for (const std::string_view key : args) all.add(find_sketch(ctx, key));
  if (ctx.has_failed()) return;
  SketchCopy working_copy(ctx, find_sketch(ctx, args[0]));
  if (all.any_dense) working_copy.make_dense();
  hll::for_each_raised(all.registers, [&](hll::Observation seen) { working_copy.record(seen); });
  working_copy.store(args[0]);
  ctx.changed("pfadd", args[0]);
  ctx.reply.ok();
}

// Returns whether the sketch was sparse.
bool store_as_dense(Context& ctx, std::string_view key, const Record& found) {
  if (hll::is_dense(found.text())) return false;
  std::string sketch(found.text());
  if (!hll::make_dense(sketch)) throw corrupt();
  ctx.replace_text(key, found, sketch);
  ctx.changed("", key);
  return true;
}

void pfdebug(Context& ctx, Args args) {
  const Record* found = find_sketch(ctx, args[1]);
  if (found == nullptr) throw CommandError("ERR The specified key does not exist");
  const bool is_dense = hll::is_dense(found->text());
  Options subcommand(args);
  if (subcommand.take("ENCODING")) return ctx.reply.status(is_dense ? "dense" : "sparse");
  if (subcommand.take("TODENSE"))
    return ctx.reply.integer(store_as_dense(ctx, args[1], *found) ? 1 : 0);
  if (subcommand.take("DECODE")) {
    if (is_dense) throw CommandError("ERR HLL encoding is not sparse");
    return ctx.reply.bulk(hll::describe_runs(found->text()));
  }
  if (!subcommand.take("GETREG"))
    throw CommandError(fmt::format("ERR Unknown PFDEBUG subcommand '{:.128}'", args[0]));
  Union all;
  all.add(found);
  ctx.reply.array(all.registers.size());
  for (const std::uint8_t rank : all.registers) ctx.reply.integer(rank);
  store_as_dense(ctx, args[1], *found);
}

// Counts known elements through the sparse and the dense form, and checks the estimates.
void pfselftest(Context& ctx, Args /*args*/) {
  constexpr double kAllowedError = 0.05;  // six standard errors
  std::string sketch = hll::empty_sketch();
  std::uint64_t added = 0;
  for (const std::uint64_t goal : {100, 1000, 10'000, 100'000}) {
    for (; added < goal; ++added)
      hll::record(sketch, hll::observe(std::to_string(added)), ctx.settings.hll_sparse_max_bytes);
    hll::Registers registers{};
    const std::uint64_t found = hll::merge_into(registers, sketch) ? hll::estimate(registers) : 0;
    if (std::abs((static_cast<double>(found) / static_cast<double>(goal)) - 1) > kAllowedError)
      throw CommandError(fmt::format("TESTFAILED {} elements were counted as {}", goal, found));
  }
  ctx.reply.ok();
}

}  // namespace

void add_hyperloglog_commands(CommandTable& table) {
  // clang-format off
  table.add(Group::hyperloglog, {
      {"pfadd", pfadd, -2, kWrite | kDenyOom | kFast, {key(1, kRW | kInsert)}, "2.8.9",
       "key [element ...]", "Add elements to a HyperLogLog."},
      {"pfcount", pfcount, -2, kReadOnly, {keys(1, -1, kRW | kAccess)}, "2.8.9",
       "key [key ...]", "Estimate how many distinct elements the HyperLogLogs have seen."},
      {"pfmerge", pfmerge, -2, kWrite | kDenyOom,
       {key(1, kRW | kAccess | kInsert), keys(2, -1, kRO | kAccess)}, "2.8.9",
       "destkey [sourcekey ...]", "Merge HyperLogLogs into one."},
      {"pfdebug", pfdebug, 3, kWrite | kDenyOom | kAdmin | kYieldsToPlugins,
       {key(2, kRW | kAccess)}, "2.8.9",
       "GETREG|DECODE|ENCODING|TODENSE key", "Inspect a HyperLogLog, or make it dense."},
      {"pfselftest", pfselftest, 1, kAdmin | kYieldsToPlugins, {}, "2.8.9",
       "", "Check that HyperLogLogs count accurately."},
  });
  // clang-format on
}

}  // namespace cairn::server
