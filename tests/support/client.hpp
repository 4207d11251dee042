#pragma once

#include <chrono>
#include <cstddef>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

#include "support/command.hpp"
#include "support/eventually.hpp"
#include "support/socket.hpp"
#include "support/value.hpp"

namespace cairn::test {

class ConnectionClosed : public std::runtime_error {
 public:
  ConnectionClosed() : std::runtime_error("the server closed the connection") {}
};

// A blocking RESP2 and RESP3 client.
//
//   Client client = server.client();
//   CHECK(client("SET", "k", 1) == "OK");
//   CHECK(client("INCR", "k") == 2);
//
// An error reply is a Value like any other. A timeout or a malformed reply throws
// std::runtime_error, and a lost connection ConnectionClosed. Give each thread its own client.
class Client {
 public:
  explicit Client(const Address& address);

  Value operator()(const Command& words);
  Value operator()(const auto&... words) { return (*this)(command(words...)); }

  // Sends all the commands before waiting for any reply.
  std::vector<Value> pipeline(const std::vector<Command>& commands);

  // These leave the replies unread, in the socket.
  void send(const Command& words);
  void send(const auto&... words) { send(command(words...)); }
  void send_raw(std::string_view bytes);
  // Sends what the socket takes without waiting, and returns how many bytes that was.
  std::size_t try_send_raw(std::string_view bytes) const;

  Value read();
  std::string read_raw(std::size_t bytes);

  // Whether a reply has begun to arrive, or does within `wait`.
  bool has_reply(std::chrono::milliseconds wait = {});
  // Waits for the server's next move: true if it hangs up, false if it replies or stays silent.
  bool closed_by_server();

  // Half-closes the connection: the server sees the end of its input, and may still reply.
  void finish_sending();
  void close() { socket_ = Descriptor(); }

  void set_timeout(std::chrono::milliseconds timeout) { timeout_ = timeout; }
  int fd() const { return socket_.get(); }

 private:
  std::string_view unread() const { return std::string_view(input_).substr(consumed_); }
  short poll(short events, std::chrono::milliseconds wait) const;
  short await(short events) const;
  bool receive();
  void receive_more();
  std::string read_line();
  Value read_string(Value::Type type, const std::string& length);
  Value read_aggregate(Value::Type type, const std::string& length);

  Descriptor socket_;
  std::string input_;
  std::size_t consumed_ = 0;
  std::chrono::milliseconds timeout_ = kPatience;
};

// One field of INFO, such as "connected_clients". Throws if there is none.
std::string info_field(Client& client, std::string_view name);

}  // namespace cairn::test
