// Measures Cairn against Redis. Runs are short and alternate between the two, so that whatever
// else the machine is doing slows both alike.

#include <sched.h>
#include <sys/resource.h>

#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <utility>

#include <fmt/core.h>

#include "bench/chart.hpp"
#include "bench/contender.hpp"
#include "bench/options.hpp"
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

// Both servers, freshly started and holding one dataset.
class Match {
 public:
  Match(const Options& options, int core, const Dataset& dataset)
      : options_(options),
        dataset_(dataset),
        size_(options.size_of(dataset)),
        cairn_({.flags = test::command("--threads", 1, "--loadmodule", "examples.so",
                                       flags_for(dataset)),
                .cpu = core},
               dataset),
        redis_({.program = test::kRedisServer, .flags = flags_for(dataset), .cpu = core}, dataset) {
    cairn_.load(dataset, size_);
    redis_.load(dataset, size_);
  }

  void describe() const {
    test::Client redis = redis_.server().client();
    fmt::print("\n{} {} in Cairn (pid {}) and Redis {}\n", size_, dataset_.name,
               cairn_.server().pid(), test::info_field(redis, "redis_version"));
  }

  void compare_memory() const {
    std::optional<double> most = dataset_.max_bytes_per_item;
    if (dataset_.no_larger_than_in_redis) most = redis_.loaded_bytes() / size_;
    if (!most) return;
    print_memory("resident bytes each", cairn_.loaded_bytes(), redis_.loaded_bytes(), most);
    print_memory("  whole process", cairn_.server().resident_bytes(),
                 redis_.server().resident_bytes(), std::nullopt);
  }

  void compare_speed(const Workload& workload, std::vector<Bar>& bars) {
    Tape our_tape = record(workload.operation, size_);
    Tape their_tape = our_tape;
    if (workload.lua != nullptr)
      their_tape = record(workload.operation, size_, evalsha(redis_, *workload.lua));
    if (workload.lua_in_cairn != nullptr) {
      our_tape = record(workload.operation, size_, evalsha(cairn_, *workload.lua_in_cairn));
    }
    if (workload.in_redis != nullptr) their_tape = record(workload.in_redis, size_);

    const auto warm_up = options_.duration / 5;
    cairn_.measure(our_tape, workload.pipeline, warm_up);
    redis_.measure(their_tape, workload.pipeline, warm_up);
    std::vector<Sample> ours;
    std::vector<Sample> theirs;
    for (int run = 0; run < options_.runs; ++run) {
      ours.push_back(cairn_.measure(our_tape, workload.pipeline, options_.duration));
      theirs.push_back(redis_.measure(their_tape, workload.pipeline, options_.duration));
    }

    const double our_rate = median(ours, &Sample::rate);
    const double their_rate = median(theirs, &Sample::rate);
    const double ratio = our_rate / their_rate;
    const auto& least = workload.min_ratio;
    print_row({label(workload), fmt::format("{:.0f}/s", our_rate),
               fmt::format("{:.0f}/s", their_rate), fmt::format("{:.2f}x", ratio),
               least ? verdict(fmt::format(">= {}x", *least), ratio >= *least) : "",
               percent(ours, &Sample::server_cpu), percent(theirs, &Sample::server_cpu),
               percent(ours, &Sample::generator_cpu)});
    if (workload.pipeline == 1 && workload.dataset->max_bytes_per_item) {
      const double our_time = median(ours, &Sample::p99);
      const double their_time = median(theirs, &Sample::p99);
      print_row({"  p99", fmt::format("{:.0f} us", our_time), fmt::format("{:.0f} us", their_time),
                 fmt::format("{:.2f}x", our_time / their_time),
                 verdict("<= 1x", our_time <= their_time)});
    }
    bars.push_back({label(workload), ratio});
  }

 private:
  void print_memory(const std::string& name, double our_bytes, double their_bytes,
                    std::optional<double> most) const {
    const double ours = our_bytes / size_;
    const double theirs = their_bytes / size_;
    print_row({name, fmt::format("{:.1f}", ours), fmt::format("{:.1f}", theirs),
               fmt::format("{:.2f}x", ours / theirs),
               most ? verdict(fmt::format("<= {}", *most), ours <= *most) : ""});
  }

  static test::Command evalsha(const Contender& contender, const LuaScript& script) {
    const test::Value digest = contender.server().client()("SCRIPT", "LOAD", script.source);
    return test::command("EVALSHA", digest.string(), script.keys);
  }

  const Options& options_;
  const Dataset& dataset_;
  std::size_t size_;
  Contender cairn_;
  Contender redis_;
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
  print_row({"workload/pipeline", "Cairn", "Redis", "ratio", "target", "Cairn CPU", "Redis CPU",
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
