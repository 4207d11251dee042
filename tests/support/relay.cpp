#include "support/relay.hpp"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/socket.h>

#include <array>
#include <cerrno>
#include <list>
#include <system_error>
#include <utility>
#include <vector>

namespace cairn::test {

// One direction of a connection.
struct Relay::Stream {
  int from = -1;
  int to = -1;
  std::string unsent;
};

Relay::Relay(int target_port)
    : target_port_(target_port),
      listener_(checked(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0), "socket")) {
  const int on = 1;
  setsockopt(listener_.get(), SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
  setsockopt(listener_.get(), IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  const sockaddr_in address{
      .sin_family = AF_INET, .sin_port = htons(port()), .sin_addr = {htonl(INADDR_LOOPBACK)}};
  checked(bind(listener_.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address),
          "bind");
  checked(listen(listener_.get(), SOMAXCONN), "listen");
  thread_ = std::thread([this] { work(); });
}

Relay::~Relay() {
  is_stopping_ = true;
  thread_.join();
}

void Relay::falsify(std::string from, std::string to) {
  const std::lock_guard lock(mutex_);
  from_ = std::move(from);
  to_ = std::move(to);
}

// Returns false once the connection has ended.
bool Relay::pass(Stream& stream, bool is_answer) {
  if (stream.unsent.empty()) {
    std::array<char, 16'384> bytes;
    const ssize_t size = recv(stream.from, bytes.data(), bytes.size(), MSG_DONTWAIT);
    if (size <= 0) return size < 0 && errno == EAGAIN;
    stream.unsent.assign(bytes.data(), size);
    const std::lock_guard lock(mutex_);
    if (const auto at = stream.unsent.find(from_);
        is_answer && !from_.empty() && at != std::string::npos) {
      stream.unsent.replace(at, from_.size(), to_);
      ++falsified_;
    }
  }
  const ssize_t sent =
      send(stream.to, stream.unsent.data(), stream.unsent.size(), MSG_DONTWAIT | MSG_NOSIGNAL);
  if (sent > 0) stream.unsent.erase(0, sent);
  return sent >= 0 || errno == EAGAIN;
}

void Relay::work() {
  struct Connection {
    Descriptor caller;
    Descriptor target;
    Stream requests{caller.get(), target.get()};
    Stream answers{target.get(), caller.get()};
  };
  std::list<Connection> connections;
  while (!is_stopping_) {
    std::vector<pollfd> awaited;
    const auto await = [&](const Stream& stream) {
      awaited.push_back(stream.unsent.empty() ? pollfd{stream.from, POLLIN}
                                              : pollfd{stream.to, POLLOUT});
    };
    if (!is_cut_) {
      awaited.push_back({listener_.get(), POLLIN});
      for (const Connection& each : connections) {
        await(each.requests);
        if (!are_answers_cut_) await(each.answers);
      }
    }
    constexpr int kMillisecondsUntilNextLook = 10;
    poll(awaited.data(), awaited.size(), kMillisecondsUntilNextLook);
    if (is_cut_) continue;
    connections.remove_if([&](Connection& each) {
      return !pass(each.requests, false) || (!are_answers_cut_ && !pass(each.answers, true));
    });
    const int accepted = accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC);
    if (accepted < 0) continue;
    try {
      Descriptor caller(accepted);
      connections.push_back({std::move(caller), connect_to({.port = target_port_})});
    } catch (const std::system_error&) {  // NOLINT(bugprone-empty-catch): the caller is hung up on
    }
  }
}

}  // namespace cairn::test
