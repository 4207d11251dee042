#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <chrono>
#include <cstdint>
#include <deque>
#include <map>
#include <mutex>
#include <string>
#include <string_view>

#include "txn/stats.hpp"

namespace cairn::server {

// One command's counters and latency histogram, for INFO commandstats and LATENCY HISTOGRAM.
struct CommandStats {
  // Four buckets to each doubling, from a sixteenth of a microsecond to about eight minutes.
  static constexpr std::size_t kBuckets = 128;

  void record(std::chrono::nanoseconds time) {
    nanoseconds += time.count();
    const auto units = static_cast<std::uint64_t>(time.count()) * 2 / 125;
    const auto dropped = static_cast<unsigned>(std::bit_width(units >> 3));
    ++buckets[std::min<std::size_t>(4 * dropped + (units >> dropped), kBuckets - 1)];
  }

  // The bucket's upper bound, which is exclusive.
  static double microseconds_of(std::size_t bucket);
  std::uint64_t calls() const { return calls_below(1e12); }
  std::uint64_t calls_below(double microseconds) const;
  double microseconds_at(double percentile) const;
  // Adds `other` if `sign` is 1, and subtracts it if `sign` is -1.
  void add(const CommandStats& other, int sign);

  txn::Counter nanoseconds;
  txn::Counter rejected;
  txn::Counter failed;
  std::array<txn::Counter, kBuckets> buckets;
};

struct Counts : txn::Stats {
  txn::Counter commands;
  txn::Counter error_replies;
  txn::Counter bytes_read;
  txn::Counter bytes_written;
  txn::Counter reads;
  txn::Counter sends;
  txn::Counter replica_bytes_written;  // the part of bytes_written that went to replicas
  txn::Counter primary_bytes_read;     // snapshots and the stream, which bytes_read leaves out
  txn::Counter closed_for_input;       // clients that passed client-query-buffer-limit
  txn::Counter closed_for_output;      // clients that passed client-output-buffer-limit
  txn::Counter expiry_nanoseconds;     // spent in sweeps for expired keys
};

// What one thread has done. Only that thread writes it, so counting costs a plain addition.
class alignas(64) ThreadStats : public Counts {
 public:
  // The stats of the named command, created at first use. The reference stays valid.
  CommandStats& command(std::string_view name);
  void count_error(std::string_view reply);

 private:
  friend class Statistics;

  Counts at_reset_;
  mutable std::mutex mutex_;  // guards insertion into commands_, and all use of errors_
  std::map<std::string, CommandStats> commands_;
  std::map<std::string, std::uint64_t, std::less<>> errors_;
};

// Every thread's counts, since the start or CONFIG RESETSTAT.
//
//   ++statistics.add_thread().commands;
//   statistics.total(&Counts::commands);
//
// Any thread may call it.
class Statistics {
 public:
  ThreadStats& add_thread();
  void reset();

  std::uint64_t total(txn::Counter Counts::* counter) const;
  // Like total(), but since the server started: reset() does not affect it.
  std::uint64_t lifetime_total(txn::Counter Counts::* counter) const;
  // Totals by command name and by error code. Commands never called or rejected are left out.
  std::map<std::string, CommandStats> commands() const;
  std::map<std::string, std::uint64_t> errors() const;

 private:
  std::map<std::string, CommandStats> lifetime_commands() const;

  mutable std::mutex mutex_;
  std::deque<ThreadStats> threads_;
  std::map<std::string, CommandStats> commands_at_reset_;
};

}  // namespace cairn::server
