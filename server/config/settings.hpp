#pragma once

#include <algorithm>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "storage/encoding_limits.hpp"
#include "storage/persist/rdb_bytes.hpp"
#include "storage/persist/sync_policy.hpp"
#include "txn/eviction_policy.hpp"

namespace cairn::server {

enum class LogLevel : std::uint8_t { debug, verbose, notice, warning, nothing };
// For enable-debug-command and enable-module-command: no clients, local ones, or all.
enum class Enabled : std::uint8_t { no, local, yes };
enum class ClientCertificates : std::uint8_t { no, yes, optional };
// Whose form a reply takes, where the servers say the same thing in different ways.
enum class Spelling : std::uint8_t { redis_7, redis_8, valkey_9 };
enum class Supervisor : std::uint8_t { no, upstart, systemd, automatic };

constexpr std::size_t kMaxThreads = 256;
// How often an event loop does its periodic work. It is what `hz` sets in Redis.
constexpr int kTicksPerSecond = 10;

// A client is closed when its unsent output reaches `hard` bytes, or stays at `soft` or more for
// `soft_time`. A size of 0 is no limit.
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

// One pair of the `save` directive: save after `time`, if there have been `changes` changes.
struct SavePoint {
  std::chrono::seconds time;
  std::uint64_t changes;
};

// Each member is the directive of the same name with "tls-" in front.
struct TlsSettings {
  int port = 0;
  std::string cert_file;
  std::string key_file;
  std::string key_file_pass;
  std::string client_cert_file;
  std::string client_key_file;
  std::string client_key_file_pass;
  std::string ca_cert_file;
  std::string ca_cert_dir;
  std::string dh_params_file;
  ClientCertificates auth_clients = ClientCertificates::yes;
  bool replication = false;
  bool cluster = false;  // for MIGRATE, and for what the servers of a cluster ask each other
  std::vector<std::string> protocols;
  std::string ciphers;
  std::string ciphersuites;
  bool prefer_server_ciphers = false;
  bool session_caching = true;
  int session_cache_size = 20480;
  std::chrono::seconds session_cache_timeout{300};
  std::chrono::seconds auto_reload_interval{0};  // 0: never
};

enum class EndpointType : std::uint8_t { ip, hostname, unknown };

// Each member is the directive of the same name with "cluster-" in front.
struct ClusterSettings {
  // A failover takes about this long. etcd grants no lease of less than two seconds.
  std::chrono::seconds lease_time() const {
    using std::chrono::seconds;
    return std::clamp(std::chrono::ceil<seconds>(node_timeout / 3), seconds(2), seconds(3600));
  }

  bool enabled = false;
  std::vector<std::string> etcd;  // URLs
  std::string etcd_prefix = "/cairn/";
  std::string etcd_user;
  std::string etcd_password;
  std::string etcd_ca_cert_file;
  std::string etcd_cert_file;
  std::string etcd_key_file;
  std::chrono::milliseconds node_timeout{15'000};
  std::string announce_ip;
  std::string announce_hostname;
  int announce_port = 0;
  int announce_tls_port = 0;
  EndpointType preferred_endpoint_type = EndpointType::ip;
  bool require_full_coverage = true;
  bool allow_reads_when_down = false;
  bool replica_no_failover = false;
};

// A `user` directive, kept unparsed because its ACL rules need the command table.
struct UserLine {
  std::string place;  // file and line, for error messages
  std::vector<std::string> words;
};

// A `rename-command` directive.
struct Renaming {
  std::string command;
  std::string new_name;  // empty: clients cannot call the command at all
};

struct HostAndPort {
  std::string host;
  int port = 0;
  std::string node_id;  // in a cluster: the server that has to answer there

  bool operator==(const HostAndPort&) const = default;
};

// The value of every directive, with its default. directives.cpp names and parses them.
struct Settings : storage::EncodingLimits {
  // Network. In `bind`, "*" and "::*" are every interface; a leading "-" makes an address optional.
  std::vector<std::string> bind{"*", "-::*"};
  int port = 6379;  // 0: no TCP
  std::string unixsocket;
  unsigned unixsocketperm = 0;  // 0: as the umask gives
  std::string unixsocketgroup;
  int tcp_backlog = 511;
  std::chrono::seconds tcp_keepalive{300};
  std::chrono::seconds timeout{0};
  std::size_t maxclients = 10'000;
  std::size_t proto_max_bulk_len = std::size_t{512} << 20;
  std::size_t client_query_buffer_limit = std::size_t{1} << 30;
  OutputLimits output_limits;
  Spelling reply_spelling = Spelling::redis_7;
  std::string notify_keyspace_events;               // one letter per event class
  std::size_t tracking_table_max_keys = 1'000'000;  // 0: no limit

  // Access
  bool protected_mode = true;
  std::string requirepass;
  std::vector<UserLine> users;
  std::string aclfile;
  std::vector<Renaming> renamings;
  std::size_t acllog_max_len = 128;
  bool acl_pubsub_default = false;  // whether a new user has all channels
  Enabled enable_debug_command = Enabled::no;
  TlsSettings tls;

  // Process
  std::size_t threads = 0;  // 0: the usable cores
  std::chrono::microseconds busy_poll_time{20};
  std::size_t databases = 16;
  std::string dir = ".";
  std::string pidfile;
  std::string logfile;  // empty: standard output
  LogLevel loglevel = LogLevel::notice;
  bool crash_log_enabled = true;
  std::string config_file;  // the file that was loaded, if any
  bool daemonize = false;
  Supervisor supervised = Supervisor::no;
  bool syslog_enabled = false;
  std::string syslog_ident = "redis";
  std::size_t syslog_facility = 1;  // 0: "user"; 1 to 8: "local0" to "local7"
  std::vector<std::string> shutdown_on_sigterm{"default"};  // options of SHUTDOWN
  std::vector<std::string> shutdown_on_sigint{"default"};

  // Persistence
  std::vector<SavePoint> save{{std::chrono::hours(1), 1},
                              {std::chrono::minutes(5), 100},
                              {std::chrono::minutes(1), 10'000}};
  std::string dbfilename = "dump.rdb";
  bool rdbcompression = true;
  bool rdbchecksum = true;
  storage::rdb::Dialect rdb_dialect = storage::rdb::Dialect::redis;
  bool stop_writes_on_bgsave_error = true;
  bool appendonly = false;
  storage::log::SyncPolicy appendfsync = storage::log::SyncPolicy::everysec;
  std::size_t auto_aof_rewrite_percentage = 100;  // 0: never
  std::size_t auto_aof_rewrite_min_size = std::size_t{64} << 20;
  bool aof_load_truncated = true;
  // Where to look for a Redis AOF to import. Cairn's own log does not use these names.
  std::string appendfilename = "appendonly.aof";
  std::string appenddirname = "appendonlydir";

  // Plugins and transactions
  std::string plugin_dir;                              // empty: ../lib/cairn from the executable
  std::vector<std::vector<std::string>> loadmodule;    // each a path and its arguments
  std::map<std::string, std::string> plugin_settings;  // by <plugin>.<setting>, in lower case
  std::string plugin_public_key;
  Enabled enable_module_command = Enabled::local;
  std::size_t worker_threads_max = 64;
  std::chrono::milliseconds txn_time_limit{5000};  // 0: none
  std::size_t txn_scratch_max = std::size_t{256} << 20;
  std::size_t txn_max_depth = 256;
  bool txn_auto_rollback = false;
  std::size_t txn_workspace_max = std::size_t{256} << 20;
  std::size_t txn_handle_max_count = 100'000;
  std::size_t txn_recheck_max = 1'000'000;
  std::size_t txn_outcome_max_count = 500'000;
  std::chrono::seconds txn_outcome_timeout{300};  // 0: no limit
  std::chrono::seconds txn_idle_timeout{300};     // 0: never
  std::chrono::seconds scope_idle_timeout{3600};  // 0: never
  std::size_t scope_max_count = 100'000;

  // New Bloom filters
  double bf_error_rate = 0.01;
  std::size_t bf_initial_size = 100;
  std::size_t bf_expansion_factor = 2;

  // Scripts
  std::chrono::milliseconds busy_reply_threshold{5000};  // 0: never
  std::size_t script_memory_max = std::size_t{2} << 30;

  // Memory
  std::size_t maxmemory = 0;  // 0: no limit
  txn::EvictionPolicy maxmemory_policy = txn::EvictionPolicy::noeviction;
  std::size_t maxmemory_samples = 5;
  std::int64_t maxmemory_clients = 0;  // 0: no limit; negative: a percentage of maxmemory
  bool activedefrag = false;
  std::size_t active_defrag_ignore_bytes = std::size_t{100} << 20;
  int active_defrag_threshold_lower = 10;  // this and the next three are percentages
  int active_defrag_threshold_upper = 100;
  int active_defrag_cycle_min = 1;
  int active_defrag_cycle_max = 25;
  std::size_t active_defrag_max_scan_fields = 1000;
  int lfu_log_factor = 10;
  std::chrono::minutes lfu_decay_time{1};

  // Monitoring
  std::chrono::microseconds slowlog_log_slower_than{10'000};  // negative: off
  std::size_t slowlog_max_len = 128;
  std::size_t slowlog_entry_max_argc = 32;
  std::size_t slowlog_entry_max_string_len = 128;
  std::int64_t commandlog_request_larger_than = 1 << 20;  // negative: off
  std::size_t commandlog_large_request_max_len = 128;
  std::int64_t commandlog_reply_larger_than = 1 << 20;  // negative: off
  std::size_t commandlog_large_reply_max_len = 128;
  std::chrono::milliseconds latency_monitor_threshold{0};  // 0: off
  bool latency_tracking = true;
  std::vector<double> latency_percentiles{50, 99, 99.9};
  int metrics_port = 0;  // 0: off

  // Replication
  std::optional<HostAndPort> replicaof;
  std::string masteruser;
  std::string masterauth;
  bool replica_read_only = true;
  bool replica_serve_stale_data = true;
  bool replica_ignore_maxmemory = true;
  bool replica_follows_plugins = false;
  int replica_priority = 100;
  bool replica_announced = true;
  std::string replica_announce_ip;
  int replica_announce_port = 0;
  std::size_t repl_backlog_size = 1 << 20;
  std::chrono::seconds repl_backlog_ttl{3600};  // 0: for ever
  std::chrono::seconds repl_timeout{60};
  std::chrono::seconds repl_ping_replica_period{10};
  std::size_t min_replicas_to_write = 0;
  std::chrono::seconds min_replicas_max_lag{10};
  std::chrono::seconds shutdown_timeout{10};

  ClusterSettings cluster;

  // The values given for foreign_directives(), by name. They have no effect.
  std::map<std::string_view, std::string> inert;
};

// The AUTH request for a primary, or for another server of the cluster. Empty if none is needed.
std::vector<std::string> login_at_peers(const Settings& settings);

// Fills in the settings that depend on the machine, once at start-up: `threads` of 0, an empty
// `plugin-dir`, and relative paths. Throws std::runtime_error if `dir` is not a directory, or if
// directives contradict each other.
Settings resolved(Settings settings);

}  // namespace cairn::server
