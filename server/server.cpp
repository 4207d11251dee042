#include "server/server.hpp"

#include <algorithm>
#include <array>
#include <atomic>
#include <deque>
#include <optional>
#include <stdexcept>
#include <vector>

#include "plugins/host/plugin.hpp"
#include "plugins/host/registry.hpp"
#include "server/clients/acl/access.hpp"
#include "server/clients/sessions/clients.hpp"
#include "server/clients/sessions/monitoring.hpp"
#include "server/clients/sessions/pubsub.hpp"
#include "server/clients/sessions/waiters.hpp"
#include "server/clients/workspaces/handles.hpp"
#include "server/clients/workspaces/scopes.hpp"
#include "server/commands/admin/admin_commands.hpp"
#include "server/commands/admin/config_commands.hpp"
#include "server/commands/admin/introspection_commands.hpp"
#include "server/commands/data/data_commands.hpp"
#include "server/config/config_error.hpp"
#include "server/config/version.hpp"
#include "server/journal/feed.hpp"
#include "server/process/crash.hpp"
#include "server/process/log.hpp"
#include "server/process/process.hpp"
#include "server/services/cluster/cluster.hpp"
#include "server/services/memory/defragmenter.hpp"
#include "server/services/monitoring/info.hpp"
#include "server/services/monitoring/metrics.hpp"
#include "server/services/net/event_loop.hpp"
#include "server/services/net/listener.hpp"
#include "server/services/net/worker.hpp"
#include "server/services/persistence/persistence.hpp"
#include "server/services/replication/replication.hpp"
#include "server/services/scripting/scripting.hpp"
#include "server/table/absent_commands.hpp"
#include "server/table/command_table.hpp"
#include "server/table/pause.hpp"
#include "server/transport/tls.hpp"
#include "storage/pages.hpp"

namespace cairn::server {

// Owns every component of the server. Each is constructed with references to the earlier ones that
// it needs, and only this file knows them all.
struct Server::Parts {
  explicit Parts(const Settings& initial, storage::Directory* given = nullptr)
      : settings(initial),
        own_directory(given == nullptr ? storage::open_directory(initial.dir) : nullptr),
        directory(given != nullptr ? *given : *own_directory),
        store(initial.databases,
              initial.cluster.enabled ? storage::Sharding::by_slot : storage::Sharding::by_hash),
        registry({initial.plugin_dir, initial.plugin_public_key},
                 std::bind_front(&Parts::built_in, this), plugin_log()),
        workers(engine, initial.threads) {}

  plugins::Registry::BuiltIn built_in(std::string_view name) const;
  plugins::LogSink plugin_log();
  void add_commands();
  void rename_commands();
  void load_plugins();
  void restore_plugins();
  void load_users();
  void apply(const Settings& next, std::span<const std::string_view> changed);
  void reload_tls_if_due();
  void configure_eviction(const Settings& next);
  void reset_statistics();
  void run_periodic_tasks();
  Shutdown::Options await_shutdown();
  bool load_data();
  void start_loops();
  void stop_loops();

  txn::Published<Settings> settings;
  Log log{settings};
  std::unique_ptr<storage::Directory> own_directory;
  storage::Directory& directory;
  storage::Store store;
  CommandTable commands;
  plugins::Registry registry;
  Waiters waiters{store};
  PubSub pubsub;
  Scopes scopes{store};
  Handles handles{store};
  Statistics statistics;
  Gate gate;
  Shutdown shutdown;
  Feed feed;
  std::deque<EventLoop> loops;
  Clients clients;
  Scripting scripting{settings, gate, log};
  std::optional<heap::EagerPageRelease> eager_page_release;
  Defragmenter defragmenter{store, settings};
  Access access;
  Monitoring monitoring{gate, commands};
  Placement placement;
  Pause pause{gate};
  txn::Published<Tls> tls;
  std::chrono::steady_clock::time_point tls_reloaded = std::chrono::steady_clock::now();
  Persistence persistence{directory, store, scripting.libraries, settings, statistics, feed,
                          gate,      log};
  const Engine engine{.store = store,
                      .commands = commands,
                      .catalog = registry.catalog(),
                      .settings = settings,
                      .gate = gate,
                      .access = access,
                      .clients = clients,
                      .waiters = waiters,
                      .pubsub = pubsub,
                      .feed = feed,
                      .log_progress = persistence.append_log.progress(),
                      .statistics = statistics,
                      .monitoring = monitoring,
                      .placement = placement};
  const ReplicationWiring replication_wiring{
      engine, persistence.append_log, scripting, registry, tls, log};
  Replication replication{replication_wiring, settings, persistence.snapshotter};
  const std::unique_ptr<Cluster> cluster =
      settings.get()->cluster.enabled
          ? std::make_unique<Cluster>(replication_wiring, replication, directory)
          : nullptr;
  Info info{{engine, scopes, handles, scripting, defragmenter, persistence, replication, pause}};
  std::optional<Listener> listener;
  WorkerPool workers;
  bool loops_started = false;
};

plugins::Registry::BuiltIn Server::Parts::built_in(std::string_view name) const {
  using enum plugins::Registry::BuiltIn;
  const Command* row = commands.find(name);
  if (row == nullptr) return no;
  return row->has(kYieldsToPlugins) && !row->new_name ? yielding : yes;
}

plugins::LogSink Server::Parts::plugin_log() {
  const auto level_of = [](plugins::Severity severity) {
    constexpr std::array kLevels{LogLevel::verbose, LogLevel::notice, LogLevel::warning};
    return kLevels.at(static_cast<std::size_t>(severity));
  };
  return {
      .wants = [=, this](auto severity) { return level_of(severity) >= settings.get()->loglevel; },
      .write = [=, this](auto severity,
                         std::string_view line) { log.at(level_of(severity), "{}", line); }};
}

void Server::Parts::add_commands() {
  add_data_commands(commands);
  add_migrate_commands(commands, tls, cluster.get());
  add_connection_commands(commands);
  add_client_commands(commands, clients, waiters, pause);
  add_acl_commands(commands, access, clients, pubsub);
  add_tracking_commands(commands, clients);
  add_multi_commands(commands);
  add_script_commands(commands, scripting);
  add_function_commands(commands, scripting);
  add_txn_commands(commands, handles, clients, store.sharding());
  add_scope_commands(commands, scopes, store.sharding());
  add_pubsub_commands(commands, pubsub, feed, cluster.get());
  add_plugin_commands(commands, registry, clients, log, store.sharding());
  add_database_commands(commands, persistence.saver);
  add_config_commands(commands, {settings, access.users, log, std::bind_front(&Parts::apply, this),
                                 [this] { reset_statistics(); }});
  add_info_commands(commands, info);
  add_monitoring_commands(commands, monitoring, statistics);
  add_hotkeys_commands(commands, monitoring.hot_keys);
  add_debug_commands(commands);
  add_cluster_commands(commands, cluster.get());
  add_introspection_commands(commands, registry.catalog());
  add_persistence_commands(commands, persistence, replication, shutdown);
  add_replication_commands(commands, replication);
}

void Server::Parts::rename_commands() {
  const auto current = settings.get();
  for (const auto& [name, new_name] : current->renamings) {
    if (commands.find(name) == nullptr && is_absent_command(name)) {
      log.warning("rename-command {} has no effect: Cairn has no such command", name);
    } else {
      commands.rename(name, new_name);
    }
  }
}

void Server::Parts::load_plugins() {
  const auto current = settings.get();
  registry.configure(current->plugin_settings);
  registry.remember(read_ledger(directory));
  registry.save = [this](const std::string& text) { persistence.write_ledger(text); };
  registry.log_start = [this] { return persistence.append_log.start_time(); };
  for (const std::vector<std::string>& line : current->loadmodule) {
    const std::vector<std::string_view> args(line.begin() + 1, line.end());
    const crash::Running running("loadmodule", line.front());
    try {
      log.notice("Loaded plugin {}", registry.load_configured(line.front(), args));
    } catch (const protocol::CommandError& error) {
      throw std::runtime_error(fmt::format("loadmodule: {}", error.message()));
    }
  }
}

void Server::Parts::restore_plugins() {
  for (const std::string& problem : registry.restore()) log.warning("{}", problem);
  plugins::SettingValues unused = settings.get()->plugin_settings;
  registry.catalog().get()->for_each_setting(
      [&](const std::string& name, auto&) { unused.erase(name); });
  for (const auto& [name, value] : unused)
    log.warning("plugin-settings: {} has no effect, since no loaded plugin has it", name);
}

void Server::Parts::load_users() {
  const auto current = settings.get();
  access.users.update([&](Users& users) {
    users.load(*current, {commands, *registry.catalog().get(), current->acl_pubsub_default});
  });
}

void Server::Parts::apply(const Settings& next, std::span<const std::string_view> changed) {
  // Setting any tls-* directive, even to its current value, reloads the certificates.
  if (std::ranges::any_of(changed,
                          [](std::string_view name) { return name.starts_with("tls-"); })) {
    tls.set(std::make_shared<const Tls>(Tls::from(resolved(next).tls)));
  }
  if (next.requirepass != settings.get()->requirepass) {
    access.users.update([&](Users& users) {
      users.set_default_password(next.requirepass, {commands, *registry.catalog().get(), false});
    });
  }
  if (next.plugin_settings != settings.get()->plugin_settings)
    registry.configure(next.plugin_settings);
  configure_eviction(next);
  clients.tracking.fit(next);
  persistence.configure(next);
  replication.configure(next);
  crash::is_enabled = next.crash_log_enabled;
}

void Server::Parts::reload_tls_if_due() {
  const auto interval = settings.get()->tls.auto_reload_interval;
  const auto now = std::chrono::steady_clock::now();
  if (interval.count() == 0 || now - tls_reloaded < interval) return;
  tls_reloaded = now;
  try {
    // Under the settings' lock, so as not to undo a CONFIG SET.
    settings.inspect([&](const Settings& current) {
      tls.set(std::make_shared<const Tls>(Tls::from(resolved(current).tls)));
    });
  } catch (const std::runtime_error& error) {
    log.warning("Keeping the old certificates: {}", error.what());
  }
}

void Server::Parts::configure_eviction(const Settings& next) {
  if (next.maxmemory == 0) eager_page_release.reset();
  if (next.maxmemory != 0 && !eager_page_release) eager_page_release.emplace();
  store.uses().configure(txn::ranking_for(next.maxmemory_policy), next.lfu_log_factor,
                         next.lfu_decay_time);
}

void Server::Parts::reset_statistics() {
  statistics.reset();
  store.contention().reset();
  store.reclaimer().reset_freed();
  scripting.cache.evicted = 0;
  clients.accepted = clients.rejected = clients.evicted = 0;
  defragmenter.reset_counts();
  replication.replicas.reset_counts();
  replication.follower.failed_commands = 0;
  heap::reset_peak();
}

void Server::Parts::run_periodic_tasks() {
  pause.tend();
  monitoring.hot_keys.tend();
  info.sample();
  replication.replicas.tend();
  const auto current = settings.get();
  handles.sweep(*current);
  clients.evict(*current);
}

Shutdown::Options Server::Parts::await_shutdown() {
  while (true) {
    const auto options = shutdown.await_request(std::chrono::seconds(1));
    if (options && !options->now) {
      gate.set(Gate::kClosing);
      replication.replicas.drain(settings.get()->shutdown_timeout);
    }
    if (options && persistence.prepare_to_close(*options)) return *options;
    if (options) shutdown.decide(false);
    reload_tls_if_due();
    heap::release_if_shrunk();  // this thread allocated the loaded data, so it must release it
  }
}

// Returns false if a shutdown request interrupted the load.
bool Server::Parts::load_data() {
  // The event loops start only if the load takes longer than this. Clients would rather wait
  // briefly than get a LOADING error.
  constexpr auto kLongLoad = std::chrono::milliseconds(200);
  struct Abandoned {};
  const auto start = std::chrono::steady_clock::now();
  try {
    persistence.open(engine, scripting, [&] {
      if (std::chrono::steady_clock::now() - start < kLongLoad) return;
      if (shutdown.is_requested()) throw Abandoned{};
      start_loops();
    });
    return true;
  } catch (const Abandoned&) {
    return false;
  }
}

void Server::Parts::start_loops() {
  if (std::exchange(loops_started, true)) return;
  for (EventLoop& loop : loops) {
    if (!workers.assign(loop)) throw std::runtime_error("threads: cannot start so many");
  }
  store.reclaimer().on_mass_free(
      [this] { std::ranges::for_each(loops, &EventLoop::request_handoff); });
}

void Server::Parts::stop_loops() {
  gate.set(Gate::kClosing);  // also aborts long-running scripts
  store.reclaimer().on_mass_free(nullptr);
  for (EventLoop& loop : loops) loop.stop();
  shutdown.decide(true);
  workers.join();
  defragmenter.stop();
  if (cluster) cluster->stop();
  replication.stop();
  persistence.snapshotter.stop();
}

Server::Server(const Settings& settings, storage::Directory* directory)
    : parts_(std::make_unique<Parts>(settings, directory)) {
  Parts& parts = *parts_;
  parts.log.notice("Cairn {} is starting, with threads {}", cairn_version(), settings.threads);
  parts.settings.update([&](Settings& next) {
    next.maxclients = make_room_for_clients(next.maxclients, next.threads, parts.log);
  });
  if (directory == nullptr) warn_if_read_only(settings.dir, parts.log);
  parts.add_commands();
  parts.rename_commands();
  parts.load_plugins();
  parts.tls.set(std::make_shared<const Tls>(Tls::from(settings.tls)));
  parts.configure_eviction(settings);
  for (std::size_t index = 0; index < settings.threads; ++index) {
    parts.loops.emplace_back(index, settings.threads, parts.clients, parts.scopes, parts.monitoring,
                             parts.log);
  }
  parts.loops.front().periodic_task = [&parts] { parts.run_periodic_tasks(); };
  parts.listener.emplace(
      Listener::Wiring{parts.settings, parts.access.users, parts.tls, parts.clients, parts.log},
      parts.loops, MetricsEndpoint([&parts] { return write_metrics(parts.info); }));
  parts.directory.lock();
}

Server::~Server() {
  parts_->stop_loops();
}

void Server::add(const cairn_class& code) {
  parts_->registry.add_from_program(code);
}

void Server::run(const std::function<void()>& when_ready) {
  Parts& parts = *parts_;
  const PidFile pid_file(parts.settings.get()->pidfile, parts.log);
  parts.restore_plugins();
  parts.load_users();
  parts.cluster ? parts.cluster->open() : parts.replication.apply_role();
  parts.info.note_startup();
  parts.defragmenter.start();
  Shutdown::Options options;
  if (parts.load_data()) {
    if (parts.cluster) parts.cluster->start();
    parts.start_loops();
    parts.log.notice("Ready to accept connections");
    when_ready();
    options = parts.await_shutdown();
  }

  parts.log.notice("Shutting down");
  parts.stop_loops();
  parts.persistence.close(options);
  parts.listener.reset();
  for (const auto& session : parts.clients.all()) parts.clients.remove(*session);
  parts.loops.clear();
  for (const auto& plugin : parts.registry.catalog().get()->versions()) plugin->remove_copy();
}

void Server::stop(int signal) {
  const auto settings = parts_->settings.get();
  const auto& words =
      signal == SIGINT ? settings->shutdown_on_sigint : settings->shutdown_on_sigterm;
  const auto has = [&](std::string_view word) { return std::ranges::count(words, word) != 0; };
  Shutdown::Options options{.force = has("force"), .now = has("now")};
  if (has("save") || has("nosave")) options.save = has("save");
  parts_->shutdown.request(options);
}

bool Server::is_stopping() const {
  return parts_->shutdown.is_under_way();
}

const Log& Server::log() const {
  return parts_->log;
}

const Engine& Server::engine() const {
  return parts_->engine;
}

std::shared_ptr<const CommandTable> Server::built_in_commands() {
  const auto parts = std::make_shared<Parts>(Settings{});
  parts->add_commands();
  return {parts, &parts->commands};
}

}  // namespace cairn::server
