#pragma once

#include <string>

#include "support/descriptor.hpp"

namespace cairn::test {

// Where a server listens: {.port = 7000}, {.host = "::1", .port = 7000} or {.path = "/tmp/s"}.
struct Address {
  std::string host = "127.0.0.1";  // numeric
  int port = 0;
  std::string path;  // of a Unix socket; used instead of the others if given
  std::string from;  // the IPv4 address to connect from, if it matters
};

// A blocking, connected socket. Throws std::system_error.
Descriptor connect_to(const Address& address);

// A free loopback port that stays free: the kernel gives it to nobody else while this object
// lives, but a server that sets SO_REUSEADDR may listen on it.
class ReservedPort {
 public:
  ReservedPort();

  int number() const { return number_; }

 private:
  Descriptor socket_;
  int number_ = 0;
};

}  // namespace cairn::test
