#pragma once

#include <algorithm>
#include <array>
#include <chrono>
#include <cstddef>
#include <deque>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "protocol/words.hpp"
#include "server/execution/engine.hpp"
#include "server/process/process.hpp"
#include "server/stats/statistics.hpp"
#include "storage/store.hpp"

namespace cairn::server {

class Defragmenter;
class Handles;
class Pause;
class Persistence;
class Replication;
class Scopes;
class Session;
struct Scripting;

// The breakdown of memory for INFO and MEMORY STATS, in bytes.
struct MemoryUse {
  std::size_t used = 0;
  std::size_t peak = 0;
  std::size_t resident = 0;
  std::size_t startup = 0;
  std::size_t clients = 0;
  std::size_t replicas = 0;
  std::size_t backlog = 0;
  std::size_t log = 0;  // the append-only log's buffer
  std::size_t scripts = 0;
  std::size_t workspaces = 0;  // transaction handles, TXN and scopes
  std::size_t tables = 0;      // the keyspace's hash tables
  std::size_t keys = 0;        // a count, not bytes

  std::size_t overhead() const {
    return std::min(used,
                    startup + clients + replicas + backlog + log + scripts + workspaces + tables);
  }
  std::size_t dataset() const { return used - overhead(); }
  double fragmentation() const {
    return static_cast<double>(resident) / static_cast<double>(used + 1);
  }
};

// Builds the reply of INFO, and the figures for MEMORY STATS and the Prometheus metrics. Any thread
// may call it.
class Info {
 public:
  // The parts of the server that INFO reports on.
  struct Sources : Engine {
    const Scopes& scopes;
    const Handles& handles;
    const Scripting& scripting;
    const Defragmenter& defragmenter;
    const Persistence& persistence;
    const Replication& replication;
    const Pause& pause;
  };

  // The walks over all clients and all shards that several sections need, each made only once.
  class Survey {
   public:
    explicit Survey(const Engine& engine) : engine_(engine) {}

    const std::vector<std::shared_ptr<Session>>& sessions();
    const std::vector<storage::Store::Census>& databases();

   private:
    const Engine& engine_;
    std::optional<std::vector<std::shared_ptr<Session>>> sessions_;
    std::vector<storage::Store::Census> databases_;
  };

  explicit Info(const Sources& parts);

  // Records used_memory_startup. Call once the server is set up, before it loads its data.
  void note_startup();
  // Samples the counters for rate(), and the memory peak. Call about ten times a second.
  void sample();

  std::string text(protocol::Words sections) const;
  MemoryUse memory() const;
  MemoryUse memory(Survey& survey) const;
  // How fast one of kSampled has grown over the last second or two, per second.
  double rate(txn::Counter Counts::* counter) const;

  const Sources sources;
  const std::chrono::steady_clock::time_point started = std::chrono::steady_clock::now();
  const std::string run_id;
  const std::string os;
  const std::string executable;
  const std::size_t system_memory;

 private:
  static constexpr std::array<txn::Counter Counts::*, 5> kSampled{
      &Counts::commands, &Counts::bytes_read, &Counts::bytes_written, &Counts::primary_bytes_read,
      &Counts::replica_bytes_written};

  struct Sample {
    std::chrono::steady_clock::time_point time;
    std::array<std::uint64_t, kSampled.size()> totals;
  };

  MemoryGauge gauge_;
  std::size_t startup_bytes_ = 0;
  mutable std::mutex mutex_;
  std::deque<Sample> samples_;
};

}  // namespace cairn::server
