#include "server/stats/statistics.hpp"

#include <cmath>

#include "protocol/words.hpp"

namespace cairn::server {

double CommandStats::microseconds_of(std::size_t bucket) {
  const std::size_t dropped = std::max<std::size_t>(bucket / 4, 1) - 1;
  return std::ldexp(static_cast<double>(bucket - 4 * dropped + 1), static_cast<int>(dropped)) / 16;
}

std::uint64_t CommandStats::calls_below(double microseconds) const {
  std::uint64_t sum = 0;
  for (std::size_t i = 0; i < kBuckets && microseconds_of(i) <= microseconds; ++i)
    sum += buckets.at(i);
  return sum;
}

double CommandStats::microseconds_at(double percentile) const {
  const double rank = std::max(percentile / 100 * static_cast<double>(calls()), 1.0);
  std::size_t bucket = 0;
  for (double seen = 0; bucket + 1 < kBuckets; ++bucket) {
    seen += static_cast<double>(buckets.at(bucket));
    if (seen >= rank) break;
  }
  return microseconds_of(bucket);
}

void CommandStats::add(const CommandStats& other, int sign) {
  nanoseconds += sign * other.nanoseconds;
  rejected += sign * other.rejected;
  failed += sign * other.failed;
  for (std::size_t i = 0; i < kBuckets; ++i) buckets.at(i) += sign * other.buckets.at(i);
}

CommandStats& ThreadStats::command(std::string_view name) {
  const std::lock_guard lock(mutex_);
  return commands_[protocol::to_lower(name)];
}

void ThreadStats::count_error(std::string_view reply) {
  // Scripts and procedures can invent error codes, so the codes' number and length are capped.
  constexpr std::size_t kMaxCodes = 128;
  constexpr std::size_t kLongestCode = 32;
  ++error_replies;
  const std::string_view given = reply.substr(0, std::min(reply.find(' '), kLongestCode));
  const std::lock_guard lock(mutex_);
  if (const auto known = errors_.find(given); known != errors_.end()) return void(++known->second);
  std::string code(given);
  std::ranges::replace_if(
      code, [](unsigned char c) { return c > 127 || (std::isalnum(c) == 0 && c != '-'); }, '_');
  ++errors_[errors_.size() < kMaxCodes || errors_.contains(code) ? code : "OTHER"];
}

ThreadStats& Statistics::add_thread() {
  const std::lock_guard lock(mutex_);
  return threads_.emplace_back();
}

void Statistics::reset() {
  const std::lock_guard lock(mutex_);
  commands_at_reset_ = lifetime_commands();
  for (ThreadStats& thread : threads_) {
    thread.at_reset_ = static_cast<const Counts&>(thread);
    const std::lock_guard its_lock(thread.mutex_);
    thread.errors_.clear();
  }
}

std::uint64_t Statistics::total(txn::Counter Counts::* counter) const {
  const std::lock_guard lock(mutex_);
  std::uint64_t sum = 0;
  for (const ThreadStats& thread : threads_) sum += thread.*counter - thread.at_reset_.*counter;
  return sum;
}

std::uint64_t Statistics::lifetime_total(txn::Counter Counts::* counter) const {
  const std::lock_guard lock(mutex_);
  std::uint64_t sum = 0;
  for (const ThreadStats& thread : threads_) sum += thread.*counter;
  return sum;
}

std::map<std::string, CommandStats> Statistics::lifetime_commands() const {
  std::map<std::string, CommandStats> sums;
  for (const ThreadStats& thread : threads_) {
    const std::lock_guard lock(thread.mutex_);
    for (const auto& [name, stats] : thread.commands_) sums[name].add(stats, 1);
  }
  return sums;
}

std::map<std::string, CommandStats> Statistics::commands() const {
  const std::lock_guard lock(mutex_);
  auto sums = lifetime_commands();
  for (const auto& [name, stats] : commands_at_reset_) sums[name].add(stats, -1);
  std::erase_if(sums,
                [](const auto& each) { return each.second.calls() + each.second.rejected == 0; });
  return sums;
}

std::map<std::string, std::uint64_t> Statistics::errors() const {
  const std::lock_guard lock(mutex_);
  std::map<std::string, std::uint64_t> sums;
  for (const ThreadStats& thread : threads_) {
    const std::lock_guard its_lock(thread.mutex_);
    for (const auto& [code, count] : thread.errors_) sums[code] += count;
  }
  return sums;
}

}  // namespace cairn::server
