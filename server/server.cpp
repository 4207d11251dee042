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
#include "server/process/log.hpp"
#include "server/process/process.hpp"
#include "server/pubsub/pubsub.hpp"
#include "server/workspaces/scopes.hpp"

namespace cairn::server {

// Each part is given those above it that it needs. Nothing but this file knows them all.
struct Server::Parts {
  explicit Parts(const Settings& initial, txn::EffectSink* effects = nullptr)
      : settings(initial),
        store(initial.databases),
        registry(initial.plugin_dir,
                 [this](std::string_view name) { return commands.find(name) != nullptr; }),
        workers({store, commands, settings, registry.catalog(), waiters, pubsub, scopes, statistics,
                 effects},
                initial.threads) {}

  void add_commands();
  void load_plugins();
  void stop() {
    stopping = true;
    stopping.notify_all();
  }

  txn::Published<Settings> settings;
  Log log{settings};
  storage::Store store;
  CommandTable commands;
  plugins::Registry registry;
  Waiters waiters{store};
  PubSub pubsub;
  Scopes scopes{store};
  Statistics statistics;
  std::deque<EventLoop> loops;
  Clients clients;
  std::optional<Listener> listener;
  WorkerPool workers;
  std::atomic<bool> stopping = false;
};

void Server::Parts::add_commands() {
  add_data_commands(commands);
  add_connection_commands(commands);
  add_client_commands(commands, clients, waiters);
  add_multi_commands(commands);
  add_txn_commands(commands);
  add_scope_commands(commands);
  add_pubsub_commands(commands, pubsub);
  add_plugin_commands(commands, registry, log);
  add_config_commands(commands, settings);
  add_info_command(commands,
                   {store, clients, waiters, pubsub, scopes, statistics, registry.catalog()});
  add_introspection_commands(commands, registry.catalog());
  add_shutdown_command(commands, [this] { stop(); });
}

void Server::Parts::load_plugins() {
  const auto current = settings.get();
  for (const std::vector<std::string>& line : current->loadmodule) {
    const std::vector<std::string_view> args(line.begin() + 1, line.end());
    try {
      log.notice("Loaded plugin {}", registry.load_module(line.front(), args));
    } catch (const protocol::CommandError& error) {
      const std::string_view text = error.what();
      throw std::runtime_error(fmt::format("loadmodule: {}", text.substr(text.find(' ') + 1)));
    }
  }
}

Server::Server(const Settings& settings, txn::EffectSink* effects)
    : parts_(std::make_unique<Parts>(settings, effects)) {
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
}

Server::~Server() {
  for (EventLoop& loop : parts_->loops) loop.stop();
}

void Server::add(const cairn_class& code) {
  parts_->registry.add_from_program(code);
}

void Server::run() {
  Parts& parts = *parts_;
  const PidFile pid_file(parts.settings.get()->pidfile, parts.log);
  for (EventLoop& loop : parts.loops) {
    if (!parts.workers.assign(loop)) throw std::runtime_error("threads: cannot start so many");
  }
  parts.log.notice("Ready to accept connections");

  parts.stopping.wait(false);
  parts.log.notice("Shutting down");
  for (EventLoop& loop : parts.loops) loop.stop();
  parts.workers.join();
  parts.listener.reset();
  for (const auto& session : parts.clients.all()) parts.clients.remove(*session);
  parts.loops.clear();
}

void Server::stop() {
  parts_->stop();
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
