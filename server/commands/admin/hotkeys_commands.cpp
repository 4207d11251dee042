#include <chrono>
#include <functional>
#include <limits>

#include <fmt/core.h>

#include "server/clients/sessions/hot_keys.hpp"
#include "server/commands/admin/admin_commands.hpp"
#include "server/table/arguments.hpp"
#include "server/table/command_table.hpp"
#include "server/table/context.hpp"

namespace cairn::server {
namespace {

void take_metrics(Options& options, HotKeys::Plan& plan) {
  if (!options.take("METRICS", 1)) throw CommandError("ERR METRICS parameter is required");
  const std::int64_t count =
      to_integer_between(options.next(), 1, 2, "ERR METRICS count must be > 0 and <= 2");
  if (std::ssize(options.rest()) < count)
    throw CommandError("ERR METRICS count does not match number of metric types provided");
  for (std::int64_t i = 0; i < count; ++i) {
    const std::string name = protocol::to_upper(options.next());
    if (name != "CPU" && name != "NET") continue;  // as Redis does, for metrics yet to come
    if (std::exchange(name == "CPU" ? plan.by_time : plan.by_bytes, true))
      throw CommandError(fmt::format("ERR METRICS {} defined more than once!", name));
  }
  if (!plan.by_time && !plan.by_bytes)
    throw CommandError("ERR METRICS no valid metrics passed. Supported: CPU|NET");
}

HotKeys::Plan to_plan(const Context& ctx, Args args) {
  HotKeys::Plan plan;
  Options options(args);
  take_metrics(options, plan);
  while (!options.done()) {
    if (options.take("COUNT", 1)) {
      plan.count = to_integer_between(options.next(), 1, 64, "ERR COUNT must be between 1 and 64");
    } else if (options.take("DURATION", 1)) {
      plan.duration.emplace(to_integer_between(options.next(), 1, 1'000'000,
                                               "ERR DURATION must be between 1 and 1000000"));
    } else if (options.take("SAMPLE", 1)) {
      plan.sample_ratio = to_integer_between(options.next(), 1, std::numeric_limits<int>::max(),
                                             "ERR SAMPLE ratio must be positive");
    } else if (options.take("SLOTS", 1)) {
      throw CommandError(ctx.settings.cluster.enabled
                             ? "ERR HOTKEYS cannot be narrowed to SLOTS"
                             : "ERR SLOTS parameter cannot be used in non-cluster mode");
    } else {
      throw syntax_error();
    }
  }
  return plan;
}

void hotkeys_start(HotKeys& hot_keys, Context& ctx, Args args) {
  if (!hot_keys.start(to_plan(ctx, args)))
    throw CommandError("ERR hotkey tracking session already in progress");
  ctx.reply.ok();
}

void hotkeys_stop(HotKeys& hot_keys, Context& ctx, Args /*args*/) {
  hot_keys.stop() ? ctx.reply.ok() : ctx.reply.null();
}

void hotkeys_reset(HotKeys& hot_keys, Context& ctx, Args /*args*/) {
  if (!hot_keys.reset())
    throw CommandError("ERR hotkey tracking session in progress, stop tracking first");
  ctx.reply.ok();
}

void write_ranking(protocol::Reply& reply, std::string_view title,
                   const HeaviestKeys::Ranking& ranking, std::uint64_t unit) {
  reply.bulk(title);
  reply.array(2 * ranking.size());
  for (const auto& [key, weight] : ranking) reply.field(key, weight / unit);
}

void write_findings(protocol::Reply& reply, const HotKeys::Findings& found) {
  constexpr std::uint64_t kMicrosecond = 1000;
  constexpr std::int64_t kLastSlot = 16383;
  const HotKeys::Plan& plan = found.plan;
  reply.map(7 + (plan.by_time ? 3 : 0) + (plan.by_bytes ? 2 : 0));
  reply.field("tracking-active", found.is_active ? 1 : 0);
  reply.field("sample-ratio", plan.sample_ratio);
  reply.bulk("selected-slots");
  reply.array(1);
  reply.array(2);
  reply.integer(0);
  reply.integer(kLastSlot);
  reply.field("all-commands-all-slots-us", found.all.nanoseconds / kMicrosecond);
  reply.field("net-bytes-all-commands-all-slots", found.all.bytes);
  reply.field("collection-start-time-unix-ms",
              found.started.time_since_epoch() / std::chrono::milliseconds(1));
  reply.field("collection-duration-ms", found.length.count());
  if (plan.by_time) {
    reply.field("total-cpu-time-user-ms", found.cpu.user.count());
    reply.field("total-cpu-time-sys-ms", found.cpu.system.count());
  }
  if (plan.by_bytes) reply.field("total-net-bytes", found.sampled_bytes);
  if (plan.by_time) write_ranking(reply, "by-cpu-time-us", found.by_nanoseconds, kMicrosecond);
  if (plan.by_bytes) write_ranking(reply, "by-net-bytes", found.by_bytes, 1);
}

void hotkeys_get(HotKeys& hot_keys, Context& ctx, Args /*args*/) {
  const auto found = hot_keys.findings();
  if (!found) return ctx.reply.null();
  ctx.reply.array(1);  // a cluster's proxy would give one for each server
  write_findings(ctx.reply, *found);
}

}  // namespace

void add_hotkeys_commands(CommandTable& table, HotKeys& hot_keys) {
  const auto with = [&](auto run) { return std::bind_front(run, std::ref(hot_keys)); };
  constexpr Flags kFlags = kAdmin | kNoScript;
  // clang-format off
  table.add(Group::server, {
      {"hotkeys", nullptr, -2, 0, {}, "8.6.0",
       "", "Find the keys that take the most time or network traffic."},
      {"hotkeys|start", with(hotkeys_start), -2, kFlags, {}, "8.6.0",
       "METRICS count [CPU] [NET] [COUNT count] [DURATION seconds] [SAMPLE ratio]",
       "Start measuring what each key takes."},
      {"hotkeys|stop", with(hotkeys_stop), 2, kFlags, {}, "8.6.0",
       "", "Stop measuring, and keep the results."},
      {"hotkeys|get", with(hotkeys_get), 2, kFlags, {}, "8.6.0",
       "", "Get the results so far."},
      {"hotkeys|reset", with(hotkeys_reset), 2, kFlags, {}, "8.6.0",
       "", "Forget the results."},
  });
  // clang-format on
}

}  // namespace cairn::server
