#include <cmath>
#include <random>

#include "bench/report.hpp"
#include "bench/studies.hpp"
#include "support/server_process.hpp"

namespace cairn::bench {
namespace {

using test::command;

constexpr std::size_t kValueSize = 1000;  // so that neither server's own overhead decides it

// Reads of Zipf-distributed keys, and every so often a scan of keys that are never read again.
std::vector<std::size_t> make_trace(std::size_t keys) {
  std::vector<double> weights(keys);
  for (std::size_t rank = 0; rank < keys; ++rank)
    weights[rank] = std::pow(static_cast<double>(rank + 1), -0.9);
  std::discrete_distribution<std::size_t> zipf(weights.begin(), weights.end());
  std::mt19937_64 random(1);
  std::vector<std::size_t> trace;
  for (std::size_t unused = keys; trace.size() < 5 * keys;) {
    for (std::size_t i = 0; i < keys / 2; ++i) trace.push_back(zipf(random));
    for (std::size_t i = 0; i < keys / 8; ++i) trace.push_back(unused++);
  }
  return trace;
}

// Of the second half of the trace. Each miss is followed by a SET.
double hit_rate(const std::string& program, const char* policy, std::size_t limit, int core,
                std::span<const std::size_t> trace) {
  constexpr std::size_t kBatch = 50;
  const test::ServerProcess server(
      {.program = program,
       .flags = command("--maxmemory", limit, "--maxmemory-policy", policy),
       .cpu = core});
  test::Client client = server.client();
  double hits = 0;
  double reads = 0;
  for (std::size_t first = 0; first + kBatch <= trace.size(); first += kBatch) {
    test::Command keys;
    for (const std::size_t key : trace.subspan(first, kBatch)) test::append(keys, key);
    const test::Value found = client("MGET", keys);
    std::vector<test::Command> fills;
    for (std::size_t i = 0; i < kBatch; ++i) {
      if (found[i].is_null()) fills.push_back({"SET", keys[i], std::string(kValueSize, 'x')});
    }
    client.pipeline(fills);
    if (2 * first < trace.size()) continue;
    reads += kBatch;
    hits += static_cast<double>(kBatch - fills.size());
  }
  return 100 * hits / reads;
}

}  // namespace

void measure_hit_rate(const Options& options, int core) {
  const std::size_t keys = options.size_of({.size = 400'000});
  const std::size_t limit = (4 << 20) + keys * kValueSize / 10;
  const auto trace = make_trace(keys);
  fmt::print("\nHit rate of {} reads of {} keys, a fifth of them in scans, with maxmemory {}\n",
             trace.size(), keys, limit);
  double best = 0;
  for (const char* policy : {"allkeys-lru", "allkeys-lfu"}) {
    const double theirs = hit_rate(test::kRedisServer, policy, limit, core, trace);
    best = std::max(best, theirs);
    print_row({policy,
               fmt::format("{:.1f}%", hit_rate(test::server_program(), policy, limit, core, trace)),
               fmt::format("{:.1f}%", theirs)});
  }
  const double ours = hit_rate(test::server_program(), "allkeys-s3fifo", limit, core, trace);
  print_row(
      {"allkeys-s3fifo", fmt::format("{:.1f}%", ours), "", "", verdict("> both", ours > best)});
}

}  // namespace cairn::bench
