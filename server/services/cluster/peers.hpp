#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <string_view>
#include <vector>

#include "server/services/cluster/roster.hpp"
#include "server/services/replication/wiring.hpp"
#include "server/transport/link.hpp"

namespace cairn::server {

// What the servers of a cluster tell each other directly, as CLUSTER commands on their usual ports.
// They log in as a replica does, or without `masterauth` by `requirepass`.
//
// Any thread may call it.
class Peers {
 public:
  Peers(const ReplicationWiring& server, const Roster& roster, const Alarm& alarm);
  Peers(const Peers&) = delete;
  Peers& operator=(const Peers&) = delete;
  ~Peers();

  // Where this server connects to, over TLS or not.
  static HostAndPort address_of(const Node& node, bool by_tls);
  HostAndPort address_of(const Node& node) const;

  // Returns the text of the reply, which must be a status or a short string. Blocks. Throws the
  // other server's error, or a CommandError that says why it could not be asked.
  std::string ask(const HostAndPort& address, const std::vector<std::string_view>& request,
                  std::chrono::milliseconds timeout) const;

  // Whether that server answers, or one at its address that will not say who it is. Blocks.
  bool may_be_running(const Node& node) const;

  // Queues a message from PUBLISH for every other server. Each gets it at most once, and in order.
  void broadcast(std::string_view channel, std::string_view message) noexcept;
  // Ends the connections to servers that have left. Blocks.
  void tend();
  // Call it after the alarm has rung.
  void stop();

  std::atomic<std::uint64_t> messages_sent = 0;
  std::atomic<std::uint64_t> messages_received = 0;
  std::atomic<std::uint64_t> messages_lost = 0;

 private:
  class Courier;

  std::unique_ptr<Link> connect(const HostAndPort& address, std::chrono::milliseconds timeout,
                                const Alarm& alarm) const;

  const ReplicationWiring& server_;
  const Roster& roster_;
  const Alarm& alarm_;
  std::mutex mutex_;
  std::map<std::string, std::unique_ptr<Courier>> couriers_;  // by id, from its first message on
  bool is_stopped_ = false;
};

}  // namespace cairn::server
