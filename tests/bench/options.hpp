#pragma once

#include <chrono>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "bench/workloads.hpp"

namespace cairn::bench {

inline constexpr std::string_view kUsage = R"(Usage: cairn-bench [filters] [options]

Starts Cairn and its peers on one core, loads them in turn from another, and prints medians.

  filters      Each a workload, at every pipeline depth or at one: GET, or GET/16. Or a study,
               such as "scaling". An unknown name lists them all.
  --runs N     Timed runs of each server for each row (default 5).
  --seconds S  The length of a run (default 1.2).
  --scale F    Multiplies the number of keys (default 1). The targets are meant for 1.
  --only NAME  In the sweep, runs only this command, and for as long as a workload.
  --chart FILE Also draws the main rows, as SVG.
)";

struct Options {
  std::vector<std::string> filters;
  int runs = 5;
  std::chrono::duration<double> duration{1.2};
  double scale = 1;
  std::string chart;
  std::string only;
  bool help = false;

  bool selects(std::string_view name) const;
  bool selects(const Workload& workload) const;
  std::size_t size_of(const Dataset& dataset) const;
};

// Throws std::invalid_argument, naming the argument at fault.
Options parse_options(std::span<char*> arguments);

// Such as "GET/16".
std::string label(const Workload& workload);

}  // namespace cairn::bench
