#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

#include "storage/encoding_limits.hpp"
#include "storage/persist/sync_policy.hpp"

namespace cairn::server {

enum class LogLevel : std::uint8_t { debug, verbose, notice, warning };
enum class ModuleAccess : std::uint8_t { no, local, yes };

constexpr std::size_t kMaxThreads = 256;

// A client is closed when its unsent output reaches `hard`, or stays at `soft`. 0 is no limit.
struct OutputLimit {
  std::size_t hard = 0;
  std::size_t soft = 0;
  std::chrono::seconds soft_time{0};
};

struct OutputLimits {
  OutputLimit normal;
  OutputLimit replica{256 << 20, 64 << 20, std::chrono::seconds(60)};
  OutputLimit pubsub{32 << 20, 8 << 20, std::chrono::seconds(60)};
};

// Save once this long has passed, if there are this many changes.
struct SavePoint {
  std::chrono::seconds time;
  std::uint64_t changes;
};

// The value of every directive, with its default. directives.cpp names and parses them.
struct Settings : storage::EncodingLimits {
  // Network. In `bind`, "*" and "::*" are every interface; a leading "-" makes an address optional.
  std::vector<std::string> bind{"*", "-::*"};
  int port = 6379;  // 0: no TCP
  std::string unixsocket;
  unsigned unixsocketperm = 0;  // 0: as the umask gives
  int tcp_backlog = 511;
  std::chrono::seconds tcp_keepalive{300};
  std::chrono::seconds timeout{0};
  std::size_t maxclients = 10'000;
  std::size_t proto_max_bulk_len = std::size_t{512} << 20;
  std::size_t client_query_buffer_limit = std::size_t{1} << 30;
  OutputLimits output_limits;
  std::string notify_keyspace_events;               // one letter a class
  std::size_t tracking_table_max_keys = 1'000'000;  // 0: no limit

  // Access
  bool protected_mode = true;
  std::string requirepass;

  // Process
  std::size_t threads = 0;  // 0: the usable cores
  std::size_t databases = 16;
  std::string dir = ".";
  std::string pidfile;
  std::string logfile;  // empty: standard output
  LogLevel loglevel = LogLevel::notice;
  std::string config_file;  // where these came from, for INFO

  // Persistence
  std::vector<SavePoint> save{{std::chrono::hours(1), 1},
                              {std::chrono::minutes(5), 100},
                              {std::chrono::minutes(1), 10'000}};
  std::string dbfilename = "dump.rdb";
  bool rdbcompression = true;
  bool rdbchecksum = true;
  bool stop_writes_on_bgsave_error = true;
  bool appendonly = false;
  storage::log::SyncPolicy appendfsync = storage::log::SyncPolicy::everysec;
  std::size_t auto_aof_rewrite_percentage = 100;  // 0: never
  std::size_t auto_aof_rewrite_min_size = std::size_t{64} << 20;
  bool aof_load_truncated = true;
  std::string appendfilename = "appendonly.aof";  // these two are Redis's, and only read
  std::string appenddirname = "appendonlydir";

  // Plugins and transactions
  std::string plugin_dir;                            // empty: ../lib/cairn from the executable
  std::vector<std::vector<std::string>> loadmodule;  // each a path and its arguments
  ModuleAccess enable_module_command = ModuleAccess::local;
  std::size_t worker_threads_max = 64;
  std::chrono::milliseconds txn_time_limit{5000};  // 0: none
  std::size_t txn_scratch_max = std::size_t{256} << 20;
  std::size_t txn_max_depth = 256;
  bool txn_auto_rollback = false;
  std::size_t txn_workspace_max = std::size_t{256} << 20;
  std::chrono::seconds txn_idle_timeout{300};  // in both, 0 is none
  std::chrono::seconds scope_idle_timeout{3600};
  std::size_t scope_max_count = 100'000;

  // Scripts
  std::chrono::milliseconds busy_reply_threshold{5000};  // 0: never
  std::size_t script_memory_max = std::size_t{2} << 30;
};

// Replaces what stands for something else, once at start-up: 0 threads, an empty plugin-dir and
// relative paths. Throws std::runtime_error, naming the directive, if `dir` is no directory.
Settings resolved(Settings settings);

}  // namespace cairn::server
