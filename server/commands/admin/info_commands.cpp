// INFO and MEMORY.
#include <fmt/core.h>

#include "server/commands/admin/admin_commands.hpp"
#include "server/services/monitoring/info.hpp"
#include "server/table/arguments.hpp"
#include "server/table/command_table.hpp"
#include "server/table/context.hpp"
#include "storage/pages.hpp"

namespace cairn::server {
namespace {

void info(const Info& source, Context& ctx, Args sections) {
  ctx.reply.verbatim(source.text(sections));
}

void memory_usage(Context& ctx, Args args) {
  constexpr std::size_t kShareOfTable = 12;
  // SAMPLES is accepted and ignored, since every value knows its size.
  for (Options options(args.subspan(1)); !options.done();) {
    if (!options.take("SAMPLES", 1) || to_integer(options.next()) < 0) throw syntax_error();
  }
  const storage::Record* record = ctx.peek(args[0]);
  record != nullptr ? ctx.reply.count(record->bytes() + kShareOfTable) : ctx.reply.null();
}

void memory_stats(const Info& source, Context& ctx, Args /*args*/) {
  const MemoryUse memory = source.memory();
  const std::size_t grown = std::max(memory.used, memory.startup + 1) - memory.startup;
  const std::pair<std::string_view, std::size_t> sizes[] = {
      {"peak.allocated", memory.peak},
      {"total.allocated", memory.used},
      {"startup.allocated", memory.startup},
      {"replication.backlog", memory.backlog},
      {"clients.slaves", memory.replicas},
      {"clients.normal", memory.clients},
      {"aof.buffer", memory.log},
      {"lua.caches", memory.scripts},
      {"workspaces", memory.workspaces},
      {"overhead.hashtables", memory.tables},
      {"overhead.total", memory.overhead()},
      {"keys.count", memory.keys},
      {"keys.bytes-per-key", memory.keys == 0 ? 0 : grown / memory.keys},
      {"dataset.bytes", memory.dataset()},
      {"fragmentation.bytes", memory.resident - memory.used}};
  const std::pair<std::string_view, double> ratios[] = {
      {"dataset.percentage", 100.0 * memory.dataset() / grown},
      {"peak.percentage", 100.0 * memory.used / memory.peak},
      {"fragmentation", memory.fragmentation()}};
  ctx.reply.map(std::size(sizes) + std::size(ratios));
  for (const auto& [name, size] : sizes) ctx.reply.field(name, size);
  for (const auto& [name, ratio] : ratios) {
    ctx.reply.bulk(name);
    ctx.reply_real(ratio);
  }
}

void memory_doctor(const Info& source, Context& ctx, Args /*args*/) {
  constexpr std::size_t kWorthSaying = 32 << 20;
  const MemoryUse memory = source.memory();
  std::string text;
  const auto mention = [&](std::size_t bytes, std::string_view what) {
    if (bytes > std::max(kWorthSaying, memory.used / 4))
      text += fmt::format("{} MB {}\n", bytes >> 20, what);
  };
  mention(std::max(memory.resident, memory.used) - memory.used,
          "are resident but not in use. Keys have gone from among others, and activedefrag "
          "closes the gaps.");
  mention(memory.clients + memory.replicas, "are in the buffers of clients. See CLIENT LIST.");
  mention(memory.workspaces, "are pending in TXNs and scopes. See SCOPE LIST.");
  mention(memory.scripts, "are held by Lua scripts. SCRIPT FLUSH frees them.");
  ctx.reply.verbatim(text.empty() ? "Nothing about the use of memory stands out.\n" : text);
}

void memory_malloc_stats(Context& ctx, Args /*args*/) {
  ctx.reply.verbatim("Stats not supported for the current allocator");
}

void memory_purge(Context& ctx, Args /*args*/) {
  ctx.leave_event_loop();
  heap::ask_all_to_release();
  heap::release_if_shrunk();
  ctx.reply.ok();
}

}  // namespace

void add_info_commands(CommandTable& table, const Info& source) {
  const auto from_info = [&](auto run) { return std::bind_front(run, std::cref(source)); };
  // clang-format off
  table.add(Group::server, {
      {"info", from_info(info), -1, kLoading | kStale | kAclDangerous, {}, "1.0.0",
       "[section [section ...]]", "Get facts and counts about the server."},
      {"memory", nullptr, -2, 0, {}, "4.0.0",
       "", "Inspect the use of memory."},
      {"memory|usage", memory_usage, -3, kReadOnly, {key(2, kRO)}, "4.0.0",
       "key [SAMPLES count]", "Estimate the bytes that a key takes."},
      {"memory|stats", from_info(memory_stats), 2, 0, {}, "4.0.0",
       "", "Get where the memory goes."},
      {"memory|doctor", from_info(memory_doctor), 2, 0, {}, "4.0.0",
       "", "Say in words what takes much memory, other than keys."},
      {"memory|malloc-stats", memory_malloc_stats, 2, 0, {}, "4.0.0",
       "", "Say that the allocator gives no figures."},
      {"memory|purge", memory_purge, 2, 0, {}, "4.0.0",
       "", "Give this thread's free pages back to the system now."},
  });
  // clang-format on
}

}  // namespace cairn::server
