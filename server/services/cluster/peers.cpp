#include "server/services/cluster/peers.hpp"

#include <pthread.h>

#include <array>
#include <condition_variable>
#include <thread>
#include <utility>

#include <fmt/core.h>

#include "protocol/heap.hpp"
#include "protocol/reply.hpp"
#include "server/process/log.hpp"
#include "server/transport/tls.hpp"

namespace cairn::server {
namespace {

void send_request(Link& link, const std::vector<std::string_view>& words) {
  protocol::Reply request;
  request.bulks(words);
  link.send(request.buffer().view());
}

std::string answer_to(Link& link, const std::vector<std::string_view>& request) {
  send_request(link, request);
  const std::string line = link.read_line();
  if (line.starts_with('-')) throw protocol::CommandError(line.substr(1));
  return line.starts_with('$') ? link.read_line() : line.substr(line.empty() ? 0 : 1);
}

}  // namespace

// Carries published messages to one server, on a thread of its own, so that a server that is slow
// or gone delays no other.
class Peers::Courier {
 public:
  Courier(Peers& peers, std::string id) : peers_(peers), id_(std::move(id)) {}
  Courier(const Courier&) = delete;
  Courier& operator=(const Courier&) = delete;
  ~Courier() {
    {
      const std::lock_guard lock(mutex_);
      is_stopping_ = true;
    }
    alarm_.ring();
    has_work_.notify_one();
    thread_.join();
  }

  // `limit` is the most bytes that may wait, or 0.
  void add(std::string_view request, std::size_t limit) {
    const std::lock_guard lock(mutex_);
    if (limit != 0 && !queue_.empty() && queue_.size() + request.size() > limit)
      return void(++peers_.messages_lost);
    queue_ += request;
    ++queued_;
    charge_.set(heap::bytes_of(queue_));
    has_work_.notify_one();
  }

 private:
  static constexpr std::chrono::seconds kTimeout{5};
  static constexpr std::chrono::milliseconds kPauseAfterFailure{200};

  void work() {
    pthread_setname_np(pthread_self(), "cairn-courier");
    std::unique_lock lock(mutex_);
    while (true) {
      has_work_.wait(lock, [this] { return queued_ > 0 || is_stopping_; });
      if (is_stopping_) return;
      const std::string requests = std::exchange(queue_, {});
      const std::size_t count = std::exchange(queued_, 0);
      const heap::Charge charge = std::exchange(charge_, heap::Charge(&memory_));
      lock.unlock();
      const bool has_worked = deliver(requests, count);
      lock.lock();
      if (!has_worked)
        has_work_.wait_for(lock, kPauseAfterFailure, [this] { return is_stopping_; });
    }
  }

  bool deliver(std::string_view requests, std::size_t count) {
    try {
      open_link();
      link_->send(requests);
      for (; count > 0; --count, ++peers_.messages_sent) {
        if (const std::string answer = link_->read_line(); answer != "+OK")
          throw LinkError(fmt::format("it answered {:.128}", answer));
      }
      has_failed_ = false;
    } catch (const std::exception& error) {
      link_.reset();
      peers_.messages_lost += count;
      if (!std::exchange(has_failed_, true) && !alarm_.has_rung())
        peers_.server_.log.warning("Published messages do not reach {}: {}", id_, error.what());
    }
    return !has_failed_;
  }

  void open_link() {
    try {
      if (link_) link_->receive_within({});
    } catch (const LinkError&) {
      link_.reset();  // the other end has closed it while it was idle
    }
    if (link_) return;
    const auto view = peers_.roster_.view();
    const Node* const node = view->topology->find(id_);
    if (node == nullptr) throw LinkError("it has left the cluster");
    link_ = peers_.connect(peers_.address_of(*node), kTimeout, alarm_);
  }

  Peers& peers_;
  const std::string id_;
  const Alarm alarm_;
  std::unique_ptr<Link> link_;  // this and has_failed_ belong to the thread
  bool has_failed_ = false;

  std::mutex mutex_;  // for what follows
  std::condition_variable has_work_;
  std::string queue_;
  std::size_t queued_ = 0;
  heap::Overhead memory_;
  heap::Charge charge_{&memory_};
  bool is_stopping_ = false;
  std::thread thread_{[this] { work(); }};
};

Peers::Peers(const ReplicationWiring& server, const Roster& roster, const Alarm& alarm)
    : server_(server), roster_(roster), alarm_(alarm) {}

Peers::~Peers() = default;

HostAndPort Peers::address_of(const Node& node, bool by_tls) {
  return {node.address.ip, by_tls ? node.address.tls_port : node.address.port, node.id};
}

HostAndPort Peers::address_of(const Node& node) const {
  return address_of(node, server_.settings.get()->tls.cluster);
}

std::unique_ptr<Link> Peers::connect(const HostAndPort& address, std::chrono::milliseconds timeout,
                                     const Alarm& alarm) const {
  const auto settings = server_.settings.get();
  const auto tls = server_.tls.get();
  auto link = std::make_unique<Link>(address.host, address.port, timeout,
                                     settings->tls.cluster ? tls->client.get() : nullptr, &alarm);
  const std::vector<std::string> login = login_at_peers(*settings);
  if (login.empty()) return link;
  send_request(*link, {login.begin(), login.end()});
  if (link->read_line() == "+OK") return link;
  throw protocol::CommandError(
      fmt::format("ERR {}:{} refuses this server's password", address.host, address.port));
}

std::string Peers::ask(const HostAndPort& address, const std::vector<std::string_view>& request,
                       std::chrono::milliseconds timeout) const try {
  return answer_to(*connect(address, timeout, alarm_), request);
} catch (const LinkError& error) {
  throw protocol::CommandError(
      fmt::format("ERR cannot reach {}:{}: {}", address.host, address.port, error.what()));
}

bool Peers::may_be_running(const Node& node) const try {
  const auto link = connect(address_of(node), std::chrono::seconds(1), alarm_);
  return answer_to(*link, {"CLUSTER", "MYID"}) == node.id;
} catch (const LinkError&) {
  return false;
} catch (const protocol::CommandError&) {
  return true;
}

void Peers::broadcast(std::string_view channel, std::string_view message) noexcept try {
  const auto view = roster_.view();
  const Node* const self = view->self();
  if (self == nullptr || view->topology->nodes.size() == 1) return;
  protocol::Reply request;
  request.bulks(std::array<std::string_view, 5>{"CLUSTER", "PEER", "PUBLISH", channel, message});
  const std::size_t limit = server_.settings.get()->output_limits.pubsub.hard;
  const std::lock_guard lock(mutex_);
  for (const Node* node : view->topology->cluster_of(*self)) {
    if (node == self || is_stopped_) continue;
    std::unique_ptr<Courier>& courier = couriers_[node->id];
    if (!courier) courier = std::make_unique<Courier>(*this, node->id);
    courier->add(request.buffer().view(), limit);
  }
} catch (const std::exception&) {
  ++messages_lost;  // for lack of memory or of threads
}

void Peers::tend() {
  const auto view = roster_.view();
  std::vector<std::unique_ptr<Courier>> ended;  // destroyed without the lock
  const std::lock_guard lock(mutex_);
  for (auto each = couriers_.begin(); each != couriers_.end();) {
    const Node* const node = view->topology->find(each->first);
    if (!is_stopped_ && node != nullptr && view->self() != nullptr &&
        node->cluster == view->self()->cluster) {
      ++each;
      continue;
    }
    ended.push_back(std::move(each->second));
    each = couriers_.erase(each);
  }
}

void Peers::stop() {
  {
    const std::lock_guard lock(mutex_);
    is_stopped_ = true;
  }
  tend();
}

}  // namespace cairn::server
