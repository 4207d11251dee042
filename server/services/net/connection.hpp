#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string_view>

#include <asio/generic/stream_protocol.hpp>
#include <asio/io_context.hpp>
#include <asio/steady_timer.hpp>

#include "protocol/buffer.hpp"
#include "protocol/request_parser.hpp"
#include "server/clients/sessions/session.hpp"
#include "server/transport/transport.hpp"

namespace cairn::txn {
struct Park;
}

namespace cairn::server {

class LogProgress;
class EventLoop;
class Worker;

// A client's socket. Every event (input, room for output, a wake-up) only sets a flag and calls
// serve(), which does whatever can be done next: run requests in batches, write once, wait.
//
// Under load the loop goes in rounds: all connections run, then all write, then all read. Writes
// that come together wake a client's thread once, and by the time of the read there is usually
// input, so a request takes two system calls and not three.
//
// Runs on the worker that drives its event loop, but any thread may call wake(). If the worker
// hands the loop over in the middle of a request, it keeps the session and the buffers, and events
// only set their flags until return_to_loop().
class Connection final : public Session {
 public:
  Connection(EventLoop& loop, std::uint64_t number, Peer ends, const Users& users, ssl_ctx_st* tls);

  void wake() override;
  bool has_hung_up() const override;
  // Called about once a second. Closes a client that is past `timeout` or its soft output limit, or
  // is stuck, and frees idle buffers.
  void review(Clock::time_point now, const Settings& settings);

 private:
  using Socket =
      asio::basic_stream_socket<asio::generic::stream_protocol, asio::io_context::executor_type>;

  std::shared_ptr<Connection> self();
  void serve();
  void run_requests(Worker& worker);
  bool run_batch(Worker& worker);
  void park(Worker& worker, const txn::Park& reason);
  [[noreturn]] void return_to_loop();
  bool backed_up() const;
  void trim(protocol::Buffer& buffer, Clock::time_point& last_needed);
  bool may_run() const {
    return !quitting && !parked_ && !awaiting_log_ && !waiter() && !backed_up();
  }
  void poll_waiter();
  const OutputLimit& output_limit(const Settings& settings) const;

  template <void (Connection::*Step)(), bool Connection::* Posted>
  void defer();
  void answer();
  bool pull_output(LogProgress& log);
  bool release_output(LogProgress& log);
  bool flush(Worker& worker);
  void read_more();
  std::size_t room_to_read() const;
  void read_encrypted(std::span<char> room);
  void report_kill(std::string_view reason);
  void close();

  EventLoop& loop_;
  Socket socket_;
  Transport transport_;
  std::optional<asio::steady_timer> timer_;  // the timeout of a blocking command
  std::optional<Clock::time_point> over_soft_limit_since_;
  protocol::Buffer input_{overhead};
  std::size_t max_input_ = SIZE_MAX;  // client-query-buffer-limit, as of the last read
  // When the input and the output buffer were last found larger than the minimum, for trim().
  Clock::time_point large_input_time_;
  Clock::time_point large_output_time_;
  protocol::RequestParser parser_;
  bool needs_input_ = true;        // the input holds no whole request
  bool parked_ = false;            // the next request waits for a lock, a worker or the Gate
  bool awaiting_log_ = false;      // output is held until the log has the writes it reports
  bool log_will_wake_ = false;     // EventLoop::await_log() has been called for the held output
  bool had_large_output_ = false;  // so the next replies may well be large too
  std::uint32_t parks_ = 0;        // how often the next request has parked on a lock

  // Event state. Only the loop's current driver touches it, except for wake_posted_.
  bool serving_ = false;  // requests are running, perhaps off the loop
  bool answer_posted_ = false;
  bool read_posted_ = false;
  bool reading_ = false;        // a read is pending
  bool awaiting_room_ = false;  // waiting for the socket to take more output
  bool input_ended_ = false;
  bool woken_ = false;
  std::size_t arrived_ = 0;          // bytes read, and not yet committed to input_
  bool read_filled_buffer_ = false;  // the last read filled the input buffer

  std::atomic<bool> wake_posted_ = false;
};

}  // namespace cairn::server
