#pragma once

#include <atomic>
#include <cstddef>
#include <mutex>
#include <string>
#include <thread>

#include "support/socket.hpp"

namespace cairn::test {

// A TCP proxy on loopback, for cutting a link. Any thread may call it.
//
//   Relay relay(server.port());
//   Client client({.port = relay.port()});
//   relay.cut();
class Relay {
 public:
  explicit Relay(int target_port);
  Relay(const Relay&) = delete;
  Relay& operator=(const Relay&) = delete;
  ~Relay();

  int port() const { return port_.number(); }

  // From now on nothing passes, and neither end is told. What is sent meanwhile arrives after
  // mend(), as a network's late packets do.
  void cut() { is_cut_ = true; }
  // The same, but requests still arrive.
  void cut_answers() { are_answers_cut_ = true; }
  void mend() { is_cut_ = are_answers_cut_ = false; }

  // Changes `from` in the target's answers into `to`, which has the same length.
  void falsify(std::string from, std::string to);
  std::size_t falsified() const { return falsified_; }

 private:
  struct Stream;

  void work();
  bool pass(Stream& stream, bool is_answer);

  const int target_port_;
  const ReservedPort port_;
  Descriptor listener_;
  std::atomic<bool> is_cut_ = false;
  std::atomic<bool> are_answers_cut_ = false;
  std::atomic<bool> is_stopping_ = false;
  std::atomic<std::size_t> falsified_ = 0;
  std::mutex mutex_;
  std::string from_;
  std::string to_;
  std::thread thread_;
};

}  // namespace cairn::test
