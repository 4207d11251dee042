#pragma once

#include <chrono>
#include <cstddef>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>

#include "protocol/buffer.hpp"
#include "server/transport/transport.hpp"

namespace cairn::server {

class LinkError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// Lets another thread interrupt a Link: after ring(), every wait of that Link ends at once.
class Alarm {
 public:
  Alarm();
  Alarm(const Alarm&) = delete;
  Alarm& operator=(const Alarm&) = delete;
  ~Alarm();

  void ring() const;
  // Waits until it has rung, but no longer than `time`. Returns whether it has.
  bool rings_within(std::chrono::milliseconds time) const;
  bool has_rung() const { return rings_within({}); }
  int fd() const { return fd_; }

 private:
  int fd_;
};

// An outgoing connection, as to a primary or a MIGRATE target. Each call blocks, and throws
// LinkError if the peer is gone or is silent for longer than the timeout.
//
//   Link link("10.0.0.2", 6379, 1s);
//   link.send("PING\r\n");
//   link.read_line();  // "+PONG"
//
// Belongs to one thread, which must not be driving an event loop.
class Link {
 public:
  Link(const std::string& host, int port, std::chrono::milliseconds timeout,
       ssl_ctx_st* tls = nullptr, const Alarm* alarm = nullptr);
  Link(const Link&) = delete;
  Link& operator=(const Link&) = delete;
  ~Link();

  // Also reads into input() while the socket is full, so that two senders cannot deadlock.
  void send(std::string_view bytes);
  std::string read_line();

  // The bytes received and not yet consumed.
  protocol::Buffer& input() { return input_; }
  // Both wait for more input. On a timeout receive() throws, and receive_within() returns false.
  void receive();
  bool receive_within(std::chrono::milliseconds time);

 private:
  short await(short events, std::chrono::milliseconds time) const;
  bool try_receive();

  const Alarm* alarm_;
  int fd_ = -1;
  std::optional<Transport> transport_;
  std::chrono::milliseconds timeout_;
  protocol::Buffer input_;
};

}  // namespace cairn::server
