#include "server/server.hpp"

#include <atomic>
#include <deque>
#include <optional>
#include <stdexcept>
#include <vector>

#include "plugins/host/registry.hpp"
#include "server/blocking/waiters.hpp"
#include "server/clients/clients.hpp"
#include "server/commands/command_table.hpp"
#include "server/commands/config_commands.hpp"
#include "server/commands/data_commands.hpp"
#include "server/commands/server_commands.hpp"
#include "server/introspection/introspection_commands.hpp"
#include "server/net/event_loop.hpp"
#include "server/net/listener.hpp"
#include "server/net/worker.hpp"
#include "server/persistence/persistence.hpp"
#include "server/process/log.hpp"
#include "server/process/process.hpp"
#include "server/pubsub/pubsub.hpp"
#include "server/scripting/scripting.hpp"
#include "server/workspaces/scopes.hpp"

namespace cairn::server {

// Each part is given those above it that it needs. Nothing but this file knows them all.
struct Server::Parts {
  explicit Parts(const Settings& initial, storage::Directory* given = nullptr)
      : settings(initial),
        own_directory(given == nullptr ? storage::open_directory(initial.dir) : nullptr),
        directory(given != nullptr ? *given : *own_directory),
        store(initial.databases),
        registry(initial.plugin_dir,
                 [this](std::string_view name) { return commands.find(name) != nullptr; }),
        workers(engine, initial.threads) {}

  void add_commands();
  void load_plugins();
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
  Statistics statistics;
  Gate gate;
  Shutdown shutdown;
  std::deque<EventLoop> loops;
  Clients clients;
  Scripting scripting{gate};
  Persistence persistence{directory, store, scripting.libraries, settings, statistics, gate, log};
  const Engine engine{store,  commands,   settings, registry.catalog(),     waiters, pubsub,
                      scopes, statistics, gate,     persistence.append_log, clients, scripting,
                      log};
  std::optional<Listener> listener;
  WorkerPool workers;
  bool loops_started = false;
};

void Server::Parts::add_commands() {
  add_data_commands(commands);
  add_connection_commands(commands);
  add_client_commands(commands, clients, waiters);
  add_tracking_commands(commands, clients);
  add_multi_commands(commands);
  add_script_commands(commands);
  add_function_commands(commands);
  add_txn_commands(commands);
  add_scope_commands(commands);
  add_pubsub_commands(commands, pubsub);
  add_plugin_commands(commands, registry, log);
  add_database_commands(commands, persistence.saver);
  add_config_commands(commands, settings,
                      [this](const Settings& next) { persistence.configure(next); });
  add_info_command(commands, {store, clients, waiters, pubsub, scopes, statistics,
                              registry.catalog(), persistence, scripting});
  add_introspection_commands(commands, registry.catalog());
  add_persistence_commands(commands, persistence, shutdown);
}

void Server::Parts::load_plugins() {
  const auto current = settings.get();
  registry.remember(read_ledger(directory));
  registry.save = [this](const std::string& text) { persistence.write_ledger(text); };
  for (const std::vector<std::string>& line : current->loadmodule) {
    const std::vector<std::string_view> args(line.begin() + 1, line.end());
    try {
      log.notice("Loaded plugin {}", registry.load_configured(line.front(), args));
    } catch (const protocol::CommandError& error) {
      const std::string_view text = error.what();
      throw std::runtime_error(fmt::format("loadmodule: {}", text.substr(text.find(' ') + 1)));
    }
  }
}

// Returns false if a shutdown cut it short.
bool Server::Parts::load_data() {
  // After a short load, clients would rather have waited than been told LOADING.
  constexpr auto kLongLoad = std::chrono::milliseconds(200);
  struct Abandoned {};
  const auto start = std::chrono::steady_clock::now();
  try {
    persistence.open(engine, [&] {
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
}

void Server::Parts::stop_loops() {
  gate.set(Gate::kClosing);  // which ends long scripts
  for (EventLoop& loop : loops) loop.stop();
  shutdown.decide(true);
  workers.join();
}

Server::Server(const Settings& settings, storage::Directory* directory)
    : parts_(std::make_unique<Parts>(settings, directory)) {
  Parts& parts = *parts_;
  parts.log.notice("Cairn {} is starting, with threads {}", CAIRN_VERSION, settings.threads);
  parts.settings.update([&](Settings& next) {
    next.maxclients = make_room_for_clients(next.maxclients, next.threads, parts.log);
  });
  parts.add_commands();
  parts.load_plugins();
  for (std::size_t index = 0; index < settings.threads; ++index) {
    parts.loops.emplace_back(index, settings.threads, parts.clients, parts.log);
  }
  parts.listener.emplace(parts.settings, parts.loops, parts.clients, parts.log);
  parts.directory.lock();
}

Server::~Server() {
  parts_->stop_loops();
}

void Server::add(const cairn_class& code) {
  parts_->registry.add_from_program(code);
}

void Server::run() {
  Parts& parts = *parts_;
  const PidFile pid_file(parts.settings.get()->pidfile, parts.log);
  for (const std::string& problem : parts.registry.restore()) parts.log.warning("{}", problem);
  Shutdown::Options options;
  if (parts.load_data()) {
    parts.start_loops();
    parts.log.notice("Ready to accept connections");
    while (!parts.persistence.prepare_to_close(options = parts.shutdown.await_request())) {
      parts.shutdown.decide(false);
    }
  }
  parts.log.notice("Shutting down");
  parts.stop_loops();
  parts.persistence.close(options);
  parts.listener.reset();
  for (const auto& session : parts.clients.all()) parts.clients.remove(*session);
  parts.loops.clear();
}

void Server::stop() {
  parts_->shutdown.request({});
}

const Log& Server::log() const {
  return parts_->log;
}

std::shared_ptr<const CommandTable> Server::built_in_commands() {
  const auto parts = std::make_shared<Parts>(Settings{});
  parts->add_commands();
  return {parts, &parts->commands};
}

}  // namespace cairn::server
