#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "bench/workloads.hpp"
#include "support/descriptor.hpp"
#include "support/socket.hpp"

namespace cairn::bench {

// Operations encoded ahead of time and end to end, so that sending a pipeline is one system call
// on a slice, and the load generator does no other work.
class Tape {
 public:
  struct Slice {
    std::string_view bytes;
    std::size_t replies = 0;
    Replies expected = Replies::values;
  };

  Tape() = default;
  explicit Tape(Replies expected) : expected_(expected) {}

  void add(const Operation& operation);

  // The next `operations`, starting over when too few are left.
  Slice next(std::size_t operations);

 private:
  struct Position {
    std::size_t bytes = 0;
    std::size_t replies = 0;
  };

  Replies expected_ = Replies::values;
  std::string bytes_;
  std::vector<Position> starts_{Position()};
  std::size_t cursor_ = 0;
};

// Visits every item twice, in a random order that is the same each time. The two visits differ, so
// that a write never finds its own value there. With `evalsha`, those words take the place of each
// command's name.
Tape record(decltype(Workload::operation) make, std::size_t size, const test::Command& evalsha = {},
            Replies expected = Replies::values);

// Keeps one pipeline in flight on each of many connections, from one thread.
//
//   LoadGenerator load(server.address(), 50);
//   const std::size_t operations = load.run(tape, 16, std::chrono::seconds(1));
//
// Throws std::runtime_error at a reply that the tape does not expect.
class LoadGenerator {
 public:
  LoadGenerator(const test::Address& address, std::size_t connections);

  // Sends for `duration`, waits for the last replies, and returns how many operations were done.
  std::size_t run(Tape& tape, std::size_t pipeline, std::chrono::duration<double> duration);

  // Of the round trips in the last run, in microseconds.
  double p99();

 private:
  struct Connection {
    std::chrono::steady_clock::time_point sent;
    test::Descriptor socket;
    Replies expected = Replies::values;
    std::size_t awaited = 0;  // replies, and elements of the arrays among them
    std::string unfinished;   // the start of an element's header
    std::size_t to_skip = 0;  // the rest of a string
  };

  void send(Connection& connection, Tape::Slice slice);
  std::size_t send_by_reference(int socket, std::string_view bytes);
  void receive(Connection& connection);

  test::Descriptor poller_;
  test::Descriptor pipe_in_;
  test::Descriptor pipe_out_;
  std::vector<Connection> connections_;
  std::vector<char> input_;
  std::vector<float> round_trips_;
};

}  // namespace cairn::bench
