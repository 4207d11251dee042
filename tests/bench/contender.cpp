#include "bench/contender.hpp"

#include <algorithm>
#include <ctime>
#include <stdexcept>

#include "bench/report.hpp"

namespace cairn::bench {
namespace {

using Seconds = std::chrono::duration<double>;

// Small enough that the server's buffers add nothing to its resident memory.
constexpr std::size_t kLoadBatch = 500;

Seconds own_cpu_time() {
  return Seconds(static_cast<double>(std::clock()) / CLOCKS_PER_SEC);
}

}  // namespace

Contender::Contender(const test::ServerOptions& options, const Dataset& dataset)
    : server_(options),
      generator_(server_.address(), dataset.connections),
      empty_bytes_(server_.resident_bytes()) {
  if (!dataset.has_replica) return;
  server_.client()("CONFIG", "SET", "repl-diskless-sync-delay", 0);
  replica_.emplace(
      test::ServerOptions{.program = options.program,
                          .flags = test::command("--replicaof", "127.0.0.1", server_.port())});
  server_.client()("WAIT", 1, 0);
}

void Contender::load(const Dataset& dataset, std::size_t size) {
  test::Client client = server_.client();
  const std::size_t step = std::min(kLoadBatch, size / 20 + 1);
  for (std::size_t first = 0; first < size; first += step) {
    std::vector<test::Command> batch;
    for (std::size_t item = first; item < std::min(first + step, size); ++item) {
      std::ranges::move(dataset.fill(item), std::back_inserter(batch));
    }
    for (const test::Value& reply : client.pipeline(batch)) {
      if (reply.is_error()) throw std::runtime_error("loading failed: " + reply.text);
    }
  }
}

std::size_t Contender::loaded_bytes() const {
  return std::max(server_.resident_bytes(), empty_bytes_) - empty_bytes_;
}

double median(const std::vector<Sample>& samples, double Sample::* field) {
  std::vector<double> values(samples.size());
  std::ranges::transform(samples, values.begin(), field);
  return median(values);
}

Sample Contender::measure(Tape& tape, std::size_t pipeline, Seconds duration) {
  const auto start = std::chrono::steady_clock::now();
  const auto server_start = server_.cpu_time();
  const auto own_start = own_cpu_time();
  const std::size_t operations = generator_.run(tape, pipeline, duration);
  // The time that a replica needs to catch up counts too.
  if (replica_ &&
      server_.client().pipeline({{"SET", "last", "1"}, {"WAIT", "1", "20000"}})[1] != 1) {
    throw std::runtime_error("the replica fell behind");
  }
  const Seconds elapsed = std::chrono::steady_clock::now() - start;
  return {.rate = static_cast<double>(operations) / elapsed.count(),
          .server_cpu = (server_.cpu_time() - server_start) / elapsed,
          .generator_cpu = (own_cpu_time() - own_start) / elapsed,
          .p99 = generator_.p99()};
}

}  // namespace cairn::bench
