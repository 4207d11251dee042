#include "server/services/net/event_loop.hpp"

#include <algorithm>
#include <chrono>
#include <unordered_map>
#include <utility>

#include <asio/io_context.hpp>
#include <asio/post.hpp>
#include <asio/steady_timer.hpp>

#include "server/clients/sessions/clients.hpp"
#include "server/clients/sessions/monitoring.hpp"
#include "server/clients/workspaces/scopes.hpp"
#include "server/journal/log_progress.hpp"
#include "server/services/net/connection.hpp"
#include "server/services/net/worker.hpp"
#include "server/transport/tls.hpp"
#include "storage/pages.hpp"
#include "txn/expiry.hpp"

namespace cairn::server {
namespace {

using namespace std::chrono_literals;

constexpr auto kTick = 1000ms / kTicksPerSecond;
// While expired keys remain, sweeps of this length alternate with serving clients.
constexpr auto kSweepTurn = 1ms;
constexpr auto kReviewInterval = 1s;

// With a hint of 1, Asio would keep handlers in a queue private to the driving thread, and they
// would be stranded when that thread hands the loop over.
constexpr int kConcurrencyHint = 2;

constexpr int kMostSleepsPerPoll = 64;

// Runs the handlers that become ready within `time`, without sleeping, and returns whether there
// were any. Waking a thread takes longer than most commands, and costs the sender time too.
bool poll_for(asio::io_context& io, std::chrono::microseconds time) {
  const auto end = std::chrono::steady_clock::now() + time;
  while (std::chrono::steady_clock::now() < end) {
    if (io.poll() > 0) return true;
  }
  return false;
}

}  // namespace

struct EventLoop::State {
  State(std::size_t index, std::size_t count) : sweeper(index, count) {}

  asio::io_context io{kConcurrencyHint};
  asio::steady_timer timer{io};
  txn::ExpirySweeper sweeper;
  bool swept = true;  // the sweeper's last round is complete
  std::unordered_map<std::uint64_t, std::shared_ptr<Connection>> connections;
  std::vector<std::shared_ptr<Connection>> awaiting_log;
  Session::Clock::time_point next_periodic_task;
  Session::Clock::time_point next_review;
};

EventLoop::EventLoop(std::size_t index, std::size_t count, Clients& clients, Scopes& scopes,
                     Monitoring& monitoring, const Log& log)
    : clients_(clients),
      scopes_(scopes),
      monitoring_(monitoring),
      log_(log),
      state_(std::make_unique<State>(index, count)) {
  asio::post(io(), [this] { tick(); });
}

EventLoop::~EventLoop() = default;

void EventLoop::adopt(Peer peer, const Users& users, const Tls& tls) {
  ssl_ctx_st* context = peer.is_tls ? tls.server.get() : nullptr;
  auto connection =
      std::make_shared<Connection>(*this, clients_.next_id(), std::move(peer), users, context);
  ++clients_.accepted;
  clients_.add(connection);
  asio::post(io(), [this, connection = std::move(connection)] {
    if (connection->killed()) return;
    state_->connections.emplace(connection->id, connection);
    connection->wake();
  });
}

void EventLoop::stop() {
  io().stop();
}

void EventLoop::request_handoff() {
  ask_driver([](Worker& driver) { driver.leave_event_loop(); });
}

void EventLoop::request_return_to_owner() {
  ask_driver([](Worker& driver) { driver.give_loop_back(); });
}

void EventLoop::ask_driver(void (*to)(Worker&)) {
  asio::post(io(), [this, to] {
    Worker& worker = *driver_;
    to(worker);
    if (!worker.on_event_loop()) throw LeftLoop{};
  });
}

asio::io_context& EventLoop::io() {
  return state_->io;
}

void EventLoop::run(Worker& driver) {
  driver_ = &driver;
  driver.executor.refresh();
  // Polls that find nothing make the next one rarer, so they cost little where they do not help:
  // at low rates, or when the client needs this very core.
  for (int sleeps = 1; !io().stopped(); sleeps = std::min(2 * sleeps, kMostSleepsPerPoll)) {
    while (poll_for(io(), driver.executor.settings->busy_poll_time)) sleeps = 1;
    for (int i = 0; i < sleeps; ++i) {
      io().run_one();
      io().poll();
    }
  }
}

void EventLoop::forget(Connection& connection) {
  clients_.remove(connection);
  state_->connections.erase(connection.id);
}

// Only the first waiting connection registers with the log's writer, which thus wakes the loop once
// and not once for each connection.
void EventLoop::await_log(std::shared_ptr<Connection> connection, LogProgress& log) {
  auto& waiting = state_->awaiting_log;
  waiting.push_back(std::move(connection));
  if (waiting.size() > 1) return;
  log.writer().when(log.stage_for_replies(), waiting[0]->held.position(), [this, &waiting] {
    asio::post(io(), [&waiting] {
      for (const auto& each : waiting) each->wake();
      waiting.clear();
    });
  });
}

void EventLoop::tick() {
  Executor& executor = driver_->executor;
  executor.refresh();
  const Stopwatch stopwatch(monitoring_.clock);
  // Ticks come every millisecond during eviction, too often to sweep every partition each time.
  const bool is_due = storage::coarse_now() >= state_->next_periodic_task;
  if (is_due || !state_->swept) {
    state_->swept = executor.gate.has(Gate::kStopsExpiry | Gate::kActiveExpireOff) ||
                    state_->sweeper.sweep(executor.transaction, kSweepTurn);
  }
  const bool swept = state_->swept;
  const std::chrono::nanoseconds sweep_time = stopwatch.elapsed();
  executor.stats.expiry_nanoseconds += sweep_time.count();
  monitoring_.latency.note("expire-cycle", sweep_time, *executor.settings);
  const std::uint64_t evicted = executor.stats.evicted_keys;
  executor.memory.make_room(MemoryLimit::Urgency::one_turn);
  const bool is_done = swept && evicted == executor.stats.evicted_keys;
  scopes_.sweep();

  if (is_due) {
    state_->next_periodic_task = storage::coarse_now() + kTick / 2;
    if (periodic_task) periodic_task();
    // One loop does this for all. What stops expiry stops any other write of the server's own.
    if (periodic_task && !executor.gate.has(Gate::kStopsExpiry))
      executor.blocking.note_time_passed();
    executor.tend_scripts();
  }

  if (const auto now = storage::coarse_now(); now >= state_->next_review) {
    state_->next_review = now + kReviewInterval;
    spare_output_.trim(0);
    for (const auto& [id, connection] : state_->connections) {
      connection->review(now, *executor.settings);
    }
  }

  state_->timer.expires_after(is_done ? kTick : kSweepTurn);
  state_->timer.async_wait([this](std::error_code error) {
    if (!error) tick();
  });

  // Last, because afterwards this thread may no longer be the driver.
  Worker& worker = *driver_;
  executor.follow_up();
  // Returning memory to the system can take a second, and only the allocating thread can do it, so
  // hand the loop over and let WorkerPool::work() do it. Not during a sweep: this thread would get
  // the loop back and stall on all the blocks that its replacement had freed meanwhile.
  if (heap::has_shrunk() && swept && !worker.leave_event_loop()) heap::release_if_shrunk();
  if (!worker.on_event_loop()) throw LeftLoop{};
}

}  // namespace cairn::server
