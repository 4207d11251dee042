// Every data command against the faster peer, on the small keys of the tests' random workload.

#include <algorithm>
#include <deque>

#include "bench/contender.hpp"
#include "bench/peers.hpp"
#include "bench/report.hpp"
#include "bench/studies.hpp"
#include "protocol/words.hpp"
#include "workload/workload.hpp"

namespace cairn::bench {
namespace {

constexpr std::size_t kSweepPipeline = 16;
constexpr std::size_t kSweepConnections = 8;

// The requests for one command that work on the starting data, and those that get an error.
struct Paths {
  std::vector<test::Command> working;
  std::vector<test::Command> failing;
};

class Sweep {
 public:
  Sweep(const Options& options, int core) : options_(options) {
    const Dataset few{.connections = kSweepConnections};
    servers_.emplace_back(test::ServerOptions{.flags = {"--threads", "1"}, .cpu = core}, few);
    for (const Peer& peer : rivals())
      servers_.emplace_back(test::ServerOptions{.program = peer.program, .cpu = core}, few);
    fmt::print("Cairn's pid is {}.\n", servers_[0].server().pid());
    test::Client client = servers_[0].server().client();
    test::fill_randomly(client, 3);
    client("SELECT", 0);
    data_.push_back({"FLUSHALL"});
    for (const test::Value& key : client("KEYS", "*").items)
      data_.push_back(test::command("RESTORE", key.text, 0, client("DUMP", key.text).text));
  }

  Paths sort_requests(const test::Generator& generator) {
    constexpr int kRequests = 64;
    test::Workload workload(1);
    test::Client client = servers_[0].server().client();
    client.pipeline(data_);
    Paths paths;
    for (int i = 0; i < kRequests; ++i) {
      const test::Command words = workload.next(generator).words;
      if (std::ranges::count(words, "BLOCK") > 0) continue;
      (client(words).is_error() ? paths.failing : paths.working).push_back(words);
    }
    return paths;
  }

  // Cairn's rate over the faster peer's. Each run starts from the same data.
  double ratio(const std::vector<test::Command>& requests) {
    Tape tape(Replies::any);
    for (std::size_t i = 0; i < 4 * kSweepPipeline; ++i) tape.add({requests[i % requests.size()]});
    const auto duration = options_.duration / (options_.only.empty() ? 50 : 1);
    std::vector<std::vector<double>> rates(servers_.size());
    for (int run = 0; run < options_.runs; ++run) {
      for (std::size_t i = 0; i < servers_.size(); ++i) {
        servers_[i].server().client().pipeline(data_);
        rates[i].push_back(servers_[i].measure(tape, kSweepPipeline, duration).rate);
      }
    }
    double best = 0;
    for (const auto& theirs : std::span(rates).subspan(1)) best = std::max(best, median(theirs));
    return median(rates[0]) / best;
  }

  std::vector<const test::Generator*> commands() {
    std::vector<const test::Generator*> all;
    for (const test::Value& row : servers_[0].server().client()("COMMAND").items) {
      const test::Generator* generator = test::find_generator(row[0].text);
      const bool blocks = std::ranges::count(row[2].items, "blocking", &test::Value::text) > 0;
      if (!options_.only.empty() && !protocol::equals_ignoring_case(options_.only, row[0].text))
        continue;
      if (generator != nullptr && generator->is_in(test::Dialect::redis_7) &&
          (!blocks || row[0].text.starts_with('x')))
        all.push_back(generator);
    }
    return all;
  }

 private:
  const Options& options_;
  std::deque<Contender> servers_;
  std::vector<test::Command> data_;
};

void print_ratios(std::string_view title, std::vector<std::pair<double, std::string_view>> ratios) {
  if (ratios.empty()) return;
  std::ranges::sort(ratios);
  const auto slower = std::ranges::count_if(ratios, [](auto each) { return each.first < 1; });
  fmt::print("{}: median {:.2f}x, and {} of {} below 1x. {}\n", title,
             ratios[ratios.size() / 2].first, slower, ratios.size(), verdict("none", slower == 0));
  for (const auto& [ratio, name] : std::span(ratios).first(slower))
    fmt::print(" {} {:.2f}", name, ratio);
  fmt::print("\n");
}

}  // namespace

void measure_sweep(const Options& options, int core) {
  fmt::print("\nEach data command that all the peers have, at pipeline {}.\n", kSweepPipeline);
  Sweep sweep(options, core);
  std::vector<std::pair<double, std::string_view>> working;
  std::vector<std::pair<double, std::string_view>> failing;
  const auto commands = sweep.commands();
  // A smaller scale takes a share of the commands.
  const auto step = static_cast<std::size_t>(std::clamp(1 / options.scale, 1.0, 20.0));
  for (std::size_t i = 0; i < commands.size(); i += step) {
    const Paths paths = sweep.sort_requests(*commands[i]);
    if (!paths.working.empty()) working.emplace_back(sweep.ratio(paths.working), commands[i]->name);
    if (!paths.failing.empty()) failing.emplace_back(sweep.ratio(paths.failing), commands[i]->name);
  }
  print_ratios("Requests that work", working);
  print_ratios("Requests that fail", failing);
}

}  // namespace cairn::bench
