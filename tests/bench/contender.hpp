#pragma once

#include <chrono>
#include <cstddef>
#include <vector>

#include "bench/load_generator.hpp"
#include "bench/workloads.hpp"
#include "support/server_process.hpp"

namespace cairn::bench {

// One timed run. CPU use is a share of one core.
struct Sample {
  double rate = 0;  // operations a second
  double server_cpu = 0;
  double generator_cpu = 0;
  double p99 = 0;  // of a pipeline's round trip, in microseconds
};

double median(const std::vector<Sample>& samples, double Sample::* field);

// A server under measurement, with the connections that load it. For one thread.
//
//   Contender redis({.program = test::kRedisServer, .cpu = 0});
//   redis.load(dataset, dataset.size);
//   const Sample sample = redis.measure(tape, 16, std::chrono::seconds(1));
class Contender {
 public:
  explicit Contender(const test::ServerOptions& options, const Dataset& dataset = {});

  // Adds the first `size` items of the dataset.
  void load(const Dataset& dataset, std::size_t size);
  Sample measure(Tape& tape, std::size_t pipeline, std::chrono::duration<double> duration);

  // How much resident memory the server has gained since it started.
  std::size_t loaded_bytes() const;
  const test::ServerProcess& server() const { return server_; }

 private:
  test::ServerProcess server_;
  std::optional<test::ServerProcess> replica_;
  LoadGenerator generator_;
  std::size_t empty_bytes_;
};

}  // namespace cairn::bench
