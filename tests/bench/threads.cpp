// How threads scale. Two cores cannot hold both a load generator and a server that needs them
// all, so each thread here feeds requests straight to an executor.

#include <sched.h>

#include <array>
#include <deque>
#include <future>
#include <random>

#include <fmt/core.h>

#include "bench/load_generator.hpp"
#include "bench/report.hpp"
#include "bench/studies.hpp"
#include "in_process/in_process.hpp"
#include "server/journal/feed.hpp"
#include "support/descriptor.hpp"
#include "support/process.hpp"

namespace cairn::bench {
namespace {

using Clock = std::chrono::steady_clock;
using test::InProcessServer;

constexpr std::size_t kPipeline = 16;
constexpr std::size_t kMostThreads = 8;
// An event loop serves other connections while some wait for the log, so a thread here may get this
// far ahead of it, and twice as far at most.
constexpr std::size_t kWritesInFlight = 1024 * kPipeline;
constexpr std::size_t kWritesPerPull = 16 * kPipeline;
constexpr double kOfUnshared = 0.9;

Operation get_or_set(std::size_t item, std::size_t other) {
  return find_workload(other % 2 == 0 ? "GET" : "SET").operation(item, other);
}

// Takes the replication stream as a replica's connection does. A real replica would need a core.
class StreamTaker {
 public:
  explicit StreamTaker(const server::Engine& engine) : reader_(engine.feed.backlog, [] {}) {
    const storage::AllShardsLock all_shards(engine.store);
    engine.feed.backlog.attach_at_end(reader_);
    engine.feed.set(server::Feed::kReplicas, true);
  }

  void take() {
    constexpr std::size_t kBytesPerPull = 64 * 1024;
    reader_.read(output_, kBytesPerPull);
    output_.consume(output_.size());
    output_.trim(2 * kBytesPerPull);
  }

 private:
  server::Backlog::Reader reader_;
  protocol::Buffer output_;
};

enum class Consumer : std::uint8_t { none, log, replica };

// A server with its data, and a client for each thread.
struct Arena {
  Arena(const Options& options, const Dataset& dataset, Consumer consumer = Consumer::none)
      : server(settings(consumer == Consumer::log)) {
    for (std::size_t thread = 0; thread < kMostThreads; ++thread)
      clients.emplace_back(server, thread);
    for (std::size_t item = 0; item < options.size_of(dataset); ++item)
      clients[0](dataset.fill(item)[0]);
    if (consumer == Consumer::replica) replica.emplace(server.engine());
  }

  // Returns the position that the log has been given since.
  std::uint64_t await_log(std::uint64_t position) const {
    const server::LogProgress& log = server.engine().log_progress;
    if (!log.is_on()) return 0;
    log.writer().wait(storage::log::Stage::written, position);
    return log.position();
  }

  static server::Settings settings(bool logs) {
    server::Settings chosen{.loadmodule = {{"examples.so"}}};
    chosen.appendonly = logs;
    chosen.auto_aof_rewrite_percentage = 0;
    return chosen;
  }

  InProcessServer server;
  std::deque<test::InProcessClient> clients;
  std::optional<StreamTaker> replica;
};

// One thread's place in an arena. The first thread also serves the replica, if there is one.
struct Seat {
  Arena* arena;
  std::size_t thread = 0;
};
using Team = std::vector<Seat>;

Team team_of(Arena& arena, std::size_t threads) {
  Team team(threads);
  for (std::size_t i = 0; i < threads; ++i) team[i] = {&arena, i};
  return team;
}

class Race {
 public:
  Race(const Options& options, int core) : options_(options), cores_{core, sched_getcpu()} {}

  Race(const Race&) = delete;
  Race& operator=(const Race&) = delete;
  ~Race() { test::pin_to_cpu(cores_[1]); }

  void unpin() const {
    cpu_set_t both;
    CPU_ZERO(&both);
    for (const int core : cores_) CPU_SET(core, &both);
    test::checked(sched_setaffinity(0, sizeof both, &both), "sched_setaffinity");
  }

  // Each thread gets its own random items, from among the first `size`.
  void record(decltype(Workload::operation) make, std::size_t size) {
    constexpr std::size_t kShortestTape = 1000;
    std::mt19937_64 random(size);
    for (Tape& tape : tapes_) {
      tape = {};
      for (std::size_t i = 0; i < std::max(size / 2, kShortestTape); ++i) {
        const std::size_t item = random() % size;
        tape.add(make(item, random() % size));
      }
    }
  }

  void compare(const std::string& name, const Team& more, const Team& fewer,
               std::optional<double> least = {}) {
    const auto [ours, theirs] =
        alternate(options_.runs, [&] { return rate(more); }, [&] { return rate(fewer); });
    print_row({name, fmt::format("{:.0f}/s", ours), fmt::format("{:.0f}/s", theirs),
               fmt::format("{:.2f}x", ours / theirs),
               least ? verdict(fmt::format(">= {}x", *least), ours / theirs >= *least) : ""});
  }

 private:
  double rate(const Team& team) {
    const auto start = Clock::now();
    std::vector<std::future<std::size_t>> counts(team.size());
    for (std::size_t i = 0; i < team.size(); ++i) {
      counts[i] = std::async(std::launch::async, [&, i] {
        test::pin_to_cpu(cores_[i % cores_.size()]);
        Tape& tape = tapes_[i];
        const auto [arena, thread] = team[i];
        std::size_t count = 0;
        std::uint64_t position = 0;
        for (; Clock::now() - start < options_.duration; count += kPipeline) {
          const std::string_view replies = arena->clients[thread].run(tape.next(kPipeline).bytes);
          if (count % kWritesInFlight == 0) position = arena->await_log(position);
          if (replies.starts_with('-')) throw std::runtime_error(std::string(replies));
          if (arena->replica && thread == 0 && count % kWritesPerPull == 0) arena->replica->take();
        }
        return count;
      });
    }
    double total = 0;
    for (auto& count : counts) total += static_cast<double>(count.get());
    return total / std::chrono::duration<double>(Clock::now() - start).count();
  }

  const Options& options_;
  std::array<int, 2> cores_;
  std::array<Tape, kMostThreads> tapes_;
};

}  // namespace

void measure_threads(const Options& options, int core) {
  fmt::print("\nTwo threads against one, in process without sockets, at pipeline {}.\n", kPipeline);
  Race race(options, core);
  race.unpin();  // so that the servers' own threads, such as the log's writer, may use either core
  const Dataset& strings = *find_workload("GET").dataset;
  Arena arena(options, strings);
  const Team one = team_of(arena, 1);
  const Team two = team_of(arena, 2);

  race.record(get_or_set, options.size_of(strings));
  race.compare("GET and SET", two, one);
  Arena other(options, strings);
  race.compare("  or a server each", two, {{&arena}, {&other}}, kOfUnshared);
  race.compare("  8 threads, or 2", team_of(arena, kMostThreads), two);

  race.record(find_workload("GET").operation, 1);
  race.compare("GET of one key", two, one);
  race.compare("  or a server each", two, {{&arena}, {&other}}, kOfUnshared);
  race.record(find_workload("SET").operation, 1);
  race.compare("SET of one key", two, one);

  const Dataset& logged = *find_workload("SET-everysec").dataset;
  race.record(find_workload("SET").operation, options.size_of(logged));
  for (const Consumer consumer : {Consumer::log, Consumer::replica}) {
    Arena first(options, logged, consumer);
    Arena second(options, logged, consumer);
    race.compare(consumer == Consumer::log ? "SET with the log" : "SET with a replica",
                 team_of(first, 2), team_of(first, 1));
    race.compare("  or a server each", team_of(first, 2), {{&first}, {&second}}, kOfUnshared);
  }

  const Workload& transfer = find_workload("TRANSFER");
  Arena bank(options, *transfer.dataset);
  race.record(transfer.operation, options.size_of(*transfer.dataset));
  race.compare("TRANSFER", team_of(bank, 2), team_of(bank, 1));
}

}  // namespace cairn::bench
