#include "server/transport/link.hpp"

#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/eventfd.h>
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

LinkError closed(const Transport& transport) {
  return LinkError{transport.failure().empty() ? "the other end closed the connection"
                                               : transport.failure()};
}

LinkError failure(int code) {
  return LinkError{std::generic_category().message(code)};
}

}  // namespace

// If eventfd() fails, ring() does nothing, and a Link's waits run to their timeout.
Alarm::Alarm() : fd_(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)) {}

Alarm::~Alarm() {
  close(fd_);
}

void Alarm::ring() const {
  eventfd_write(fd_, 1);
}

bool Alarm::rings_within(std::chrono::milliseconds time) const {
  pollfd bell{.fd = fd_, .events = POLLIN};
  const auto wait = std::clamp<std::int64_t>(time.count(), 0, std::numeric_limits<int>::max());
  return TEMP_FAILURE_RETRY(poll(&bell, 1, static_cast<int>(wait))) > 0;
}

Link::Link(const std::string& host, int port, std::chrono::milliseconds timeout, ssl_ctx_st* tls,
           const Alarm* alarm)
    : alarm_(alarm),
      timeout_(std::min(timeout, std::chrono::milliseconds(std::numeric_limits<int>::max()))) {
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
      if (await(POLLOUT, timeout_) != 0) getsockopt(fd_, SOL_SOCKET, SO_ERROR, &error, &size);
    }
    if (error == 0) break;
    if (fd_ >= 0) close(fd_);
  }
  if (error != 0) throw failure(error);
  const int on = 1;
  setsockopt(fd_, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  transport_.emplace(fd_, tls, Transport::End::client);
}

Link::~Link() {
  transport_->finish();
  close(fd_);
}

// Returns the socket's poll events, or 0 on a timeout or once the alarm has rung.
short Link::await(short events, std::chrono::milliseconds time) const {
  pollfd both[] = {{.fd = fd_, .events = events},
                   {.fd = alarm_ != nullptr ? alarm_->fd() : -1, .events = POLLIN}};
  TEMP_FAILURE_RETRY(poll(both, 2, static_cast<int>(time.count())));
  return both[1].revents == 0 ? both[0].revents : 0;
}

void Link::send(std::string_view bytes) {
  while (!bytes.empty()) {
    const auto [status, sent] = transport_->write(bytes);
    bytes.remove_prefix(sent);
    if (status == Transport::Status::closed) throw closed(*transport_);
    if (status == Transport::Status::moved) continue;
    const short events =
        await(status == Transport::Status::wants_room ? POLLOUT | POLLIN : POLLIN, timeout_);
    if (events == 0) throw failure(ETIMEDOUT);
    if (status == Transport::Status::wants_room && (events & POLLIN) != 0) try_receive();
  }
}

// Reads without blocking. Returns whether any bytes arrived.
bool Link::try_receive() {
  input_.trim(4 * kReadSize);
  const auto [status, size] = transport_->read(input_.room(kReadSize));
  if (status == Transport::Status::closed) throw closed(*transport_);
  input_.commit(size);
  return size > 0;
}

bool Link::receive_within(std::chrono::milliseconds time) {
  while (!try_receive()) {
    if (await(POLLIN, time) == 0) return false;
  }
  return true;
}

void Link::receive() {
  if (!receive_within(timeout_)) throw failure(ETIMEDOUT);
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
