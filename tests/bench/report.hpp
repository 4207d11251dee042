#pragma once

#include <algorithm>
#include <array>
#include <cstdio>
#include <numeric>
#include <string>
#include <string_view>
#include <tuple>
#include <vector>

#include <fmt/core.h>

// The table that the benchmark prints.
namespace cairn::bench {

inline constexpr std::string_view kRow = "{:<20} {:>11} {:>11} {:>7}  {:<17} {:<10} {:>9} {:>9}";

inline void print_row(const std::array<std::string, 8>& cells) {
  std::string line =
      std::apply([](const auto&... cell) { return fmt::format(kRow, cell...); }, cells);
  line.erase(line.find_last_not_of(' ') + 1);
  fmt::print("{}\n", line);
  std::fflush(stdout);
}

inline std::string verdict(std::string_view target, bool met) {
  return fmt::format("{:<9}{}", target, met ? "met" : "MISSED");
}

inline double median(std::vector<double> values) {
  std::ranges::sort(values);
  return std::midpoint(values[(values.size() - 1) / 2], values[values.size() / 2]);
}

// Takes two measurements in turn, and returns the median of each.
std::pair<double, double> alternate(int runs, const auto& first, const auto& second) {
  std::vector<double> firsts;
  std::vector<double> seconds;
  for (int i = 0; i < runs; ++i) {
    firsts.push_back(first());
    seconds.push_back(second());
  }
  return {median(firsts), median(seconds)};
}

}  // namespace cairn::bench
