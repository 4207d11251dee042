#include "server/services/net/listener.hpp"

#include <grp.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <stdexcept>
#include <utility>
#include <vector>

#include <asio/generic/stream_protocol.hpp>
#include <asio/io_context.hpp>
#include <asio/ip/tcp.hpp>
#include <asio/ip/v6_only.hpp>
#include <asio/local/stream_protocol.hpp>
#include <asio/steady_timer.hpp>

#include "server/clients/acl/access.hpp"
#include "server/clients/sessions/clients.hpp"
#include "server/clients/sessions/session.hpp"
#include "server/process/log.hpp"
#include "server/services/net/event_loop.hpp"
#include "server/transport/tls.hpp"

namespace cairn::server {
namespace {

using SocketEndpoint = asio::generic::stream_protocol::endpoint;
using Acceptor = asio::basic_socket_acceptor<asio::generic::stream_protocol>;
using asio::ip::tcp;

constexpr int kAcceptsPerTurn = 256;
// When the process is out of descriptors, the listening socket stays readable, and retrying
// accept() at once would spin.
constexpr auto kRetryAfter = std::chrono::milliseconds(100);

constexpr std::string_view kTooManyClients = "-ERR max number of clients reached\r\n";
constexpr std::string_view kProtectedMode =
    "-DENIED Cairn is running in protected mode: no password is set, so only clients on the "
    "loopback interface are accepted. Set requirepass, or, if no untrusted host can reach this "
    "port, set protected-mode to no.\r\n";

std::string to_text(const tcp::endpoint& endpoint) {
  const std::string host = endpoint.address().to_string();
  return fmt::format("{}:{}", endpoint.address().is_v6() ? '[' + host + ']' : host,
                     endpoint.port());
}

tcp::endpoint end_of(int fd, decltype(getsockname) query) {
  tcp::endpoint endpoint;
  auto size = static_cast<socklen_t>(endpoint.capacity());
  query(fd, endpoint.data(), &size);
  return endpoint;
}

Peer tcp_peer(int fd) {
  const tcp::endpoint remote = end_of(fd, getpeername);
  return {.fd = fd,
          .address = to_text(remote),
          .local_address = to_text(end_of(fd, getsockname)),
          .is_local = remote.address() == asio::ip::address_v4::loopback() ||
                      remote.address() == asio::ip::address_v6::loopback()};
}

Peer unix_peer(int fd, const std::string& path) {
  return {fd, path + ":0", path + ":0", true, false, true};
}

void tune_tcp(int fd, std::chrono::seconds keepalive) {
  const auto set = [fd](int level, int option, int value) {
    setsockopt(fd, level, option, &value, sizeof value);
  };
  set(IPPROTO_TCP, TCP_NODELAY, 1);
  if (keepalive.count() == 0) return;
  constexpr int kProbes = 3;
  constexpr int kKernelMax = 32767;
  const auto idle = static_cast<int>(std::min<std::int64_t>(keepalive.count(), kKernelMax));
  set(SOL_SOCKET, SO_KEEPALIVE, 1);
  set(IPPROTO_TCP, TCP_KEEPIDLE, idle);
  set(IPPROTO_TCP, TCP_KEEPINTVL, std::max(idle / kProbes, 1));
  set(IPPROTO_TCP, TCP_KEEPCNT, kProbes);
}

// Removes a socket file left by a crashed server. A socket that accepts a connection belongs to a
// running server, and stays.
void remove_stale_socket(asio::io_context& io, const std::string& path) {
  struct stat status{};
  if (lstat(path.c_str(), &status) != 0 || !S_ISSOCK(status.st_mode)) return;
  std::error_code error;
  asio::local::stream_protocol::socket(io).connect(path, error);
  if (error == asio::error::connection_refused) unlink(path.c_str());
}

void give_to_group(const std::string& path, const std::string& name) {
  constexpr std::size_t kBytesOfMembers = 1 << 20;
  std::vector<char> members(kBytesOfMembers);
  group entry{};
  group* found = nullptr;
  getgrnam_r(name.c_str(), &entry, members.data(), members.size(), &found);
  if (found == nullptr) throw std::runtime_error("unixsocketgroup: there is no group " + name);
  if (chown(path.c_str(), static_cast<uid_t>(-1), found->gr_gid) != 0)
    throw std::system_error(errno, std::generic_category());
}

}  // namespace

struct Listener::Port {
  Port(asio::io_context& io, const SocketEndpoint& endpoint, int backlog)
      : acceptor(io), retry(io) {
    acceptor.open(endpoint.protocol());
    acceptor.set_option(Acceptor::reuse_address(true));
    if (endpoint.protocol().family() == AF_INET6) acceptor.set_option(asio::ip::v6_only(true));
    acceptor.native_non_blocking(true);
    acceptor.bind(endpoint);
    acceptor.listen(backlog);
  }
  Port(const Port&) = delete;
  Port& operator=(const Port&) = delete;
  ~Port() {
    if (!path.empty()) unlink(path.c_str());
  }

  Acceptor acceptor;
  asio::steady_timer retry;
  std::string path;  // of a Unix socket
  Service service = Service::plain;
  bool failing = false;
};

Listener::Listener(const Wiring& server, std::deque<EventLoop>& loops, MetricsEndpoint metrics)
    : server_(server), loops_(loops), metrics_(std::move(metrics)), log_(server.log) {
  const auto current = server.settings.get();
  const auto listen = [&](int port, Service service) {
    if (port == 0) return;
    for (const std::string& host : current->bind)
      listen_on_tcp(host, port, service, current->tcp_backlog);
  };
  listen(current->port, Service::plain);
  listen(current->tls.port, Service::tls);
  if (!current->unixsocket.empty()) listen_on_unix(*current);
  if (ports_.empty())
    throw std::runtime_error("nowhere to listen: set port and bind, or unixsocket");
  listen(current->metrics_port, Service::metrics);
  for (const auto& port : ports_) await_clients(*port);
}

Listener::~Listener() = default;

void Listener::listen_on_tcp(std::string host, int port, Service service, int backlog) {
  const bool optional = host.starts_with('-');
  if (optional) host.erase(0, 1);
  if (host == "*") host = "0.0.0.0";
  if (host == "::*") host = "::";
  asio::io_context& io = loops_.front().io();
  try {
    const auto family = host.find(':') == std::string::npos ? tcp::v4() : tcp::v6();
    const tcp::endpoint endpoint =
        *tcp::resolver(io)
             .resolve(family, host, std::to_string(port), tcp::resolver::passive)
             .begin();
    ports_.push_back(std::make_unique<Port>(io, endpoint, backlog));
    ports_.back()->service = service;
    constexpr std::array kPurposes{"", ", with TLS", ", for metrics"};
    log_.notice("Listening on {}{}", to_text(endpoint),
                kPurposes.at(static_cast<std::size_t>(service)));
  } catch (const std::system_error& error) {
    const auto problem =
        fmt::format("cannot listen on {} port {}: {}", host, port, error.code().message());
    if (!optional || error.code() == asio::error::address_in_use) throw std::runtime_error(problem);
    log_.verbose("{}", problem);
  }
}

void Listener::listen_on_unix(const Settings& settings) {
  const std::string& path = settings.unixsocket;
  asio::io_context& io = loops_.front().io();
  try {
    remove_stale_socket(io, path);
    const asio::local::stream_protocol::endpoint endpoint(path);
    ports_.push_back(std::make_unique<Port>(io, endpoint, settings.tcp_backlog));
    ports_.back()->path = path;
    if (!settings.unixsocketgroup.empty()) give_to_group(path, settings.unixsocketgroup);
    if (settings.unixsocketperm != 0 && chmod(path.c_str(), settings.unixsocketperm) != 0) {
      throw std::system_error(errno, std::generic_category());
    }
  } catch (const std::system_error& error) {
    throw std::runtime_error(
        fmt::format("cannot listen on unixsocket {}: {}", path, error.code().message()));
  }
  log_.notice("Listening on {}", path);
}

void Listener::await_clients(Port& port) {
  port.acceptor.async_wait(Acceptor::wait_read, [this, &port](std::error_code error) {
    if (!error) accept_clients(port);
  });
}

void Listener::accept_clients(Port& port) {
  for (int turn = 0; turn < kAcceptsPerTurn; ++turn) {
    const int fd =
        accept4(port.acceptor.native_handle(), nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC);
    const int error = fd < 0 ? errno : 0;
    if (error == EAGAIN) break;
    if (error == ECONNABORTED || error == EINTR) continue;
    const bool was_failing = std::exchange(port.failing, error != 0);
    if (port.failing) {
      if (!was_failing) {
        log_.warning("Cannot accept clients for now: {}", std::generic_category().message(error));
      }
      port.retry.expires_after(kRetryAfter);
      return port.retry.async_wait([this, &port](std::error_code cancelled) {
        if (!cancelled) accept_clients(port);
      });
    }
    Peer peer = port.path.empty() ? tcp_peer(fd) : unix_peer(fd, port.path);
    peer.is_tls = port.service == Service::tls;
    port.service == Service::metrics ? metrics_.serve(loops_.front().io(), fd)
                                     : admit(std::move(peer));
  }
  await_clients(port);
}

void Listener::admit(Peer peer) {
  const auto settings = server_.settings.get();
  const auto users = server_.users.get();
  const auto turn_away = [&](std::string_view error) {
    if (!peer.is_tls) send(peer.fd, error.data(), error.size(), MSG_NOSIGNAL);
    close(peer.fd);
    ++server_.clients.rejected;
  };
  if (server_.clients.size() >= settings->maxclients) return turn_away(kTooManyClients);
  if (settings->protected_mode && users->find(kDefaultUser)->has_no_password() && !peer.is_local) {
    return turn_away(kProtectedMode);
  }

  if (!peer.is_unix) tune_tcp(peer.fd, settings->tcp_keepalive);
  const int fd = peer.fd;
  try {
    loops_[next_loop_++ % loops_.size()].adopt(std::move(peer), *users, *server_.tls.get());
  } catch (const std::system_error& error) {
    log_.warning("Cannot serve a new client: {}", error.what());
    close(fd);
  }
}

}  // namespace cairn::server
