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
#include "support/process.hpp"

namespace cairn::bench {
namespace {

using Clock = std::chrono::steady_clock;
using test::InProcessServer;

constexpr std::size_t kPipeline = 16;
constexpr std::size_t kMostThreads = 8;
constexpr double kOfUnshared = 0.9;

Operation get_or_set(std::size_t item, std::size_t other) {
  return find_workload(other % 2 == 0 ? "GET" : "SET").operation(item, other);
}

// A server with its data, and a client for each thread.
struct Arena {
  Arena(const Options& options, const Dataset& dataset, bool logs = false)
      : server(settings(logs)) {
    for (std::size_t thread = 0; thread < kMostThreads; ++thread)
      clients.emplace_back(server, thread);
    for (std::size_t item = 0; item < options.size_of(dataset); ++item)
      clients[0](dataset.fill(item)[0]);
  }

  static server::Settings settings(bool logs) {
    server::Settings chosen{.loadmodule = {{"examples.so"}}};
    chosen.appendonly = logs;
    return chosen;
  }

  InProcessServer server;
  std::deque<test::InProcessClient> clients;
};

using Team = std::vector<test::InProcessClient*>;

Team team_of(Arena& arena, std::size_t threads) {
  Team team(threads);
  for (std::size_t i = 0; i < threads; ++i) team[i] = &arena.clients[i];
  return team;
}

class Race {
 public:
  Race(const Options& options, int core) : options_(options), cores_{core, sched_getcpu()} {}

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
        std::size_t count = 0;
        for (; Clock::now() - start < options_.duration; count += kPipeline) {
          const std::string_view replies = team[i]->run(tape.next(kPipeline).bytes);
          if (replies.starts_with('-')) throw std::runtime_error(std::string(replies));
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
  const Dataset& strings = *find_workload("GET").dataset;
  Arena arena(options, strings);
  const Team one = team_of(arena, 1);
  const Team two = team_of(arena, 2);

  race.record(get_or_set, options.size_of(strings));
  race.compare("GET and SET", two, one, 1.7);
  Arena other(options, strings);
  race.compare("  a server each", {one[0], &other.clients.front()}, one);
  race.compare("  8 threads, or 2", team_of(arena, kMostThreads), two);

  race.record(find_workload("GET").operation, 1);
  race.compare("GET of one key", two, one);
  race.compare("  or a server each", two, {one[0], &other.clients.front()}, kOfUnshared);
  race.record(find_workload("SET").operation, 1);
  race.compare("SET of one key", two, one);

  const Dataset& logged = *find_workload("SET-everysec").dataset;
  Arena first(options, logged, true);
  Arena second(options, logged, true);
  race.record(find_workload("SET").operation, options.size_of(logged));
  race.compare("SET with the log", team_of(first, 2), team_of(first, 1));
  race.compare("  or a server each", team_of(first, 2),
               {&first.clients.front(), &second.clients.front()}, kOfUnshared);

  const Workload& transfer = find_workload("TRANSFER");
  Arena bank(options, *transfer.dataset);
  race.record(transfer.operation, options.size_of(*transfer.dataset));
  race.compare("TRANSFER", team_of(bank, 2), team_of(bank, 1));
}

}  // namespace cairn::bench
