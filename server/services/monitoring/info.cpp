#include "server/services/monitoring/info.hpp"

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
#include "protocol/heap.hpp"
#include "server/clients/acl/access.hpp"
#include "server/clients/sessions/clients.hpp"
#include "server/clients/sessions/monitoring.hpp"
#include "server/clients/sessions/session.hpp"
#include "server/clients/sessions/waiters.hpp"
#include "server/clients/workspaces/handles.hpp"
#include "server/clients/workspaces/scopes.hpp"
#include "server/config/directives.hpp"
#include "server/config/version.hpp"
#include "server/journal/feed.hpp"
#include "server/journal/log_progress.hpp"
#include "server/services/memory/defragmenter.hpp"
#include "server/services/persistence/persistence.hpp"
#include "server/services/replication/replication.hpp"
#include "server/services/scripting/scripting.hpp"
#include "server/stats/report.hpp"
#include "server/stats/statistics.hpp"
#include "server/table/pause.hpp"
#include "storage/pages.hpp"
#include "storage/random.hpp"
#include "storage/store.hpp"

namespace cairn::server {
namespace {

using std::chrono::floor;

// The text of one INFO reply, and what it is made from.
struct InfoBuilder : Info::Sources, Report {
  const Info& info;
  const Settings& current;
  Info::Survey survey{*this};

  void add_total(std::string_view name, txn::Counter Counts::* counter) {
    add(name, statistics.total(counter));
  }
  void add_real(std::string_view name, double value, std::string_view unit = "") {
    add(name, with_decimals(value, 2) += unit);
  }
};

double percent(std::size_t part, std::size_t whole) {
  return 100 * static_cast<double>(part) / static_cast<double>(std::max<std::size_t>(whole, 1));
}

// A custom command's name may contain ':', which ends a field's name in INFO.
std::string field_name(std::string name) {
  std::ranges::replace(name, ':', '_');
  return name;
}

std::string name_of_os() {
  utsname system{};
  uname(&system);
  return fmt::format("{} {} {}", system.sysname, system.release, system.machine);
}

std::string path_of_executable() {
  std::error_code unknown;
  return std::filesystem::read_symlink("/proc/self/exe", unknown);
}

void server_section(InfoBuilder& out) {
  static const Directive& supervised = *find_directive("supervised");
  static const Directive& hz = *find_directive("hz");
  const auto uptime = std::chrono::steady_clock::now() - out.info.started;
  const auto now = floor<std::chrono::microseconds>(std::chrono::system_clock::now());
  out.add("redis_version", kRedisVersion);
  out.add("cairn_version", cairn_version());
  out.add("redis_mode", out.current.cluster.enabled ? "cluster" : "standalone");
  out.add("os", out.info.os);
  out.add("arch_bits", 8 * sizeof(void*));
  out.add("multiplexing_api", "epoll");
  out.add("process_id", getpid());
  out.add("process_supervised", supervised.value.print(out.current));
  out.add("run_id", out.info.run_id);
  out.add("tcp_port", out.current.port != 0 ? out.current.port : out.current.tls.port);
  out.add("threads", out.current.threads);
  out.add("server_time_usec", now.time_since_epoch().count());
  out.add("uptime_in_seconds", floor<std::chrono::seconds>(uptime).count());
  out.add("uptime_in_days", floor<std::chrono::days>(uptime).count());
  out.add("hz", kTicksPerSecond);
  out.add("configured_hz", hz.value.print(out.current));
  out.add("executable", out.info.executable);
  out.add("config_file", out.current.config_file);
}

void add_pause(InfoBuilder& out) {
  const Gate::Conditions pauses = out.gate.conditions() & Gate::kAnyPause;
  std::string_view reason = pauses != 0 ? "client_pause" : "none";
  if ((pauses & Gate::kClosing) != 0) reason = "shutdown_in_progress";
  if ((pauses & Gate::kFailingOver) != 0) reason = "failover_in_progress";
  std::string_view actions = pauses != 0 ? "write" : "none";
  if ((pauses & Gate::kAllPaused) != 0) actions = "all";
  out.add("paused_reason", reason);
  out.add("paused_actions", actions);
  out.add("paused_timeout_milliseconds", out.pause.time_left().count());
}

std::size_t watched_keys(storage::Store& store) {
  std::size_t keys = 0;
  for (std::size_t shard = 0; shard < storage::kShardCount; ++shard)
    keys += store.shard(shard).watches.size();
  return keys;
}

void clients_section(InfoBuilder& out) {
  std::size_t connected = 0;
  std::size_t paused = 0;
  std::size_t subscribed = 0;
  std::size_t watching = 0;
  std::size_t most_input = 0;
  std::size_t most_output = 0;
  for (const auto& client : out.survey.sessions()) {
    connected += client->role != Session::Role::replica ? 1 : 0;
    paused += client->is_paused ? 1 : 0;
    subscribed += client->subscriptions.any() ? 1 : 0;
    watching += client->watched_keys > 0 ? 1 : 0;
    most_input = std::max<std::size_t>(most_input, client->input_bytes);
    most_output = std::max<std::size_t>(most_output, client->output_bytes);
  }
  out.add("connected_clients", connected);
  out.add("cluster_connections", 0);
  out.add("maxclients", out.current.maxclients);
  out.add("client_recent_max_input_buffer", most_input);
  out.add("client_recent_max_output_buffer", most_output);
  const Waiters::Census waiting = out.waiters.census();
  out.add("blocked_clients", waiting.clients + paused);
  out.add("tracking_clients", out.clients.tracking.census().clients);
  out.add("pubsub_clients", subscribed);
  out.add("watching_clients", watching);
  out.add("clients_in_timeout_table", waiting.with_timeout);
  out.add("total_watched_keys", watched_keys(out.store));
  out.add("total_blocking_keys", waiting.keys);
  out.add("total_blocking_keys_on_nokey", waiting.keys_waking_on_removal);
  add_pause(out);
}

void memory_section(InfoBuilder& out) {
  static const Directive& policy = *find_directive("maxmemory-policy");
  const MemoryUse memory = out.info.memory(out.survey);
  out.add_bytes("used_memory", memory.used);
  out.add_bytes("used_memory_rss", memory.resident);
  out.add_bytes("used_memory_peak", memory.peak);
  out.add_real("used_memory_peak_perc", percent(memory.used, memory.peak), "%");
  out.add("used_memory_overhead", memory.overhead());
  out.add("used_memory_startup", memory.startup);
  out.add("used_memory_dataset", memory.dataset());
  out.add_real("used_memory_dataset_perc",
               percent(memory.dataset(), memory.used - std::min(memory.used, memory.startup)), "%");
  out.add_bytes("total_system_memory", out.info.system_memory);
  out.add_bytes("used_memory_lua", out.scripting.lua_bytes);
  out.add_bytes("used_memory_scripts", out.scripting.cache.bytes());
  out.add("used_memory_scripts_eval", out.scripting.cache.bytes());
  out.add_bytes("used_memory_vm_total", out.scripting.lua_bytes);
  out.add("number_of_cached_scripts", out.scripting.cache.size());
  const auto libraries = out.scripting.libraries.get();
  out.add("number_of_functions", libraries->function_count());
  out.add("number_of_libraries", libraries->all().size());
  out.add_bytes("maxmemory", out.current.maxmemory);
  out.add("maxmemory_policy", policy.value.print(out.current));
  out.add_real("mem_fragmentation_ratio", memory.fragmentation());
  out.add("mem_fragmentation_bytes", static_cast<std::int64_t>(memory.resident - memory.used));
  out.add("mem_not_counted_for_evict", heap::overhead());
  out.add("mem_replication_backlog", memory.backlog);
  out.add("mem_total_replication_buffers", out.feed.backlog.history().bytes);
  out.add("mem_clients_slaves", memory.replicas);
  out.add("mem_clients_normal", memory.clients);
  out.add("mem_aof_buffer", memory.log);
  out.add("mem_allocator", heap::allocator_name());
  out.add("active_defrag_running", out.defragmenter.effort());
  out.add("lazyfree_pending_objects", out.store.reclaimer().pending());
  out.add("lazyfreed_objects", out.store.reclaimer().freed());
}

void persistence_section(InfoBuilder& out) {
  out.persistence.report(out);
}

void stats_section(InfoBuilder& out) {
  out.add("total_connections_received", out.clients.accepted.load());
  out.add_total("total_commands_processed", &Counts::commands);
  out.add("instantaneous_ops_per_sec",
          static_cast<std::uint64_t>(out.info.rate(&Counts::commands)));
  out.add_total("total_net_input_bytes", &Counts::bytes_read);
  out.add_total("total_net_output_bytes", &Counts::bytes_written);
  out.add_total("total_net_repl_input_bytes", &Counts::primary_bytes_read);
  out.add_total("total_net_repl_output_bytes", &Counts::replica_bytes_written);
  out.add_real("instantaneous_input_kbps", out.info.rate(&Counts::bytes_read) / 1024);
  out.add_real("instantaneous_output_kbps", out.info.rate(&Counts::bytes_written) / 1024);
  out.add_real("instantaneous_input_repl_kbps", out.info.rate(&Counts::primary_bytes_read) / 1024);
  out.add_real("instantaneous_output_repl_kbps",
               out.info.rate(&Counts::replica_bytes_written) / 1024);
  out.add("rejected_connections", out.clients.rejected.load());
  out.replication.replicas.report_counts(out);
  out.add("unexpected_error_replies", out.replication.follower.failed_commands.load());
  out.add_total("expired_keys", &Counts::expired_keys);
  out.add_total("expired_subkeys", &Counts::expired_parts);
  out.add_total("expired_fields", &Counts::expired_parts);  // Valkey's name
  out.add("expire_cycle_cpu_milliseconds",
          out.statistics.total(&Counts::expiry_nanoseconds) / 1'000'000);
  out.add_total("evicted_keys", &Counts::evicted_keys);
  out.add("evicted_clients", out.clients.evicted.load());
  out.add("evicted_scripts", out.scripting.cache.evicted.load());
  out.add_total("keyspace_hits", &Counts::hits);
  out.add_total("keyspace_misses", &Counts::misses);
  out.add("pubsub_channels", out.pubsub.name_count(Topic::channel));
  out.add("pubsub_patterns", out.pubsub.name_count(Topic::pattern));
  out.add("pubsubshard_channels", out.pubsub.name_count(Topic::shard_channel));
  out.add("latest_fork_usec", 0);  // Cairn never forks
  out.add("total_forks", 0);
  out.defragmenter.report(out);
  const Tracking::Census tracked = out.clients.tracking.census();
  out.add("tracking_total_keys", tracked.keys);
  out.add("tracking_total_items", tracked.items);
  out.add("tracking_total_prefixes", tracked.prefixes);
  out.add_total("total_error_replies", &Counts::error_replies);
  out.add_total("total_reads_processed", &Counts::reads);
  out.add_total("total_writes_processed", &Counts::sends);
  out.add_total("client_query_buffer_limit_disconnections", &Counts::closed_for_input);
  out.add_total("client_output_buffer_limit_disconnections", &Counts::closed_for_output);
  const DenialLog& denials = out.access.denials;
  out.add("acl_access_denied_auth", denials.total(Denial::Reason::auth));
  out.add("acl_access_denied_cmd", denials.total(Denial::Reason::command));
  out.add("acl_access_denied_key", denials.total(Denial::Reason::key));
  out.add("acl_access_denied_channel", denials.total(Denial::Reason::channel));
}

void transactions_section(InfoBuilder& out) {
  out.add_total("txn_commits", &Counts::commits);
  out.add_total("txn_rollbacks", &Counts::rollbacks);
  out.add_total("txn_conflicts", &Counts::conflicts);
  out.add_total("txn_restarts", &Counts::restarts);
  out.add_total("txn_lock_waits", &Counts::lock_waits);
  out.add_total("txn_callback_failures", &Counts::callback_failures);
  out.add_total("txn_finalize_failures", &Counts::finalize_failures);

  const Handles::Census handles = out.handles.census();
  std::size_t open = handles.open;
  std::size_t bytes = handles.open_bytes;
  for (const auto& client : out.survey.sessions()) {
    open += client->workspaces.in_txn() ? 1 : 0;
    bytes += client->workspaces.txn_bytes();
  }
  out.add("txn_open", open);
  out.add("txn_open_bytes", bytes);
  out.add("txn_handles", handles.open);
  out.add("txn_outcomes", handles.outcomes);
  out.add("txn_outcome_bytes", handles.outcome_bytes);
  const Scopes::Census scopes = out.scopes.census();
  out.add("scopes", scopes.count);
  out.add("scope_bytes", scopes.bytes);
}

void replication_section(InfoBuilder& out) {
  out.replication.report(out);
}

void cpu_section(InfoBuilder& out) {
  const CpuTimes usage = cpu_times();
  out.add("used_cpu_sys", with_decimals(usage.system_time.count(), 6));
  out.add("used_cpu_user", with_decimals(usage.user_time.count(), 6));
  out.add("used_cpu_sys_children", "0.000000");  // Cairn never forks
  out.add("used_cpu_user_children", "0.000000");
}

void hotkeys_section(InfoBuilder& out) {
  if (const std::optional<bool> is_active = out.monitoring.hot_keys.is_active())
    out.add("hotkeys-tracking-active", *is_active ? 1 : 0);
}

void modules_section(InfoBuilder& out) {
  const auto catalog = out.catalog.get();
  for (const auto& plugin : catalog->versions()) {
    out.add("module", fmt::format("name={},ver={},digest={}", plugin->name(), plugin->version(),
                                  plugin->digest()));
  }
  for (const auto& plugin : catalog->plugins()) {
    std::string figures;
    for (const auto& each : plugin->services().variables()) {
      if (!each->is_setting()) figures += fmt::format(",{}={}", each->name(), each->number());
    }
    if (!figures.empty()) out.add("plugin_" + field_name(plugin->name()), figures.substr(1));
  }
}

void commandstats_section(InfoBuilder& out) {
  for (const auto& [name, stats] : out.statistics.commands()) {
    const double microseconds = static_cast<double>(stats.nanoseconds) / 1000;
    out.add(
        "cmdstat_" + field_name(name),
        fmt::format("calls={},usec={:.0f},usec_per_call={:.2f},rejected_calls={},failed_calls={}",
                    stats.calls(), microseconds, microseconds / std::max<double>(stats.calls(), 1),
                    stats.rejected.get(), stats.failed.get()));
  }
}

void errorstats_section(InfoBuilder& out) {
  for (const auto& [code, count] : out.statistics.errors())
    out.add("errorstat_" + code, fmt::format("count={}", count));
}

void latencystats_section(InfoBuilder& out) {
  if (!out.current.latency_tracking || out.current.latency_percentiles.empty()) return;
  for (const auto& [name, stats] : out.statistics.commands()) {
    if (stats.calls() == 0) continue;
    std::string figures;
    for (const double percentile : out.current.latency_percentiles) {
      figures += fmt::format(",p{:g}={:.3f}", percentile, stats.microseconds_at(percentile));
    }
    out.add("latency_percentiles_usec_" + field_name(name), figures.substr(1));
  }
}

void cluster_section(InfoBuilder& out) {
  out.add("cluster_enabled", out.current.cluster.enabled);
}

void keyspace_section(InfoBuilder& out) {
  for (storage::Db db = 0; db < out.store.databases(); ++db) {
    const storage::Store::Census& census = out.survey.databases()[db];
    if (census.keys == 0) continue;
    out.add(fmt::format("db{}", db),
            fmt::format("keys={},expires={},avg_ttl={},subexpiry={}", census.keys, census.expiring,
                        census.average_ttl.count(), census.with_expiring_parts));
  }
}

struct Section {
  std::string_view title;
  void (*write)(InfoBuilder&);
  bool is_default = true;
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
    {"Hotkeys", hotkeys_section},
    {"Modules", modules_section},
    {"Commandstats", commandstats_section, false},
    {"Errorstats", errorstats_section},
    {"Latencystats", latencystats_section, false},
    {"Cluster", cluster_section},
    {"Keyspace", keyspace_section},
};

bool is_wanted(const Section& section, protocol::Words names) {
  if (names.empty()) return section.is_default;
  const std::array<std::string_view, 4> ways{section.title, section.is_default ? "default" : "all",
                                             "all", "everything"};
  return std::ranges::find_first_of(names, ways, protocol::equals_ignoring_case) != names.end();
}

}  // namespace

const std::vector<std::shared_ptr<Session>>& Info::Survey::sessions() {
  if (!sessions_) sessions_ = engine_.clients.all();
  return *sessions_;
}

const std::vector<storage::Store::Census>& Info::Survey::databases() {
  storage::Store& store = engine_.store;
  for (auto db = static_cast<storage::Db>(databases_.size()); db < store.databases(); ++db) {
    const bool is_empty = store.key_counts().of(db) == 0;  // which spares a look at every shard
    databases_.push_back(is_empty ? storage::Store::Census() : store.census(db));
  }
  return databases_;
}

Info::Info(const Sources& parts)
    : sources(parts),
      run_id(storage::random_hex(40)),
      os(name_of_os()),
      executable(path_of_executable()),
      system_memory(sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE)) {}

void Info::note_startup() {
  startup_bytes_ = heap::used();
}

void Info::sample() {
  constexpr std::size_t kSamples = 16;
  heap::peak();
  Sample now{std::chrono::steady_clock::now()};
  std::ranges::transform(kSampled, now.totals.begin(),
                         [&](auto counter) { return sources.statistics.lifetime_total(counter); });
  const std::lock_guard lock(mutex_);
  samples_.push_back(now);
  if (samples_.size() > kSamples) samples_.pop_front();
}

double Info::rate(txn::Counter Counts::* counter) const {
  const std::size_t index = std::ranges::find(kSampled, counter) - kSampled.begin();
  const std::lock_guard lock(mutex_);
  if (samples_.size() < 2) return 0;
  const std::chrono::duration<double> time = samples_.back().time - samples_.front().time;
  return static_cast<double>(samples_.back().totals.at(index) - samples_.front().totals.at(index)) /
         time.count();
}

MemoryUse Info::memory() const {
  Survey survey(sources);
  return memory(survey);
}

MemoryUse Info::memory(Survey& survey) const {
  const std::size_t kept = sources.feed.backlog.history().bytes;
  const std::size_t excess = std::min(kept, sources.feed.backlog.excess_bytes());
  MemoryUse memory{
      .used = heap::used(),
      .peak = heap::peak(),
      .resident = gauge_.read().resident_bytes,
      .startup = startup_bytes_,
      .replicas = excess,
      .backlog = kept - excess,
      .log = sources.log_progress.is_on() ? sources.log_progress.writer().buffered_bytes() : 0,
      .scripts = sources.scripting.cache.bytes() + sources.scripting.lua_bytes,
      .workspaces = sources.scopes.census().bytes};
  const Handles::Census handles = sources.handles.census();
  memory.workspaces += handles.open_bytes + handles.outcome_bytes;
  for (const auto& client : survey.sessions()) {
    (client->role == Session::Role::replica ? memory.replicas : memory.clients) += client->memory();
    memory.workspaces += client->workspaces.txn_bytes();
  }
  for (const storage::Store::Census& census : survey.databases()) {
    memory.keys += census.keys;
    memory.tables += census.table_bytes;
  }
  return memory;
}

std::string Info::text(protocol::Words sections) const {
  constexpr std::size_t kUsualSize = 8 * 1024;
  const auto settings = sources.settings.get();
  InfoBuilder builder{sources, {}, *this, *settings};
  builder.text.reserve(kUsualSize);
  for (const Section& section : kSections) {
    if (!is_wanted(section, sections)) continue;
    builder.text.append(builder.text.empty() ? "# " : "\r\n# ").append(section.title) += "\r\n";
    section.write(builder);
  }
  return std::move(builder.text);
}

}  // namespace cairn::server
