#include "support/cluster.hpp"

#include <algorithm>
#include <csignal>
#include <stdexcept>
#include <utility>

#include <fmt/core.h>

namespace cairn::test {
namespace {

constexpr int kSlots = 16'384;

void require_ok(const Value& reply) {
  if (reply.is_error()) throw std::runtime_error(reply.text);
}

bool is_redirect(const Value& reply) {
  return reply.is_error() && (reply.text.starts_with("MOVED ") || reply.text.starts_with("ASK "));
}

// In CLUSTER SHARDS.
Value own_entry(const Member& member) {
  const std::string id = member.id();
  for (const Value& shard : member("CLUSTER", "SHARDS").items) {
    for (const Value& node : shard.at("nodes").items) {
      if (node.at("id") == id) return node;
    }
  }
  throw std::runtime_error("a server does not list itself");
}

}  // namespace

EtcdProcess::EtcdProcess(Command flags, std::string scheme)
    : flags_(std::move(flags)), scheme_(std::move(scheme)) {
  start();
}

void EtcdProcess::start() {
  const std::string peer_url = fmt::format("http://127.0.0.1:{}", peer_port_.number());
  process_.emplace(command(debian_file("usr/bin/etcd"), "--data-dir",
                           data_.value() / "data",  // NOLINT(bugprone-unchecked-optional-access)
                           "--listen-client-urls", url(), "--advertise-client-urls", url(),
                           "--listen-peer-urls", peer_url, "--initial-advertise-peer-urls",
                           peer_url, "--initial-cluster", "default=" + peer_url,
                           "--heartbeat-interval", 50, "--election-timeout", 250, flags_));
  if (!eventually(
          [this] { return process().output().find("ready to serve client") != std::string::npos; }))
    throw std::runtime_error("etcd did not start:\n" + process().output());
}

void EtcdProcess::wipe() {
  crash();
  data_.emplace();
  start();
}

std::string EtcdProcess::control(const Command& words, const std::string& input) const {
  const Finished finished =
      run(command(debian_file("usr/bin/etcdctl"), "--command-timeout=30s", "--dial-timeout=30s",
                  "--endpoints", url(), control_flags, words),
          {.input = input});
  if (finished.exit_code != 0) throw std::runtime_error("etcdctl failed: " + finished.output);
  return finished.output;
}

Member::Member(const EtcdProcess& etcd, const Command& flags, bool has_relays) {
  std::string url = etcd.url();
  if (has_relays) {
    url = fmt::format("http://127.0.0.1:{}", relays_.emplace_back(etcd.port()).port());
    relays_.emplace_back(port());
  }
  flags_ = command("--port", port(), "--dir", dir.path(), "--cluster-enabled", "yes",
                   "--cluster-etcd", url, "--cluster-announce-port", announced_port(), "--threads",
                   2, "--loadmodule", "examples.so", flags);
  start();
}

void Member::start() {
  server_.emplace(ServerOptions{.flags = flags_});
}

void Member::crash() {
  server().stop(SIGKILL);
  stop();
}

std::string Member::info(std::string_view field) const {
  const std::string text = '\n' + (*this)("CLUSTER", "INFO").text;
  const std::size_t label = text.find(fmt::format("\n{}:", field));
  if (label == std::string::npos) return {};
  const std::size_t start = label + field.size() + 2;
  return text.substr(start, text.find('\r', start) - start);
}

TestCluster::TestCluster(ClusterShape shape) : shape_(std::move(shape)) {
  for (int i = 0; i < shape_.primaries * (1 + shape_.replicas_each); ++i) {
    const Member& member = add();
    require_ok(member("CLUSTER", "MEET", "127.0.0.1", members[0].announced_port()));
    require_ok(i < shape_.primaries
                   ? member("CLUSTER", "ADDSLOTSRANGE", i * kSlots / shape_.primaries,
                            ((i + 1) * kSlots / shape_.primaries) - 1)
                   : member("CLUSTER", "REPLICATE", members[i % shape_.primaries].id()));
  }
  if (!members.empty()) await_health();
}

// A primary would wait for a replica that it cannot reach.
TestCluster::~TestCluster() {
  for (Member& member : members) {
    if (!shape_.has_relays) break;
    member.link_to_etcd().mend();
    member.link_from_others().mend();
  }
  while (!members.empty()) members.pop_back();
}

Member& TestCluster::add() {
  Member& member = members.emplace_back(etcd, shape_.flags, shape_.has_relays);
  const auto has_entered = [&] {
    return member.info("cluster_down_reason").ends_with("have no server") ||
           member.info("cluster_state") == "ok";
  };
  if (!eventually(has_entered))
    throw std::runtime_error("a server did not enter:\n" + member.server().log());
  return member;
}

Member& TestCluster::at_port(int announced_port) {
  return members.at(std::ranges::find(members, announced_port, &Member::announced_port) -
                    members.begin());
}

Member& TestCluster::owner_of(std::string_view key) {
  const Member& witness = *std::ranges::find_if(members, &Member::is_running);
  const std::int64_t slot = witness("CLUSTER", "KEYSLOT", key).integer();
  for (const Value& range : witness("CLUSTER", "SLOTS").items) {
    if (range[0].integer() <= slot && slot <= range[1].integer())
      return at_port(static_cast<int>(range[2][1].integer()));
  }
  throw std::runtime_error("the slot has no owner");
}

Member& TestCluster::replica_of(const Member& primary) {
  const std::string line = primary("CLUSTER", "REPLICAS", primary.id())[0].text;
  return at_port(std::stoi(line.substr(line.find(':') + 1)));
}

bool TestCluster::is_healthy() {
  std::optional<Value> agreed;
  for (const Member& member : members) {
    if (!member.is_running()) continue;
    const Value slots = member("CLUSTER", "SLOTS");
    if (member.info("cluster_state") != "ok" || member.info("cluster_etcd_state") != "ok" ||
        member.info("cluster_slots_ok") != std::to_string(kSlots) ||
        slots != agreed.value_or(slots)) {
      return false;
    }
    agreed = slots;
    const Value role = member("ROLE");
    const Value own = own_entry(member);
    const bool has_role = own.at("role") == "master" ? role[0] == "master"
                                                     : role[0] == "slave" && role[3] == "connected";
    if (!has_role || own.at("health") != "online") return false;
  }
  return true;
}

void TestCluster::await_health() {
  const auto is_so = [this] {
    sleep_for(std::chrono::milliseconds(20));
    return is_healthy();
  };
  if (eventually(is_so, 2 * kPatience)) return;
  std::string logs;
  for (Member& member : members) {
    if (member.is_running()) logs += member("CLUSTER", "NODES").text + member.server().log() + '\n';
  }
  throw std::runtime_error("the cluster is not healthy:\n" + logs);
}

void open_move(int slot, const Member& from, const Member& to) {
  require_ok(to("CLUSTER", "SETSLOT", slot, "IMPORTING", from.id()));
  require_ok(from("CLUSTER", "SETSLOT", slot, "MIGRATING", to.id()));
}

void move_slot(int slot, const Member& from, const Member& to) {
  open_move(slot, from, to);
  Client source = from.client();
  for (Command keys; !(keys = source("CLUSTER", "GETKEYSINSLOT", slot, 100).strings()).empty();)
    require_ok(source("MIGRATE", "127.0.0.1", to.announced_port(), "", 0, 20'000, "KEYS", keys));
  for (const Member* each : {&to, &from})
    require_ok((*each)("CLUSTER", "SETSLOT", slot, "NODE", to.id()));
}

ClusterClient::ClusterClient(TestCluster& cluster, std::chrono::milliseconds timeout)
    : timeout_(timeout) {
  for (const Member& member : cluster.members) ports_[member.announced_port()] = member.port();
}

Value ClusterClient::operator()(const std::string& key, const std::vector<Command>& requests) {
  constexpr int kMostRedirects = 16;
  int& owner = owners_.try_emplace(key, ports_.begin()->first).first->second;
  last_port_ = owner;
  std::vector<Command> sent = requests;
  for (int redirects = 0;; ++redirects) {
    std::vector<Value> replies;
    try {
      Client& server = connections_.try_emplace(last_port_, Address{.port = ports_.at(last_port_)})
                           .first->second;
      server.set_timeout(timeout_);
      replies = server.pipeline(sent);
    } catch (const std::runtime_error&) {
      connections_.erase(last_port_);
      const auto next = ports_.upper_bound(owner);
      owner = (next != ports_.end() ? next : ports_.begin())->first;
      throw;
    }
    const auto redirect = std::ranges::find_if(replies, is_redirect);
    if (redirect == replies.end() || redirects == kMostRedirects) return replies.back();
    last_port_ = std::stoi(redirect->text.substr(redirect->text.rfind(':') + 1));
    sent = requests;
    if (redirect->text.starts_with("ASK")) {
      sent.insert(sent.begin(), {"ASKING"});
    } else {
      owner = last_port_;
    }
  }
}

}  // namespace cairn::test
