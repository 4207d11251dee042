#include "server/net/link.hpp"

#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <limits>
#include <memory>
#include <system_error>

namespace cairn::server {
namespace {

constexpr std::size_t kReadSize = 64 << 10;
constexpr std::size_t kLongestLine = 1 << 20;

LinkError failure(int code) {
  return LinkError{std::generic_category().message(code)};
}

}  // namespace

Link::Link(const std::string& host, int port, std::chrono::milliseconds timeout)
    : timeout_(std::min(timeout, std::chrono::milliseconds(std::numeric_limits<int>::max()))) {
  const addrinfo hints{.ai_flags = AI_NUMERICSERV, .ai_socktype = SOCK_STREAM};
  addrinfo* found = nullptr;
  if (const int code = getaddrinfo(host.c_str(), std::to_string(port).c_str(), &hints, &found)) {
    throw LinkError(gai_strerror(code));
  }
  const std::unique_ptr<addrinfo, decltype(&freeaddrinfo)> addresses(found, freeaddrinfo);
  int error = 0;
  for (const addrinfo* address = found; address != nullptr; address = address->ai_next) {
    fd_ = socket(address->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    error = fd_ < 0 || connect(fd_, address->ai_addr, address->ai_addrlen) != 0 ? errno : 0;
    if (error == EINPROGRESS) {
      socklen_t size = sizeof error;
      error = ETIMEDOUT;
      if (await(POLLOUT) != 0) getsockopt(fd_, SOL_SOCKET, SO_ERROR, &error, &size);
    }
    if (error == 0) break;
    if (fd_ >= 0) close(fd_);
  }
  if (error != 0) throw failure(error);
  const int on = 1;
  setsockopt(fd_, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
}

Link::~Link() {
  close(fd_);
}

// Returns the events that came, or none after the timeout.
short Link::await(short events) {
  pollfd socket{.fd = fd_, .events = events};
  TEMP_FAILURE_RETRY(poll(&socket, 1, static_cast<int>(timeout_.count())));
  return socket.revents;
}

void Link::send(std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t sent = ::send(fd_, bytes.data(), bytes.size(), MSG_NOSIGNAL);
    if (sent >= 0) {
      bytes.remove_prefix(sent);
      continue;
    }
    if (errno != EAGAIN && errno != EINTR) throw failure(errno);
    const short events = await(POLLOUT | POLLIN);
    if (events == 0) throw failure(ETIMEDOUT);
    if ((events & POLLIN) != 0) receive();
  }
}

void Link::receive() {
  input_.trim(4 * kReadSize);
  const std::span<char> room = input_.room(kReadSize);
  while (true) {
    const ssize_t size = recv(fd_, room.data(), room.size(), 0);
    if (size > 0) return input_.commit(size);
    if (size == 0) throw LinkError("the other end closed the connection");
    if (errno != EAGAIN && errno != EINTR) throw failure(errno);
    if (await(POLLIN) == 0) throw failure(ETIMEDOUT);
  }
}

std::string Link::read_line() {
  std::size_t end = 0;
  while ((end = input_.view().find('\n')) == std::string_view::npos) {
    if (input_.size() > kLongestLine) throw LinkError("the other end sent a line without end");
    receive();
  }
  std::string line(input_.view().substr(0, end));
  input_.consume(end + 1);
  if (line.ends_with('\r')) line.pop_back();
  return line;
}

}  // namespace cairn::server
