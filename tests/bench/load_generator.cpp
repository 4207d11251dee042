#include "bench/load_generator.hpp"

#include <fcntl.h>
#include <sys/epoll.h>
#include <sys/socket.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <numeric>
#include <random>
#include <span>
#include <stdexcept>
#include <utility>

#include "support/eventually.hpp"

namespace cairn::bench {
namespace {

using test::checked;
using Clock = std::chrono::steady_clock;

constexpr std::size_t kReadSize = 256 * 1024;
constexpr std::size_t kWorthSplicing = 128 * 1024;
constexpr int kPipeSize = 1 << 20;
constexpr std::size_t kCrlf = 2;

// Counts off the whole RESP2 elements at the front of `input`, and returns the rest.
std::string_view skip_elements(std::string_view input, Replies expected, std::size_t& awaited,
                               std::size_t& to_skip) {
  while (true) {
    const std::size_t newline = input.find('\n');
    if (newline == std::string_view::npos) return input;
    const char type = input[0];
    const bool is_nil = (type == '$' || type == '*') && input[1] == '-';
    const bool has_length = (type == '$' || type == '*') && !is_nil;
    const bool is_expected = expected == Replies::values ? type != '-' && !is_nil
                                                         : type == '-' || expected == Replies::any;
    if (awaited == 0 || !is_expected) {
      throw std::runtime_error("unexpected reply: " + std::string(input.substr(0, newline - 1)));
    }

    std::size_t length = 0;
    if (has_length) std::from_chars(&input[1], &input[newline], length);
    const std::size_t size = newline + 1 + (type == '$' && has_length ? length + kCrlf : 0);
    if (size > input.size()) {
      to_skip = size - input.size();
      return {};
    }
    input.remove_prefix(size);
    if (type == '*') awaited += length;
    --awaited;
  }
}

}  // namespace

void Tape::add(const Operation& operation) {
  for (const test::Command& command : operation) bytes_ += test::encode(command);
  starts_.push_back({bytes_.size(), starts_.back().replies + operation.size()});
}

Tape record(decltype(Workload::operation) make, std::size_t size, const test::Command& evalsha,
            Replies expected) {
  std::mt19937_64 random(size);
  std::vector<std::size_t> items(size);
  std::iota(items.begin(), items.end(), 0);
  std::ranges::shuffle(items, random);

  Tape tape(expected);
  for (std::size_t visit = 0; visit < 2 * size; ++visit) {
    Operation operation = make(items[visit % size], random() % size);
    if (!evalsha.empty()) {
      for (test::Command& words : operation) {
        words = test::command(evalsha, test::Command(words.begin() + 1, words.end()));
      }
    }
    tape.add(operation);
  }
  return tape;
}

Tape::Slice Tape::next(std::size_t operations) {
  if (cursor_ + operations >= starts_.size()) cursor_ = 0;
  const Position start = starts_[cursor_];
  cursor_ += operations;
  const Position end = starts_.at(cursor_);
  return {std::string_view(bytes_).substr(start.bytes, end.bytes - start.bytes),
          end.replies - start.replies, expected_};
}

LoadGenerator::LoadGenerator(const test::Address& address, std::size_t connections)
    : poller_(checked(epoll_create1(EPOLL_CLOEXEC), "epoll_create1")),
      connections_(connections),
      input_(kReadSize) {
  std::array<int, 2> ends{};
  checked(pipe2(ends.data(), O_CLOEXEC), "pipe2");
  pipe_out_ = test::Descriptor(ends[0]);
  pipe_in_ = test::Descriptor(ends[1]);
  fcntl(ends[1], F_SETPIPE_SZ, kPipeSize);  // if refused, it only takes more calls
  for (Connection& connection : connections_) {
    connection.socket = test::connect_to(address);
    epoll_event event{.events = EPOLLIN, .data = {.ptr = &connection}};
    checked(epoll_ctl(poller_.get(), EPOLL_CTL_ADD, connection.socket.get(), &event), "epoll_ctl");
  }
}

std::size_t LoadGenerator::run(Tape& tape, std::size_t pipeline,
                               std::chrono::duration<double> duration) {
  const auto deadline = Clock::now() + duration;
  round_trips_.clear();
  for (Connection& connection : connections_) send(connection, tape.next(pipeline));

  std::vector<epoll_event> events(connections_.size());
  std::size_t operations = 0;
  for (std::size_t busy = connections_.size(); busy > 0;) {
    const int ready =
        checked(TEMP_FAILURE_RETRY(epoll_wait(poller_.get(), events.data(), events.size(),
                                              test::kPatience.count())),
                "epoll_wait");
    if (ready == 0) throw std::runtime_error("the server stopped answering");
    const bool more = Clock::now() < deadline;
    for (const epoll_event& event : std::span(events).first(ready)) {
      auto& connection = *static_cast<Connection*>(event.data.ptr);
      receive(connection);
      if (connection.awaited > 0) continue;
      operations += pipeline;
      round_trips_.push_back(
          std::chrono::duration<float, std::micro>(Clock::now() - connection.sent).count());
      if (more) {
        send(connection, tape.next(pipeline));
      } else {
        --busy;
      }
    }
  }
  return operations;
}

double LoadGenerator::p99() {
  const auto place = round_trips_.begin() + std::ssize(round_trips_) * 99 / 100;
  std::ranges::nth_element(round_trips_, place);
  return *place;
}

void LoadGenerator::send(Connection& connection, Tape::Slice slice) {
  connection.sent = Clock::now();
  connection.awaited = slice.replies;
  connection.expected = slice.expected;
  const int socket = connection.socket.get();
  for (std::string_view rest = slice.bytes; !rest.empty();) {
    rest.remove_prefix(
        rest.size() >= kWorthSplicing
            ? send_by_reference(socket, rest)
            : checked(::send(socket, rest.data(), rest.size(), MSG_NOSIGNAL), "send"));
  }
}

// Copying a megabyte into a socket takes longer than either server takes to read it, so the
// generator would measure itself. Returns how much it sent.
std::size_t LoadGenerator::send_by_reference(int socket, std::string_view bytes) {
  const iovec pages{.iov_base = const_cast<char*>(bytes.data()), .iov_len = bytes.size()};
  const ssize_t size = checked(vmsplice(pipe_in_.get(), &pages, 1, 0), "vmsplice");
  for (ssize_t left = size; left > 0;) {
    left -= checked(splice(pipe_out_.get(), nullptr, socket, nullptr, left, 0), "splice");
  }
  return size;
}

void LoadGenerator::receive(Connection& connection) {
  const ssize_t size = recv(connection.socket.get(), input_.data(), input_.size(), 0);
  if (size == 0) throw std::runtime_error("the server closed a connection");
  std::string_view input(input_.data(), checked(size, "recv"));
  input.remove_prefix(std::min(input.size(), connection.to_skip));
  connection.to_skip -= size - input.size();
  if (input.empty()) {
    if (connection.to_skip == 0) --connection.awaited;
    return;
  }
  if (std::cmp_not_equal(size, input.size())) --connection.awaited;
  if (!connection.unfinished.empty()) input = connection.unfinished.append(input);
  connection.unfinished = std::string(
      skip_elements(input, connection.expected, connection.awaited, connection.to_skip));
}

}  // namespace cairn::bench
