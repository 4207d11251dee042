// A server that stores nothing and only answers: GET with 32 bytes, and anything else with OK. No
// real server can be faster, so it shows how much of a rate is the machine's.
//
//   answering-server --port 7000

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <cstdio>
#include <map>
#include <span>
#include <string>

#include "protocol/request_parser.hpp"
#include "support/descriptor.hpp"

namespace {

using cairn::test::checked;
using cairn::test::Descriptor;

class Answerer {
 public:
  explicit Answerer(int socket) : socket_(socket) {}

  // Returns false when the connection is over.
  bool serve(std::span<char> buffer) {
    const ssize_t size = recv(socket_.get(), buffer.data(), buffer.size(), 0);
    if (size <= 0) return false;
    std::string_view input(buffer.data(), size);
    if (!unfinished_.empty()) input = unfinished_.append(input);
    bool quits = false;
    output_.clear();
    while (const std::size_t bytes = parser_.parse(input, {}, words_)) {
      input.remove_prefix(bytes);
      const std::string_view name = words_.views.at(0);
      output_ += name == "GET" ? "$32\r\nvalue:00000000000000000000000000\r\n" : "+OK\r\n";
      quits = name == "QUIT";
      words_.clear();
    }
    unfinished_ = std::string(input);
    return send(socket_.get(), output_.data(), output_.size(), MSG_NOSIGNAL) >= 0 && !quits;
  }

 private:
  Descriptor socket_;
  cairn::protocol::RequestParser parser_;
  cairn::protocol::ParsedWords words_;
  std::string unfinished_;
  std::string output_;
};

[[noreturn]] void serve(int port) {
  const Descriptor listener(checked(socket(AF_INET, SOCK_STREAM, 0), "socket"));
  const int on = 1;
  setsockopt(listener.get(), SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
  setsockopt(listener.get(), IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  sockaddr_in address{
      .sin_family = AF_INET, .sin_port = htons(port), .sin_addr = {htonl(INADDR_LOOPBACK)}};
  checked(bind(listener.get(), reinterpret_cast<sockaddr*>(&address), sizeof address), "bind");
  checked(listen(listener.get(), SOMAXCONN), "listen");

  const Descriptor poller(checked(epoll_create1(0), "epoll_create1"));
  const auto watch = [&](int socket) {
    epoll_event event{.events = EPOLLIN, .data = {.fd = socket}};
    checked(epoll_ctl(poller.get(), EPOLL_CTL_ADD, socket, &event), "epoll_ctl");
  };
  watch(listener.get());
  std::map<int, Answerer> clients;
  std::array<epoll_event, 256> events{};
  std::array<char, 16 * 1024> buffer{};
  while (true) {
    const int ready = epoll_wait(poller.get(), events.data(), events.size(), -1);
    for (const epoll_event& event : std::span(events).first(std::max(ready, 0))) {
      if (event.data.fd == listener.get()) {
        const int socket = checked(accept(listener.get(), nullptr, nullptr), "accept");
        clients.try_emplace(socket, socket);
        watch(socket);
      } else if (!clients.at(event.data.fd).serve(buffer)) {
        clients.erase(event.data.fd);
      }
    }
  }
}

}  // namespace

int main(int argc, char** argv) try {
  std::signal(SIGTERM, [](int) { _exit(0); });
  const std::span<char*> arguments(argv, argc);
  const auto flag = std::ranges::find(arguments, std::string_view("--port"));
  if (arguments.end() - flag < 2) throw std::runtime_error("give --port");
  serve(std::stoi(flag[1]));
} catch (const std::exception& error) {
  std::fprintf(stderr, "answering-server: %s\n", error.what());
  return 1;
}
