#include <sys/utsname.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <filesystem>
#include <string>

#include <fmt/core.h>

#include "plugins/host/catalog.hpp"
#include "plugins/host/plugin.hpp"
#include "server/blocking/waiters.hpp"
#include "server/clients/clients.hpp"
#include "server/clients/session.hpp"
#include "server/commands/command_table.hpp"
#include "server/commands/context.hpp"
#include "server/commands/server_commands.hpp"
#include "server/execution/statistics.hpp"
#include "server/introspection/report.hpp"
#include "server/persistence/persistence.hpp"
#include "server/process/process.hpp"
#include "server/scripting/scripting.hpp"
#include "server/workspaces/scopes.hpp"
#include "storage/random.hpp"
#include "storage/store.hpp"

namespace cairn::server {
namespace {

using std::chrono::floor;

// What is fixed when the server starts.
struct Identity {
  std::chrono::steady_clock::time_point started = std::chrono::steady_clock::now();
  std::string run_id = fmt::format("{:016x}{:016x}{:08x}", storage::entropy(), storage::entropy(),
                                   static_cast<std::uint32_t>(storage::entropy()));
};

// The text of one INFO reply, and what it is made from.
struct Sheet : InfoSources, Report {
  const Identity& identity;
  const Settings& settings;

  void add_total(std::string_view name, txn::Counter ThreadStats::* counter) {
    add(name, statistics.total(counter));
  }
};

void server_section(Sheet& out) {
  utsname system{};
  uname(&system);
  std::error_code unknown;
  const auto uptime = std::chrono::steady_clock::now() - out.identity.started;
  const auto now = floor<std::chrono::microseconds>(std::chrono::system_clock::now());
  out.add("redis_version", kRedisVersion);
  out.add("cairn_version", CAIRN_VERSION);
  out.add("redis_mode", "standalone");
  out.add("os", fmt::format("{} {} {}", system.sysname, system.release, system.machine));
  out.add("arch_bits", 8 * sizeof(void*));
  out.add("multiplexing_api", "epoll");
  out.add("process_id", getpid());
  out.add("run_id", out.identity.run_id);
  out.add("tcp_port", out.settings.port);
  out.add("threads", out.settings.threads);
  out.add("server_time_usec", now.time_since_epoch().count());
  out.add("uptime_in_seconds", floor<std::chrono::seconds>(uptime).count());
  out.add("uptime_in_days", floor<std::chrono::days>(uptime).count());
  out.add("executable", std::filesystem::read_symlink("/proc/self/exe", unknown).string());
  out.add("config_file", out.settings.config_file);
}

void clients_section(Sheet& out) {
  out.add("connected_clients", out.clients.size());
  out.add("maxclients", out.settings.maxclients);
  out.add("blocked_clients", out.waiters.size());
  out.add("tracking_clients", out.clients.tracking.census().clients);
}

void memory_section(Sheet& out) {
  const ResourceUsage usage = resource_usage();
  out.add_bytes("used_memory", usage.private_bytes);
  out.add_bytes("used_memory_rss", usage.resident_bytes);
  out.add_bytes("used_memory_peak", usage.peak_resident_bytes);
  out.add_bytes("used_memory_scripts", out.scripting.cache.bytes());
  out.add("number_of_cached_scripts", out.scripting.cache.size());
  const auto libraries = out.scripting.libraries.get();
  out.add("number_of_functions", libraries->function_count());
  out.add("number_of_libraries", libraries->all().size());
  out.add_bytes("maxmemory", 0);
  out.add("maxmemory_policy", "noeviction");
  out.add("lazyfree_pending_objects", out.store.reclaimer().pending());
}

void persistence_section(Sheet& out) {
  out.persistence.report(out);
}

void stats_section(Sheet& out) {
  out.add("total_connections_received", out.clients.accepted());
  out.add_total("total_commands_processed", &ThreadStats::commands);
  out.add_total("total_net_input_bytes", &ThreadStats::bytes_read);
  out.add_total("total_net_output_bytes", &ThreadStats::bytes_written);
  out.add("rejected_connections", out.clients.rejected.load());
  out.add_total("expired_keys", &ThreadStats::expired_keys);
  out.add("evicted_keys", 0);
  out.add_total("keyspace_hits", &ThreadStats::hits);
  out.add_total("keyspace_misses", &ThreadStats::misses);
  out.add("pubsub_channels", out.pubsub.name_count(Topic::channel));
  out.add("pubsub_patterns", out.pubsub.name_count(Topic::pattern));
  out.add("pubsubshard_channels", out.pubsub.name_count(Topic::shard_channel));
  const Tracking::Census tracked = out.clients.tracking.census();
  out.add("tracking_total_keys", tracked.keys);
  out.add("tracking_total_items", tracked.items);
  out.add("tracking_total_prefixes", tracked.prefixes);
  out.add_total("total_error_replies", &ThreadStats::error_replies);
}

void transactions_section(Sheet& out) {
  out.add_total("txn_commits", &ThreadStats::commits);
  out.add_total("txn_rollbacks", &ThreadStats::rollbacks);
  out.add_total("txn_conflicts", &ThreadStats::conflicts);
  out.add_total("txn_restarts", &ThreadStats::restarts);
  out.add_total("txn_lock_waits", &ThreadStats::lock_waits);
  out.add_total("txn_callback_failures", &ThreadStats::callback_failures);

  std::size_t open = 0;
  std::size_t bytes = 0;
  for (const auto& client : out.clients.all()) {
    open += client->workspaces.in_txn() ? 1 : 0;
    bytes += client->workspaces.txn_bytes();
  }
  out.add("txn_open", open);
  out.add("txn_open_bytes", bytes);
  const Scopes::Census scopes = out.scopes.census();
  out.add("scopes", scopes.count);
  out.add("scope_bytes", scopes.bytes);
}

void replication_section(Sheet& out) {
  out.add("role", "master");
  out.add("connected_slaves", 0);
}

void cpu_section(Sheet& out) {
  const ResourceUsage usage = resource_usage();
  out.add("used_cpu_sys", fmt::format("{:.6f}", usage.system_time.count()));
  out.add("used_cpu_user", fmt::format("{:.6f}", usage.user_time.count()));
}

void modules_section(Sheet& out) {
  for (const auto& plugin : out.catalog.get()->plugins()) {
    out.add("module", fmt::format("name={},ver={}", plugin->name(), plugin->version()));
  }
}

void cluster_section(Sheet& out) {
  out.add("cluster_enabled", 0);
}

void keyspace_section(Sheet& out) {
  for (storage::Db db = 0; db < out.store.databases(); ++db) {
    const auto [keys, expiring, average_ttl] = out.store.census(db);
    if (keys == 0) continue;
    out.add(fmt::format("db{}", db),
            fmt::format("keys={},expires={},avg_ttl={}", keys, expiring, average_ttl.count()));
  }
}

struct Section {
  std::string_view title;
  void (*write)(Sheet&);
};

constexpr Section kSections[] = {
    {"Server", server_section},
    {"Clients", clients_section},
    {"Memory", memory_section},
    {"Persistence", persistence_section},
    {"Stats", stats_section},
    {"Transactions", transactions_section},
    {"Replication", replication_section},
    {"CPU", cpu_section},
    {"Modules", modules_section},
    {"Cluster", cluster_section},
    {"Keyspace", keyspace_section},
};

bool is_wanted(const Section& section, Args names) {
  const std::array<std::string_view, 4> ways{section.title, "default", "all", "everything"};
  return names.empty() ||
         std::ranges::find_first_of(names, ways, protocol::equals_ignoring_case) != names.end();
}

}  // namespace

void add_info_command(CommandTable& table, const InfoSources& sources) {
  const auto info = [sources, identity = Identity{}](Context& ctx, Args names) {
    Sheet report{sources, {}, identity, ctx.settings};
    for (const Section& section : kSections) {
      if (!is_wanted(section, names)) continue;
      report.text += fmt::format("{}# {}\r\n", report.text.empty() ? "" : "\r\n", section.title);
      section.write(report);
    }
    ctx.reply.verbatim(report.text);
  };
  // clang-format off
  table.add(Group::server, {
      {"info", info, -1, kLoading | kStale | kAclDangerous, {}, "1.0.0",
       "[section [section ...]]", "Get facts and counts about the server."},
  });
  // clang-format on
}

}  // namespace cairn::server
