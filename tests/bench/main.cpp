// Measures Cairn against its peers. Runs are short and alternate between the servers, so that
// whatever else the machine is doing slows all alike.

#include <sched.h>
#include <sys/resource.h>

#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <deque>
#include <utility>

#include <fmt/core.h>

#include "bench/chart.hpp"
#include "bench/contender.hpp"
#include "bench/options.hpp"
#include "bench/peers.hpp"
#include "bench/report.hpp"
#include "bench/studies.hpp"
#include "bench/workloads.hpp"

namespace cairn::bench {
namespace {

struct Cores {
  int server = 0;
  int generator = 0;
};

// The first and the last that this process may use.
Cores choose_cores() {
  cpu_set_t allowed;
  test::checked(sched_getaffinity(0, sizeof allowed, &allowed), "sched_getaffinity");
  std::vector<int> cores;
  for (int core = 0; core < CPU_SETSIZE; ++core) {
    if (CPU_ISSET(core, &allowed)) cores.push_back(core);
  }
  return {.server = cores.front(), .generator = cores.back()};
}

std::string percent(const std::vector<Sample>& samples, double Sample::* field) {
  return fmt::format("{:.0f}%", 100 * median(samples, field));
}

test::Command flags_for(const Dataset& dataset) {
  if (dataset.eviction_policy != nullptr)
    return {"--maxmemory", "32mb", "--maxmemory-policy", dataset.eviction_policy};
  if (dataset.appendfsync == nullptr) return {};
  // Without compaction, which one server would do in the other's run.
  return {"--appendonly",
          "yes",
          "--appendfsync",
          dataset.appendfsync,
          "--auto-aof-rewrite-percentage",
          "0"};
}

// Cairn and its rivals, freshly started and holding one dataset.
class Match {
 public:
  Match(const Options& options, int core, const Dataset& dataset)
      : options_(options), core_(core), dataset_(dataset), size_(options.size_of(dataset)) {
    const test::Command flags = flags_for(dataset);
    servers_.emplace_back(test::ServerOptions{.flags = test::command("--threads", 1, "--loadmodule",
                                                                     "examples.so", flags),
                                              .cpu = core},
                          dataset);
    for (const Peer& peer : rivals())
      servers_.emplace_back(
          test::ServerOptions{.program = peer.program, .flags = flags, .cpu = core}, dataset);
    for (Contender& server : servers_) server.load(dataset, size_);
  }

  void describe() const {
    fmt::print("\n{} {} (Cairn's pid is {})\n", size_, dataset_.name, servers_[0].server().pid());
  }

  void compare_memory() const {
    if (!dataset_.max_bytes_per_item && !dataset_.no_larger_than_in_peers) return;
    const auto each = [&](const Contender& server) {
      return static_cast<double>(server.loaded_bytes()) / static_cast<double>(size_);
    };
    const auto leaner = std::ranges::min_element(servers_.begin() + 1, servers_.end(), {}, each);
    const double ours = each(servers_[0]);
    const double theirs = each(*leaner);
    const double most = dataset_.max_bytes_per_item.value_or(theirs);
    print_row({"resident bytes each", fmt::format("{:.1f}", ours), fmt::format("{:.1f}", theirs),
               fmt::format("{:.2f}x", ours / theirs),
               verdict(fmt::format("<= {:.0f}", most), ours <= most),
               name_of(leaner - servers_.begin())});
  }

  void compare_speed(const Workload& workload, std::vector<Bar>& bars) {
    if (workload.shows_limit)
      servers_.emplace_back(
          test::ServerOptions{.program = test::test_program("answering-server"), .cpu = core_});
    const std::vector<std::vector<Sample>> samples = measure(workload);
    if (workload.shows_limit) servers_.pop_back();

    const auto rate = [](const std::vector<Sample>& its) { return median(its, &Sample::rate); };
    const auto faster = std::ranges::max_element(samples.begin() + 1,
                                                 samples.begin() + std::ssize(servers_), {}, rate);
    const std::vector<Sample>& ours = samples[0];
    const double ratio = rate(ours) / rate(*faster);
    const auto& least = workload.min_ratio;
    print_row({label(workload), fmt::format("{:.0f}/s", rate(ours)),
               fmt::format("{:.0f}/s", rate(*faster)), fmt::format("{:.2f}x", ratio),
               least ? verdict(fmt::format(">= {}x", *least), ratio >= *least) : "",
               name_of(faster - samples.begin()), percent(ours, &Sample::server_cpu),
               percent(ours, &Sample::generator_cpu)});
    bars.push_back({label(workload), ratio});
    if (!workload.shows_limit) return;
    print_row({"  only answering", "", fmt::format("{:.0f}/s", rate(samples.back())),
               fmt::format("{:.2f}x", rate(ours) / rate(samples.back()))});
    if (workload.pipeline > 1) return;
    const double our_time = median(ours, &Sample::p99);
    const double their_time = median(*faster, &Sample::p99);
    print_row({"  p99", fmt::format("{:.0f} us", our_time), fmt::format("{:.0f} us", their_time),
               fmt::format("{:.2f}x", our_time / their_time),
               verdict("<= 1x", our_time <= their_time)});
  }

 private:
  static std::string name_of(std::ptrdiff_t server) {
    return std::string(rivals().at(server - 1).name);
  }

  Tape tape_for(const Contender& server, const Workload& workload, bool is_cairn) const {
    const LuaScript* script = is_cairn ? workload.lua_in_cairn : workload.lua;
    const auto make =
        !is_cairn && workload.in_redis != nullptr ? workload.in_redis : workload.operation;
    return record(make, size_, script != nullptr ? evalsha(server, *script) : test::Command(),
                  workload.replies);
  }

  // The samples of each server.
  std::vector<std::vector<Sample>> measure(const Workload& workload) {
    std::vector<Tape> tapes{tape_for(servers_[0], workload, true)};
    const bool differs = workload.lua != nullptr || workload.in_redis != nullptr;
    for (std::size_t i = 1; i < servers_.size(); ++i)
      tapes.push_back(differs ? tape_for(servers_[i], workload, false) : Tape(tapes[0]));
    for (std::size_t i = 0; i < servers_.size(); ++i)
      servers_[i].measure(tapes[i], workload.pipeline, options_.duration / 5);
    std::vector<std::vector<Sample>> samples(servers_.size());
    for (int run = 0; run < options_.runs; ++run) {
      for (std::size_t i = 0; i < servers_.size(); ++i)
        samples[i].push_back(servers_[i].measure(tapes[i], workload.pipeline, options_.duration));
    }
    return samples;
  }

  static test::Command evalsha(const Contender& contender, const LuaScript& script) {
    const test::Value digest = contender.server().client()("SCRIPT", "LOAD", script.source);
    return test::command("EVALSHA", digest.string(), script.keys);
  }

  const Options& options_;
  int core_;
  const Dataset& dataset_;
  std::size_t size_;
  std::deque<Contender> servers_;  // Cairn is first
};

void run(const Options& options) {
  rlimit files{};
  getrlimit(RLIMIT_NOFILE, &files);
  files.rlim_cur = files.rlim_max;
  setrlimit(RLIMIT_NOFILE, &files);
  const Cores cores = choose_cores();
  if (!test::pin_to_cpu(cores.generator)) throw std::runtime_error("cannot pin to a core");
  fmt::print(
      "Servers on core {}, load from core {} on {} connections. Medians of {} runs of {} s each.\n"
      "A server that uses nearly 100% of its core was the limit. Load CPU is against Cairn.\n\n",
      cores.server, cores.generator, Dataset{}.connections, options.runs, options.duration.count());
  print_row({"workload/pipeline", "Cairn", "best peer", "ratio", "target", "which", "Cairn CPU",
             "load CPU"});

  const Dataset* loaded = nullptr;
  std::optional<Match> match;
  std::vector<Bar> bars;
  for (const Workload& workload : workloads()) {
    if (!options.selects(workload)) continue;
    if (std::exchange(loaded, workload.dataset) != workload.dataset) {
      match.emplace(options, cores.server, *workload.dataset);
      match->describe();
      match->compare_memory();
    }
    match->compare_speed(workload, bars);
  }
  match.reset();
  if (!options.chart.empty()) test::write_file(options.chart, draw_chart(bars));
  for (const Study& study : kStudies) {
    if (options.selects(study.name)) study.measure(options, cores.server);
  }
}

}  // namespace
}  // namespace cairn::bench

void cairn::test::report_failure(const std::string& message) {
  std::fflush(stdout);
  std::fprintf(stderr, "cairn-bench: %s\n", message.c_str());
  std::_Exit(EXIT_FAILURE);
}

int main(int argc, char** argv) try {
  const auto options = cairn::bench::parse_options(std::span(argv, argc).subspan(1));
  if (options.help) {
    fmt::print("{}", cairn::bench::kUsage);
  } else {
    cairn::bench::run(options);
  }
} catch (const std::exception& error) {
  cairn::test::report_failure(error.what());
}
