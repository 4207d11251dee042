#pragma once

#include <cstddef>
#include <memory>

#include "server/clients/sessions/session.hpp"

namespace asio {
class io_context;  // NOLINT(readability-identifier-naming)
}

namespace cairn::server {

class Clients;
class Connection;
class Log;
class LogProgress;
struct Monitoring;
class Scopes;
struct Tls;
class Worker;

// An Asio event loop with its share of the connections and of the periodic work (expiry, eviction,
// client timeouts). One Worker at a time runs the loop, and is called its *driver*.
class EventLoop {
 public:
  // This is loop number `index` of `count`.
  EventLoop(std::size_t index, std::size_t count, Clients& clients, Scopes& scopes,
            Monitoring& monitoring, const Log& log);
  EventLoop(const EventLoop&) = delete;
  EventLoop& operator=(const EventLoop&) = delete;
  ~EventLoop();

  // Any thread may call these.
  void adopt(Peer peer, const Users& users, const Tls& tls);  // takes over `peer.fd`
  void stop();
  // Asks the driver to hand the loop to another worker.
  void request_handoff();
  // Asks the driver to hand the loop back to the worker that owns it, if that worker is idle.
  void request_return_to_owner();
  asio::io_context& io();

  // Only the driver may call these.
  void run(Worker& driver);
  Worker& driver() { return *driver_; }
  void forget(Connection& connection);
  // Wakes `connection` when the append-only log may have reached the position that its held output
  // waits for.
  void await_log(std::shared_ptr<Connection> connection, LogProgress& log);
  // A large output buffer that connections take turns with, so that it stays in the CPU's cache.
  protocol::Buffer& spare_output() { return spare_output_; }
  const Log& log() const { return log_; }

  // Called about ten times a second, if set. Set it before the loop runs.
  std::function<void()> periodic_task;

 private:
  struct State;

  void tick();
  void ask_driver(void (*to)(Worker&));

  Clients& clients_;
  Scopes& scopes_;
  Monitoring& monitoring_;
  const Log& log_;
  Worker* driver_ = nullptr;
  heap::Overhead memory_;
  protocol::Buffer spare_output_{memory_};
  std::unique_ptr<State> state_;
};

}  // namespace cairn::server
