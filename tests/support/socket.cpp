#include "support/socket.hpp"

#include <arpa/inet.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <sys/un.h>

#include <stdexcept>

namespace cairn::test {
namespace {

Descriptor open_socket(int family) {
  return Descriptor(checked(socket(family, SOCK_STREAM | SOCK_CLOEXEC, 0), "socket"));
}

void enable(const Descriptor& socket, int level, int option) {
  const int on = 1;
  checked(setsockopt(socket.get(), level, option, &on, sizeof on), "setsockopt");
}

template <class SocketAddress>
Descriptor connect_socket(int family, const SocketAddress& to, const std::string& from = {}) {
  Descriptor socket = open_socket(family);
  if (!from.empty()) {
    const sockaddr_in own{.sin_family = AF_INET, .sin_addr = {inet_addr(from.c_str())}};
    checked(bind(socket.get(), reinterpret_cast<const sockaddr*>(&own), sizeof own), "bind");
  }
  checked(connect(socket.get(), reinterpret_cast<const sockaddr*>(&to), sizeof to), "connect");
  if (family != AF_UNIX) enable(socket, IPPROTO_TCP, TCP_NODELAY);
  return socket;
}

}  // namespace

Descriptor connect_to(const Address& address) {
  if (!address.path.empty()) {
    sockaddr_un local{.sun_family = AF_UNIX};
    address.path.copy(local.sun_path, sizeof local.sun_path - 1);
    return connect_socket(AF_UNIX, local);
  }
  sockaddr_in v4{.sin_family = AF_INET, .sin_port = htons(address.port)};
  if (inet_pton(AF_INET, address.host.c_str(), &v4.sin_addr) == 1) {
    return connect_socket(AF_INET, v4, address.from);
  }
  sockaddr_in6 v6{.sin6_family = AF_INET6, .sin6_port = htons(address.port)};
  if (inet_pton(AF_INET6, address.host.c_str(), &v6.sin6_addr) == 1) {
    return connect_socket(AF_INET6, v6);
  }
  throw std::invalid_argument("not a numeric address: " + address.host);
}

ReservedPort::ReservedPort() : socket_(open_socket(AF_INET)) {
  sockaddr_in address{.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
  socklen_t size = sizeof address;
  checked(bind(socket_.get(), reinterpret_cast<sockaddr*>(&address), size), "bind");
  checked(getsockname(socket_.get(), reinterpret_cast<sockaddr*>(&address), &size), "getsockname");
  // Only after binding, so that the kernel picks a port that is shared with no one.
  enable(socket_, SOL_SOCKET, SO_REUSEADDR);
  number_ = ntohs(address.sin_port);
}

}  // namespace cairn::test
