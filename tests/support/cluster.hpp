#pragma once

#include <chrono>
#include <deque>
#include <map>
#include <optional>
#include <string>

#include "support/relay.hpp"
#include "support/server_process.hpp"

// A cluster on loopback, with its own etcd.
//
//   TestCluster cluster({.primaries = 3, .replicas_each = 1});
//   ClusterClient client(cluster);
//   client("k", {"SET", "k", "1"});
//   cluster.owner_of("k").crash();
namespace cairn::test {

// Debian's etcd, with one member. It keeps its data and its ports over a restart.
class EtcdProcess {
 public:
  explicit EtcdProcess(Command flags = {}, std::string scheme = "http");

  void start();
  void crash() { process_.reset(); }
  // Starts it again with no data.
  void wipe();
  Process& process() { return process_.value(); }  // NOLINT(bugprone-unchecked-optional-access)

  int port() const { return port_.number(); }
  std::string url() const { return scheme_ + "://127.0.0.1:" + std::to_string(port()); }
  // Runs etcdctl, which must succeed, and returns its output.
  std::string control(const Command& words, const std::string& input = "") const;

  Command control_flags;

 private:
  const Command flags_;
  const std::string scheme_;
  const ReservedPort port_;
  const ReservedPort peer_port_;
  std::optional<TempDir> data_{std::in_place};
  std::optional<Process> process_;
};

// One server. It keeps its folder and its port over a restart. With `has_relays`, etcd and the
// other servers are at the far ends of links that can be cut, while tests still reach it directly.
class Member {
 public:
  Member(const EtcdProcess& etcd, const Command& flags, bool has_relays);

  void start();
  void crash();
  void stop() { server_.reset(); }
  bool is_running() const { return server_.has_value(); }
  ServerProcess& server() { return server_.value(); }  // NOLINT(bugprone-unchecked-optional-access)
  Relay& link_to_etcd() { return relays_.at(0); }
  Relay& link_from_others() { return relays_.at(1); }

  int port() const { return port_.number(); }
  int announced_port() const { return relays_.empty() ? port() : relays_[1].port(); }
  std::string address() const { return "127.0.0.1:" + std::to_string(announced_port()); }
  Client client() const { return Client({.port = port()}); }
  // On a connection of its own.
  Value operator()(const auto&... words) const { return client()(words...); }
  std::string id() const { return (*this)("CLUSTER", "MYID").text; }
  // A field of CLUSTER INFO, or empty.
  std::string info(std::string_view field) const;
  bool is_primary() const { return (*this)("ROLE")[0] == "master"; }

  const TempDir dir;

 private:
  const ReservedPort port_;
  std::deque<Relay> relays_;
  Command flags_;
  std::optional<ServerProcess> server_;
};

struct ClusterShape {
  int primaries = 2;  // each with an equal range of slots
  int replicas_each = 0;
  // A lease of three seconds, unless a test gives other flags.
  Command flags{"--cluster-node-timeout", "9000"};
  bool has_relays = false;
};

// These throw std::runtime_error if the cluster does not come round.
class TestCluster {
 public:
  explicit TestCluster(ClusterShape shape);
  TestCluster(const TestCluster&) = delete;
  TestCluster& operator=(const TestCluster&) = delete;
  ~TestCluster();

  // A server that has met no other.
  Member& add();
  // The primaries come first, and then their replicas in the same order.
  Member& operator[](std::size_t index) { return members.at(index); }
  Member& at_port(int announced_port);
  // As the first running server sees it.
  Member& owner_of(std::string_view key);
  Member& replica_of(const Member& primary);
  // Waits until all servers that run agree, serve, and have their replicas in sync.
  void await_health();

  EtcdProcess etcd;
  std::deque<Member> members;

 private:
  bool is_healthy();

  const ClusterShape shape_;
};

// As `redis-cli --cluster` does it. The first only sets the two servers' states.
void open_move(int slot, const Member& from, const Member& to);
void move_slot(int slot, const Member& from, const Member& to);

// Sends each request to the server of a key, and follows redirects. For one thread.
class ClusterClient {
 public:
  explicit ClusterClient(TestCluster& cluster, std::chrono::milliseconds timeout = kPatience);

  // Sends a pipeline whose requests are all redirected or none, and returns its last reply. Throws
  // std::runtime_error if the connection is lost, and next tries another server.
  Value operator()(const std::string& key, const std::vector<Command>& requests);
  Value operator()(const std::string& key, const Command& request) {
    return (*this)(key, std::vector<Command>(1, request));
  }
  // The connection that gave the last reply.
  Client& last() { return connections_.at(last_port_); }
  void disconnect() { connections_.clear(); }

 private:
  std::map<int, int> ports_;  // by announced port
  std::map<int, Client> connections_;
  std::map<std::string, int> owners_;
  const std::chrono::milliseconds timeout_;
  int last_port_ = 0;
};

}  // namespace cairn::test
