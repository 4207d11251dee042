// SLOWLOG, COMMANDLOG, LATENCY and MONITOR.
#include <fmt/core.h>

#include "server/clients/sessions/monitoring.hpp"
#include "server/clients/sessions/session.hpp"
#include "server/commands/admin/admin_commands.hpp"
#include "server/execution/admin_context.hpp"
#include "server/execution/executor.hpp"
#include "server/table/arguments.hpp"
#include "server/table/command_table.hpp"

namespace cairn::server {
namespace {

void monitor(Monitoring& monitoring, AdminContext& ctx, Args /*args*/) {
  if (ctx.is_nested()) throw CommandError("ERR MONITOR isn't allowed for DENY BLOCKING client");
  if (ctx.session.role != Session::Role::normal) return;
  monitoring.monitors.add(ctx.session);
  ctx.reply.ok();
}

std::size_t to_entry_count(std::string_view text) {
  return to_count(text, "ERR count should be greater than or equal to -1", -1);
}

void write_entries(protocol::Reply& reply, const std::vector<CommandLog::Entry>& entries) {
  reply.array(entries.size());
  for (const CommandLog::Entry& entry : entries) {
    reply.array(6);
    reply.count(entry.id);
    reply.integer(entry.time);
    reply.count(entry.amount);
    reply.bulks(entry.request);
    reply.bulk(entry.address);
    reply.bulk(entry.name);
  }
}

void slowlog_get(Monitoring& monitoring, AdminContext& ctx, Args args) {
  if (args.size() > 1) throw ctx.bad_subcommand();
  write_entries(ctx.reply, monitoring.slow_log.latest(args.empty() ? 10 : to_entry_count(args[0])));
}

void slowlog_len(Monitoring& monitoring, AdminContext& ctx, Args /*args*/) {
  ctx.reply.count(monitoring.slow_log.size());
}

void slowlog_reset(Monitoring& monitoring, AdminContext& ctx, Args /*args*/) {
  monitoring.slow_log.clear();
  ctx.reply.ok();
}

CommandLog& log_named(Monitoring& monitoring, std::string_view type) {
  if (protocol::equals_ignoring_case(type, "slow")) return monitoring.slow_log;
  if (protocol::equals_ignoring_case(type, "large-request")) return monitoring.large_requests;
  if (protocol::equals_ignoring_case(type, "large-reply")) return monitoring.large_replies;
  throw CommandError("ERR type should be one of the following: slow, large-request, large-reply");
}

void commandlog_get(Monitoring& monitoring, AdminContext& ctx, Args args) {
  const std::size_t count = to_entry_count(args[0]);
  write_entries(ctx.reply, log_named(monitoring, args[1]).latest(count));
}

void commandlog_len(Monitoring& monitoring, AdminContext& ctx, Args args) {
  ctx.reply.count(log_named(monitoring, args[0]).size());
}

void commandlog_reset(Monitoring& monitoring, AdminContext& ctx, Args args) {
  log_named(monitoring, args[0]).clear();
  ctx.reply.ok();
}

void latency_latest(Monitoring& monitoring, AdminContext& ctx, Args /*args*/) {
  const auto events = monitoring.latency.all();
  ctx.reply.array(events.size());
  for (const auto& [name, history] : events) {
    ctx.reply.array(4);
    ctx.reply.field(name, history.samples.back().time);
    ctx.reply.integer(history.samples.back().milliseconds);
    ctx.reply.integer(history.worst);
  }
}

void latency_history(Monitoring& monitoring, AdminContext& ctx, Args args) {
  const auto samples = monitoring.latency.all()[args[0]].samples;
  ctx.reply.array(samples.size());
  for (const auto& [time, milliseconds] : samples) {
    ctx.reply.array(2);
    ctx.reply.integer(time);
    ctx.reply.integer(milliseconds);
  }
}

void latency_reset(Monitoring& monitoring, AdminContext& ctx, Args names) {
  std::size_t forgotten = 0;
  for (const auto& [name, history] : monitoring.latency.all()) {
    if (names.empty() || std::ranges::count(names, name) != 0)
      forgotten += monitoring.latency.forget(name);
  }
  ctx.reply.count(forgotten);
}

void latency_graph(Monitoring& monitoring, AdminContext& ctx, Args args) {
  constexpr std::int64_t kWidth = 60;
  const auto [samples, worst] = monitoring.latency.all()[args[0]];
  if (samples.empty())
    throw CommandError(fmt::format("ERR No samples available for event '{:.128}'", args[0]));
  const auto [low, high] = std::ranges::minmax(samples, {}, &LatencyEvents::Sample::milliseconds);
  std::string text = fmt::format("{} - high {} ms, low {} ms (all time high {} ms)\n", args[0],
                                 high.milliseconds, low.milliseconds, worst);
  for (const auto& [time, milliseconds] : samples) {
    text += fmt::format("{:>6} s ago {:>6} ms {}\n", std::time(nullptr) - time, milliseconds,
                        std::string(kWidth * milliseconds / high.milliseconds, '#'));
  }
  ctx.reply.verbatim(text);
}

void latency_doctor(Monitoring& monitoring, AdminContext& ctx, Args /*args*/) {
  std::string text;
  for (const auto& [name, history] : monitoring.latency.all()) {
    text += fmt::format("{}: {} latency spikes, the worst of {} ms.\n", name,
                        history.samples.size(), history.worst);
  }
  if (!text.empty()) return ctx.reply.verbatim(text + "SLOWLOG GET names the slow commands.\n");
  ctx.reply.verbatim(
      ctx.settings.latency_monitor_threshold.count() != 0
          ? "No latency spike has been seen.\n"
          : "Latency monitoring is disabled. Set latency-monitor-threshold to enable it.\n");
}

void write_histogram(protocol::Reply& reply, const CommandStats& stats) {
  reply.map(2);
  reply.field("calls", stats.calls());
  reply.bulk("histogram_usec");
  const protocol::Reply::Mark start = reply.mark();
  std::size_t steps = 0;
  for (std::uint64_t bound = 1, seen = 0; seen < stats.calls(); bound *= 2) {
    const std::uint64_t below = stats.calls_below(static_cast<double>(bound));
    if (std::exchange(seen, below) == below) continue;
    reply.count(bound);
    reply.count(below);
    ++steps;
  }
  reply.insert_header(start, &protocol::Reply::map, steps);
}

void latency_histogram(const Statistics& statistics, AdminContext& ctx, Args names) {
  auto commands = statistics.commands();
  std::erase_if(commands, [&](const auto& each) {
    const std::string_view name = each.first;
    const std::array ways{name, name.substr(0, name.find('|'))};
    const bool is_wanted =
        names.empty() ||
        std::ranges::find_first_of(names, ways, protocol::equals_ignoring_case) != names.end();
    return !is_wanted || each.second.calls() == 0;
  });
  ctx.reply.map(commands.size());
  for (const auto& [name, stats] : commands) {
    ctx.reply.bulk(name);
    write_histogram(ctx.reply, stats);
  }
}

}  // namespace

void add_monitoring_commands(CommandTable& table, Monitoring& monitoring,
                             const Statistics& statistics) {
  const auto with = [&](auto run) { return std::bind_front(run, std::ref(monitoring)); };
  constexpr Flags kSlowlog = kAdmin | kLoading | kStale;
  constexpr Flags kOther = kSlowlog | kNoScript;
  // clang-format off
  table.add<AdminContext>(Group::server, {
      {"monitor", with(monitor), 1, kOther | kNoWorkspace, {}, "1.0.0",
       "", "See every client's commands as they run."},
      {"slowlog", nullptr, -2, 0, {}, "2.2.12",
       "", "Inspect the commands that were slow."},
      {"slowlog|get", with(slowlog_get), -2, kSlowlog, {}, "2.2.12",
       "[count]", "Get the latest ones."},
      {"slowlog|len", with(slowlog_len), 2, kSlowlog, {}, "2.2.12",
       "", "Count them."},
      {"slowlog|reset", with(slowlog_reset), 2, kSlowlog, {}, "2.2.12",
       "", "Forget them."},
      {"commandlog", nullptr, -2, 0, {}, "8.1.0",
       "", "Inspect the commands that were slow, or had a large request or reply."},
      {"commandlog|get", with(commandlog_get), 4, kSlowlog, {}, "8.1.0",
       "count SLOW|LARGE-REQUEST|LARGE-REPLY", "Get the latest ones of a kind."},
      {"commandlog|len", with(commandlog_len), 3, kSlowlog, {}, "8.1.0",
       "SLOW|LARGE-REQUEST|LARGE-REPLY", "Count those of a kind."},
      {"commandlog|reset", with(commandlog_reset), 3, kSlowlog, {}, "8.1.0",
       "SLOW|LARGE-REQUEST|LARGE-REPLY", "Forget those of a kind."},
      {"latency", nullptr, -2, 0, {}, "2.8.13",
       "", "Inspect how long things take."},
      {"latency|latest", with(latency_latest), 2, kOther, {}, "2.8.13",
       "", "Get the last and the worst spike of each event."},
      {"latency|history", with(latency_history), 3, kOther, {}, "2.8.13",
       "event", "Get an event's spikes."},
      {"latency|graph", with(latency_graph), 3, kOther, {}, "2.8.13",
       "event", "Draw an event's spikes."},
      {"latency|doctor", with(latency_doctor), 2, kOther, {}, "2.8.13",
       "", "Sum up the spikes in words."},
      {"latency|reset", with(latency_reset), -2, kOther, {}, "2.8.13",
       "[event [event ...]]", "Forget the spikes of some events, or of all."},
      {"latency|histogram", std::bind_front(latency_histogram, std::cref(statistics)), -2, kOther,
       {}, "7.0.0", "[command [command ...]]", "Get how many calls of commands took up to each time."},
  });
  // clang-format on
}

}  // namespace cairn::server
