#include "server/services/net/connection.hpp"

#include <poll.h>
#include <sys/socket.h>

#include <algorithm>
#include <cerrno>
#include <utility>

#include <asio/post.hpp>

#include "server/clients/sessions/clients.hpp"
#include "server/clients/sessions/waiters.hpp"
#include "server/journal/log_progress.hpp"
#include "server/process/log.hpp"
#include "server/services/net/event_loop.hpp"
#include "server/services/net/worker.hpp"
#include "server/table/context.hpp"

namespace cairn::server {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t kReadSize = 16 * 1024;
constexpr std::size_t kMinReadSize = 4 * 1024;
constexpr std::size_t kSmallBufferSize = protocol::Buffer::kMinCapacity;
// A client that needs a large buffer twice within kBusyInterval keeps up to kBusyBufferSize.
constexpr auto kBusyInterval = 100ms;
constexpr std::size_t kBusyBufferSize = std::size_t{4} << 20;
// This much output is sent at once, while it is still in the CPU's cache, and not in the next
// round.
constexpr std::size_t kLargeOutput = 12 * 1024;
// An estimate of what the event loop and the client list allocate for each connection.
constexpr std::size_t kBookkeepingBytes = 512;
// Input space reserved for an announced argument, at most, per byte already received. A client thus
// cannot take memory merely by announcing a long argument.
constexpr std::size_t kReservedPerByte = 128;
// After this many batches, the loop's other connections get their turn.
constexpr int kBatchesPerTurn = 32;

// Back-pressure. Many clients send a whole pipeline before they read, so the input is read ahead
// even while requests wait, and the output may grow as large as that input.
constexpr std::size_t kUnsentBeforePause = std::size_t{1} << 20;
constexpr auto kStuckAfter = 30s;

// A web page can make a browser send a request whose body would be read as inline commands.
bool is_http(std::string_view word) {
  return protocol::equals_ignoring_case(word, "post") ||
         protocol::equals_ignoring_case(word, "host:");
}

}  // namespace

Connection::Connection(EventLoop& loop, std::uint64_t number, Peer ends, const Users& users,
                       ssl_ctx_st* tls)
    : Session(number, std::move(ends), users),
      loop_(loop),
      socket_(loop.io(), asio::generic::stream_protocol(AF_UNSPEC, 0), peer.fd),
      transport_(peer.fd, tls, Transport::End::server) {
  overhead.add(sizeof(Connection) + kBookkeepingBytes);
}

std::shared_ptr<Connection> Connection::self() {
  return std::static_pointer_cast<Connection>(shared_from_this());
}

void Connection::wake() {
  if (wake_posted_.exchange(true)) return;
  asio::post(loop_.io(), [self = self()] {
    self->wake_posted_.exchange(false);  // also an acquire, to see what later wake() callers wrote
    self->woken_ = true;
    self->serve();
  });
}

bool Connection::has_hung_up() const {
  pollfd socket{.fd = peer.fd, .events = POLLRDHUP};
  return killed() || poll(&socket, 1, 0) > 0;
}

void Connection::serve() {
  if (serving_ || !socket_.is_open()) return;
  Worker& worker = loop_.driver();
  if (killed()) {
    if (!held.any()) flush(worker);
    return close();
  }
  if (std::exchange(woken_, false)) {
    parked_ = log_will_wake_ = false;
    is_paused = false;
  }
  if (const std::size_t bytes = std::exchange(arrived_, 0)) {
    input_.commit(bytes);
    read_filled_buffer_ = !input_.has_room(1);
    worker.executor.stats.bytes_read += bytes;
    bytes_read += bytes;
    ++worker.executor.stats.reads;
    last_active = storage::coarse_now();
    needs_input_ = false;
  }

  poll_waiter();
  if (had_large_output_ && !needs_input_) reply.buffer().take_if_larger(loop_.spare_output());
  run_requests(worker);
  poll_waiter();
  had_large_output_ = reply.mark() >= kLargeOutput;
  if (had_large_output_) return answer();
  defer<&Connection::answer, &Connection::answer_posted_>();
}

// Runs `Step` once the other connections that are ready have had their turn.
template <void (Connection::*Step)(), bool Connection::* Posted>
void Connection::defer() {
  if (std::exchange(this->*Posted, true)) return;
  asio::post(loop_.io(), [self = self()] {
    (*self).*Posted = false;
    // A connection whose request is running off the loop is served again by return_to_loop().
    if (!self->serving_ && self->socket_.is_open()) ((*self).*Step)();
  });
}

void Connection::answer() {
  Worker& worker = loop_.driver();
  // Not while output waits for the log: a steady flow of new messages would hold it for ever.
  if (!awaiting_log_) collect_messages();
  const bool was_waiting = awaiting_log_;
  const bool has_more = role == Role::replica && pull_output(worker.executor.log_progress);
  awaiting_log_ = held.any() && !release_output(worker.executor.log_progress);
  if (awaiting_log_) return;
  if (was_waiting && has_messages()) wake();
  if (!flush(worker)) return close();
  const Settings& settings = *worker.executor.settings;
  if (const std::size_t hard = output_limit(settings).hard; hard != 0 && reply.mark() >= hard) {
    return kill(kOutputTooLarge);
  }
  if (!needs_input_ && input_.size() >= max_input_ && reply.mark() > max_result_bytes(settings))
    return kill(kInputPiledUp);

  const bool finished = quitting || (input_ended_ && needs_input_);
  if (finished && reply.buffer().empty()) return close();
  if ((!needs_input_ && may_run()) || (has_more && !awaiting_room_)) wake();
  input_bytes = input_.size();
  output_bytes = reply.buffer().size();
  defer<&Connection::read_more, &Connection::read_posted_>();
}

// Copies the next part of a replica's sync or stream into the output. Returns whether more may be
// ready.
bool Connection::pull_output(LogProgress& log) {
  const protocol::Reply::Mark start = reply.mark();
  if (awaiting_log_ || start >= OutputSource::kBytesPerPull) return true;
  if (!output_source || quitting) return false;
  const OutputSource::Flow flow = output_source->pull(reply.buffer());
  if (flow == OutputSource::Flow::broken)
    kill("it is past client-output-buffer-limit, or the stream has changed");
  quitting = flow == OutputSource::Flow::ended;
  if (log.syncs_always() && !log.failed())
    held.insert_messages(start, reply.mark() - start, log.position());
  return flow == OutputSource::Flow::more;
}

// Returns false if the output has to wait for the log.
bool Connection::release_output(LogProgress& log) {
  const storage::log::Stage stage = log.stage_for_replies();
  if (log.writer().reached(stage, held.position())) {
    held.release();
  } else if (log.failed()) {
    if (role == Role::replica) {
      kill("the log has failed");
      return false;
    }
    held.retract(reply, log.failure());
  } else if (!std::exchange(log_will_wake_, true)) {
    loop_.await_log(self(), log);
  }
  return !held.any();
}

// Advances a blocking command such as BLPOP: collects its reply, or arms its timeout.
void Connection::poll_waiter() {
  if (!waiter()) return;
  // A pipeline still runs after its client has hung up, but a blocking command is cancelled.
  if (input_ended_ && waiter()->settle([](protocol::Reply&) { return true; })) quitting = true;
  const protocol::Reply::Mark start = reply.mark();
  if (waiter()->collect(*this)) {
    loop_.driver().executor.observation.note_end_of_wait(*this, *waiter(), start);
    set_waiter(nullptr);
    timer_.reset();
    last_active = storage::coarse_now();
  } else if (const auto deadline = waiter()->deadline; deadline && !timer_) {
    timer_.emplace(loop_.io(), *deadline)
        .async_wait([self = self(), waiter = waiter()](std::error_code cancelled) {
          if (!cancelled && waiter->time_out()) self->serve();
        });
  }
}

const OutputLimit& Connection::output_limit(const Settings& settings) const {
  static constexpr OutputLimit kNone;
  if (role == Role::replica) return kNone;  // its output waits in the backlog
  return subscriptions.any() || role == Role::monitor ? settings.output_limits.pubsub
                                                      : settings.output_limits.normal;
}

void Connection::run_requests(Worker& worker) {
  if (needs_input_ || !may_run()) return;
  serving_ = true;
  worker.watched.begin_turn();
  try {
    for (int turn = 0; turn < kBatchesPerTurn && !needs_input_ && may_run(); ++turn) {
      if (!run_batch(worker)) parser_.reset();  // the rest of the batch will be parsed again
      if (!worker.on_event_loop()) break;
    }
  } catch (const protocol::ProtocolError& error) {
    loop_.log().verbose("Closing client {}: {}", peer.address, error.what());
    reply.error(error.what());
    quitting = true;
  } catch (const txn::Park& reason) {
    parser_.reset();
    park(worker, reason);
  }
  worker.watched.end_turn();
  if (!worker.on_event_loop()) return_to_loop();
  serving_ = false;
}

// Returns whether every parsed request was run.
bool Connection::run_batch(Worker& worker) {
  Executor& executor = worker.executor;
  Batch& batch = worker.batch;
  batch.start(executor, *this, input_.view(), parser_);
  const LogGuard::Pipeline pipeline(executor.log_guard, held, batch.requests().size());
  const auto lending = executor.transaction.with(&txn::Options::input, &input_);
  const auto touching = executor.transaction.with(&txn::Options::no_touch, &no_touch);
  for (const Batch::Request& request : batch.requests()) {
    // The first request runs even off the loop. If parsing it was slow enough to lose the loop,
    // parsing it again would be too, and it would never run.
    const bool is_first = &request == batch.requests().data();
    if (!may_run() || (!is_first && !worker.on_event_loop())) return false;
    const protocol::Words words = batch.words(request);
    if (request.row == nullptr && !words.empty() && is_http(words[0])) {
      loop_.log().warning("Closing client {}: it sent HTTP, as a hostile web page would",
                          peer.address);
      quitting = true;
    } else if (!words.empty()) {
      executor.transaction.locks().wait_policy.parks = parks_;
      collect_messages();
      const protocol::Reply::Mark start = reply.mark();
      executor.serve(*this, request.row, words);
      executor.note_sizes(words, {request.bytes, reply.mark() - start});
      // As in Redis, a client receives a message that it published before PUBLISH's reply. But a
      // CLIENT TRACKING invalidation must follow the reply that holds the value.
      const bool may_publish = request.row == nullptr || !request.row->is_irreversible();
      if (may_publish && !tracker.mode && role == Role::normal) collect_messages(start);
    }
    parks_ = 0;
    input_.consume(request.bytes);
  }
  needs_input_ = batch.requests().empty() || input_.empty();
  return true;
}

void Connection::park(Worker& worker, const txn::Park& reason) {
  parked_ = true;
  switch (reason.reason) {
    case txn::Park::For::worker:
      return worker.pool().park(waker());
    case txn::Park::For::server:
      is_paused = (reason.conditions & Gate::kAnyPause) != 0;
      return worker.executor.gate.park(reason.conditions, waker());
    case txn::Park::For::lock:
      ++parks_;
      return reason.lock->park(reason.mode, waker());
  }
}

void Connection::return_to_loop() {
  asio::post(loop_.io(), [self = self()] {
    self->serving_ = false;
    self->last_active = storage::coarse_now();
    self->serve();
  });
  throw LeftLoop{};
}

// Whether to stop running requests until the client reads. Not once the input is full: pausing
// would deadlock a client that is still sending, so requests run until the output limit.
bool Connection::backed_up() const {
  const std::size_t unsent = reply.buffer().size();
  return unsent > kUnsentBeforePause && unsent > input_.size() && input_.size() < max_input_;
}

// Most connections are idle most of the time, so a large buffer goes as soon as it is empty.
void Connection::trim(protocol::Buffer& buffer, Clock::time_point& last_needed) {
  if (buffer.capacity() <= kSmallBufferSize || !buffer.empty())
    return buffer.trim(kSmallBufferSize);
  const Clock::time_point now = storage::coarse_now();
  const bool is_busy = now - std::exchange(last_needed, now) < kBusyInterval;
  const bool may_keep = heap::overhead() < Clients::allowance(*loop_.driver().executor.settings);
  buffer.trim(is_busy && may_keep ? kBusyBufferSize : kSmallBufferSize);
}

// Returns false if the client is gone.
bool Connection::flush(Worker& worker) {
  protocol::Buffer& output = reply.buffer();
  if (output.empty() || awaiting_room_) return true;
  const auto [status, sent] = transport_.write(output.view());
  if (status == Transport::Status::closed) return false;
  if (sent > 0) {
    output.consume(sent);
    if (output.capacity() >= kLargeOutput && output.capacity() <= kBusyBufferSize)
      loop_.spare_output().take_if_larger(output);
    trim(output, large_output_time_);
    worker.executor.stats.bytes_written += sent;
    bytes_written += sent;
    if (role == Role::replica) worker.executor.stats.replica_bytes_written += sent;
    ++worker.executor.stats.sends;
  }
  if (output.empty()) return true;

  awaiting_room_ = true;
  stalled_since = storage::coarse_now();
  socket_.async_wait(
      status == Transport::Status::wants_input ? Socket::wait_read : Socket::wait_write,
      [self = self()](std::error_code error) {
        self->awaiting_room_ = false;
        self->stalled_since = Clock::time_point::max();
        if (!error) self->last_active = storage::coarse_now();
        self->serve();
      });
  return true;
}

void Connection::read_more() {
  if (reading_ || input_ended_ || quitting) return;
  max_input_ = loop_.driver().executor.settings->client_query_buffer_limit;
  if (needs_input_ && input_.size() > max_input_) {
    return kill(kInputTooLarge);
  }
  // Requests that can run come first, and the socket holds the rest back meanwhile.
  if (!needs_input_ && (may_run() || input_.size() >= max_input_)) return;

  trim(input_, large_input_time_);
  const auto room = input_.room(room_to_read());
  read_filled_buffer_ = false;
  reading_ = true;
  if (transport_.is_encrypted()) return read_encrypted(room);
  socket_.async_read_some(asio::buffer(room.data(), room.size()),
                          [self = self()](std::error_code error, std::size_t bytes) {
                            self->reading_ = false;
                            self->arrived_ = bytes;
                            if (error && error != asio::error::operation_aborted) {
                              self->input_ended_ = true;
                            }
                            self->serve();
                          });
}

// A long argument gets a buffer of just its size, which the store can keep instead of copying.
std::size_t Connection::room_to_read() const {
  const std::size_t awaited = needs_input_ ? parser_.awaited() : 0;
  const bool is_believed = awaited <= std::min(max_input_, input_.size() * kReservedPerByte);
  if (awaited >= protocol::Buffer::kWorthLending && awaited > input_.size() && is_believed) {
    return awaited - input_.size() + kMinReadSize;
  }
  if (input_.empty() && !read_filled_buffer_) return kSmallBufferSize;
  return input_.has_room(kMinReadSize) ? kMinReadSize : kReadSize;
}

void Connection::read_encrypted(std::span<char> room) {
  using enum Transport::Status;
  const auto [status, bytes] = transport_.read(room);
  auto then = [self = self()](std::error_code = {}) {
    self->reading_ = false;
    self->serve();
  };
  if (status == wants_input || status == wants_room) {
    return socket_.async_wait(status == wants_input ? Socket::wait_read : Socket::wait_write,
                              std::move(then));
  }
  arrived_ = bytes;
  input_ended_ = status == closed;
  if (!transport_.failure().empty())
    loop_.log().verbose("Closing client {}: {}", peer.address, transport_.failure());
  asio::post(loop_.io(), std::move(then));
}

void Connection::review(Clock::time_point now, const Settings& settings) {
  // Retry a parked request, so that it gets the BUSY error if it waits for a long script's lock.
  if (parked_ && loop_.driver().executor.gate.has(Gate::kScriptBusy)) {
    parks_ = 0;
    wake();
  }
  if (serving_ || parked_ || awaiting_log_ || killed()) return;
  workspaces.review(now, settings);
  const auto idle = now - last_active.get();
  const OutputLimit& limit = output_limit(settings);
  if (limit.soft == 0 || output_bytes < limit.soft) {
    over_soft_limit_since_.reset();
  } else if (!over_soft_limit_since_) {
    over_soft_limit_since_ = now;
  }

  const bool waits_by_design = waiter() || subscriptions.any() || role != Role::normal;
  if (now - over_soft_limit_since_.value_or(now) > limit.soft_time) {
    kill(kOutputTooLarge);
  } else if (waiter() && !reading_ && has_hung_up()) {
    kill();
  } else if (settings.timeout > 0s && idle > settings.timeout && !waits_by_design) {
    loop_.log().verbose("Closing client {}: it was idle past timeout", peer.address);
    kill();
  } else if (idle > kStuckAfter && awaiting_room_ && !reading_) {
    kill("it reads none of its replies");
  } else if (idle > kBusyInterval) {
    reply.buffer().trim(0);
    // The pending read pins the large input buffer. Cancel it, so that read_more() can trim that.
    if (reading_ && input_.empty() && input_.capacity() > kSmallBufferSize) socket_.cancel();
  }
}

void Connection::report_kill(std::string_view reason) {
  loop_.log().warning("Closing client {}: {}", peer.address, reason);
  ThreadStats& stats = loop_.driver().executor.stats;
  if (reason == kOutputTooLarge) ++stats.closed_for_output;
  if (reason == kInputTooLarge || reason == kInputPiledUp) ++stats.closed_for_input;
}

void Connection::close() {
  if (kill_reason() != nullptr) report_kill(kill_reason());
  release_shared_state();  // first, since other threads may poll a blocked client's socket
  timer_.reset();
  loop_.forget(*this);
  transport_.finish();
  std::error_code ignored;
  socket_.close(ignored);
}

}  // namespace cairn::server
