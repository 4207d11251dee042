#pragma once

#include <cstddef>
#include <deque>
#include <memory>
#include <string>
#include <vector>

#include "server/config/settings.hpp"
#include "txn/published.hpp"

namespace cairn::server {

class Clients;
class EventLoop;
class Log;
struct Peer;

// The listening sockets. It turns away whom `maxclients` or protected mode says to, and deals the
// other clients out to the event loops in turn. It runs on the first loop.
class Listener {
 public:
  // Throws std::runtime_error, naming the address, if one cannot be had.
  Listener(const txn::Published<Settings>& settings, std::deque<EventLoop>& loops, Clients& clients,
           const Log& log);
  Listener(const Listener&) = delete;
  Listener& operator=(const Listener&) = delete;
  ~Listener();

 private:
  struct Port;

  void listen_on_tcp(std::string host, const Settings& settings);
  void listen_on_unix(const Settings& settings);
  void await_clients(Port& port);
  void accept_clients(Port& port);
  void admit(Peer peer);

  const txn::Published<Settings>& settings_;
  std::deque<EventLoop>& loops_;
  Clients& clients_;
  const Log& log_;
  std::vector<std::unique_ptr<Port>> ports_;
  std::size_t next_loop_ = 0;
};

}  // namespace cairn::server
