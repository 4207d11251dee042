#include "server/services/monitoring/metrics.hpp"

#include <map>
#include <ranges>

#include <fmt/core.h>

#include "plugins/host/plugin.hpp"
#include "server/services/monitoring/info.hpp"
#include "server/stats/statistics.hpp"
#include "storage/store.hpp"

namespace cairn::server {
namespace {

// A metric that is copied from an INFO field. It is a counter if `name` ends in _total, and
// otherwise a gauge.
struct FromInfo {
  std::string_view field;
  std::string_view name;
  std::string_view help;
};

constexpr FromInfo kFromInfo[] = {
    {"uptime_in_seconds", "uptime_seconds", "Time since the server started."},
    {"used_cpu_user", "cpu_user_seconds_total", "Processor time in the server."},
    {"used_cpu_sys", "cpu_system_seconds_total", "Processor time in the kernel."},
    {"connected_clients", "connected_clients", "Open connections."},
    {"blocked_clients", "blocked_clients", "Clients in a blocking command, or held by a pause."},
    {"total_connections_received", "connections_total", "Connections accepted."},
    {"rejected_connections", "rejected_connections_total", "Connections turned away."},
    {"total_net_input_bytes", "received_bytes_total", "Bytes from clients."},
    {"total_net_output_bytes", "sent_bytes_total", "Bytes to clients."},
    {"used_memory", "memory_used_bytes", "Memory allocated."},
    {"used_memory_rss", "memory_resident_bytes", "Memory resident."},
    {"maxmemory", "memory_max_bytes", "The directive maxmemory."},
    {"keyspace_hits", "keyspace_hits_total", "Reads that found their key."},
    {"keyspace_misses", "keyspace_misses_total", "Reads that did not."},
    {"expired_keys", "expired_keys_total", "Keys removed for their deadline."},
    {"evicted_keys", "evicted_keys_total", "Keys removed for maxmemory."},
    {"txn_commits", "txn_commits_total", "Transactions committed."},
    {"txn_rollbacks", "txn_rollbacks_total", "Transactions rolled back."},
    {"txn_conflicts", "txn_conflicts_total", "CONFLICT errors, and EXECs that WATCH stopped."},
    {"txn_restarts", "txn_restarts_total", "Transactions that ran again for a lock."},
    {"txn_lock_waits", "txn_lock_waits_total", "Locks that were not had by spinning."},
    {"txn_finalize_failures", "txn_finalize_failures_total",
     "Errors in finalize that no client got."},
    {"txn_open", "txn_open", "Open handles, and connections inside TXN."},
    {"txn_open_bytes", "txn_open_bytes", "Memory that those hold."},
    {"txn_handles", "txn_handles", "Open handles."},
    {"txn_outcomes", "txn_outcomes", "Outcomes of handles that are remembered."},
    {"txn_outcome_bytes", "txn_outcome_bytes", "Memory that those outcomes hold."},
    {"scopes", "scopes", "Scopes that exist."},
    {"scope_bytes", "scope_bytes", "Memory that those hold."},
    {"loading", "loading", "1 while the data is loaded."},
    {"rdb_changes_since_last_save", "unsaved_changes", "Changes since the last snapshot."},
    {"rdb_last_save_time", "last_save_timestamp_seconds", "When the last snapshot was saved."},
    {"rdb_last_bgsave_status", "last_save_ok", "0 if the last snapshot failed."},
    {"aof_enabled", "log_enabled", "1 if the log is on."},
    {"aof_last_write_status", "log_ok", "0 while the log cannot be written."},
    {"aof_current_size", "log_bytes", "The size of the log."},
    {"connected_slaves", "connected_replicas", "Replicas of this server."},
    {"master_link_status", "primary_link_up", "On a replica, 1 while it follows its primary."},
    {"master_sync_failures", "failed_full_syncs", "On a replica, full syncs that failed in a row."},
    {"replica_diverged", "replica_diverged",
     "On a replica, 1 from a failed command to a full sync."},
    {"registrations_differ", "registrations_differ",
     "On a replica, 1 while its custom commands are not its primary's."},
    {"master_repl_offset", "replication_offset_bytes", "How far the replication stream has come."},
};

std::map<std::string_view, std::string_view> fields_of(std::string_view text) {
  std::map<std::string_view, std::string_view> fields;
  for (std::size_t end = 0; (end = text.find("\r\n")) != std::string_view::npos;
       text.remove_prefix(end + 2)) {
    const std::size_t colon = text.find(':');
    if (colon >= end) continue;
    std::string_view value = text.substr(colon + 1, end - colon - 1);
    if (value == "ok" || value == "up") value = "1";
    if (value == "err" || value == "down") value = "0";
    fields[text.substr(0, colon)] = value;
  }
  return fields;
}

// The names of commands and the codes of errors have no character that a label would have to
// escape.
class Page {
 public:
  void begin(std::string_view name, std::string_view help, std::string_view type = "") {
    if (type.empty()) type = name.ends_with("_total") ? "counter" : "gauge";
    name_ = fmt::format("cairn_{}", name);
    text += fmt::format("# HELP {0} {1}\n# TYPE {0} {2}\n", name_, help, type);
  }

  void add(std::string_view suffix, const auto& value) {
    text += fmt::format("{}{} {}\n", name_, suffix, value);
  }
  void add(std::string_view label, const auto& which, const auto& value) {
    add(fmt::format("{{{}=\"{}\"}}", label, which), value);
  }

  std::string text;

 private:
  std::string name_;
};

void add_commands(Page& page, const Statistics& statistics) {
  const auto commands = statistics.commands();
  page.begin("command_duration_seconds", "How long commands and procedures ran.", "histogram");
  for (const auto& [name, stats] : commands) {
    const auto bucket = [&, &name = name](const auto& bound, std::uint64_t calls) {
      page.add(fmt::format(R"(_bucket{{command="{}",le="{}"}})", name, bound), calls);
    };
    for (std::int64_t microseconds = 1; microseconds < 20'000'000; microseconds *= 4) {
      bucket(static_cast<double>(microseconds) / 1e6,
             stats.calls_below(static_cast<double>(microseconds)));
    }
    bucket("+Inf", stats.calls());
    page.add(fmt::format(R"(_sum{{command="{}"}})", name),
             static_cast<double>(stats.nanoseconds) / 1e9);
    page.add(fmt::format(R"(_count{{command="{}"}})", name), stats.calls());
  }
  page.begin("command_failures_total", "Commands that ran and failed.");
  for (const auto& [name, stats] : commands) page.add("command", name, stats.failed.get());
  page.begin("command_rejections_total", "Commands that were refused before they ran.");
  for (const auto& [name, stats] : commands) page.add("command", name, stats.rejected.get());
  page.begin("errors_total", "Error replies, by code.");
  for (const auto& [code, count] : statistics.errors()) page.add("code", code, count);
}

void add_variables(Page& page, const plugins::Catalog& catalog, std::int32_t role) {
  for (const auto& plugin : catalog.plugins()) {
    for (const auto& each : plugin->services().variables()) {
      if (each->role() != role) continue;
      page.add(fmt::format(R"({{plugin="{}",name="{}"}})", plugin->name(), each->name()),
               each->number());
    }
  }
}

}  // namespace

std::string write_metrics(const Info& info) {
  Page page;
  const std::string text = info.text({});
  const auto fields = fields_of(text);
  for (const auto& [field, name, help] : kFromInfo) {
    if (!fields.contains(field)) continue;
    page.begin(name, help);
    page.add("", fields.at(field));
  }

  page.begin("keys", "Keys, by database.");
  for (storage::Db db = 0; db < info.sources.store.databases(); ++db) {
    const std::size_t keys = info.sources.store.census(db).keys;
    if (keys > 0 || db == 0) page.add("db", db, keys);
  }

  const auto catalog = info.sources.catalog.get();
  page.begin("procedure_calls_total", "Calls of custom commands, by whatever route.");
  for (const auto& each : catalog->commands())
    page.add("procedure", protocol::to_lower(each->name), each->calls.total());
  page.begin("procedure_failures_total", "Those that ended in an error.");
  for (const auto& each : catalog->commands())
    page.add("procedure", protocol::to_lower(each->name), each->failures.total());
  page.begin("plugin_events_total", "The counters that plugins declare.");
  add_variables(page, *catalog, CAIRN_COUNTER);
  page.begin("plugin_level", "The gauges that plugins declare.");
  add_variables(page, *catalog, CAIRN_GAUGE);

  add_commands(page, info.sources.statistics);
  return std::move(page.text);
}

}  // namespace cairn::server
