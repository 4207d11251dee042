#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include <absl/container/flat_hash_map.h>

namespace cairn::server {

// Finds the keys with the largest sums of weights, among any number of keys, in bounded memory.
//
//   keys.add("a", 30);
//   for (const auto& [key, weight] : keys.top(10)) ...
//
// This is the summary of Misra and Gries. When the table is full, every key pays the median credit,
// and those left with none are dropped. So a reported weight is never too high, and is too low by
// at most 2 / kCapacity of all the weight. Not thread-safe.
class HeaviestKeys {
 public:
  static constexpr std::size_t kCapacity = 2048;
  // A longer key is known by this many of its first bytes.
  static constexpr std::size_t kLongestKey = 1024;

  using Ranking = std::vector<std::pair<std::string, std::uint64_t>>;

  void add(std::string_view key, std::uint64_t weight);
  // The heaviest first.
  Ranking top(std::size_t count) const;

 private:
  struct Sums {
    std::uint64_t weight = 0;  // since the key entered the table
    std::uint64_t credit = 0;  // that weight, less what the key has paid to stay
  };

  void drop_lighter_half();

  absl::flat_hash_map<std::string, Sums> sums_;
};

}  // namespace cairn::server
