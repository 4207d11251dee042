#include "server/stats/heaviest_keys.hpp"

#include <algorithm>
#include <tuple>

namespace cairn::server {

void HeaviestKeys::add(std::string_view key, std::uint64_t weight) {
  if (sums_.size() >= kCapacity) drop_lighter_half();
  Sums& sums = sums_[std::string(key.substr(0, kLongestKey))];
  sums.weight += weight;
  sums.credit += weight;
}

void HeaviestKeys::drop_lighter_half() {
  std::vector<std::uint64_t> credits;
  credits.reserve(sums_.size());
  for (const auto& [key, sums] : sums_) credits.push_back(sums.credit);
  const auto median = credits.begin() + (std::ssize(credits) / 2);
  std::ranges::nth_element(credits, median);
  absl::erase_if(sums_, [&](const auto& each) { return each.second.credit <= *median; });
  for (auto& [key, sums] : sums_) sums.credit -= *median;
}

HeaviestKeys::Ranking HeaviestKeys::top(std::size_t count) const {
  Ranking ranking;
  ranking.reserve(sums_.size());
  for (const auto& [key, sums] : sums_) ranking.emplace_back(key, sums.weight);
  std::ranges::sort(ranking, [](const auto& a, const auto& b) {
    return std::tie(b.second, a.first) < std::tie(a.second, b.first);
  });
  ranking.resize(std::min(count, ranking.size()));
  return ranking;
}

}  // namespace cairn::server
