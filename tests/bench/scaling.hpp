#pragma once

#include <string_view>

#include "bench/options.hpp"

namespace cairn::bench {

inline constexpr std::string_view kScaling = "scaling";

// Measures Cairn against itself: the same work with little data and with much.
void measure_scaling(const Options& options, int core);

}  // namespace cairn::bench
