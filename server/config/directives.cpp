#include "server/config/directives.hpp"

#include <limits>
#include <type_traits>
#include <utility>
#include <vector>

#include "protocol/words.hpp"
#include "server/config/compound_syntax.hpp"
#include "server/config/config_error.hpp"
#include "server/config/syntax.hpp"

namespace cairn::server {
namespace {

using namespace syntax;
using enum Change;

template <class Syntax>
constexpr auto kWordCount = std::is_base_of_v<Several, Syntax> ? WordCount::list : WordCount::one;

template <class T, class Owner>
auto& member_of(auto& settings, T Owner::* member) {
  if constexpr (std::is_same_v<Owner, TlsSettings>) {
    return settings.tls.*member;
  } else if constexpr (std::is_same_v<Owner, ClusterSettings>) {
    return settings.cluster.*member;
  } else {
    return settings.*member;
  }
}

// A value that is kept in a member of Settings.
template <class T, class Owner, class Syntax>
DirectiveValue field(T Owner::* member, const Syntax& form) {
  const auto parse = [=](Settings& settings, std::string_view text) {
    member_of(settings, member) = static_cast<T>(form.parse(text));
  };
  const auto print = [=](const Settings& settings) {
    if constexpr (requires { typename T::period; }) {
      return form.print(member_of(settings, member).count());
    } else {
      return form.print(static_cast<decltype(form.parse(""))>(member_of(settings, member)));
    }
  };
  return {parse, print, form.hint(), kWordCount<Syntax>};
}

DirectiveValue secret(auto member) {
  DirectiveValue value = field(member, Text{});
  value.is_secret = true;
  return value;
}

DirectiveValue user_list() {
  const auto parse = [](Settings& settings, std::string_view text) {
    if (auto words = split(text); !words.empty())
      settings.users.push_back({"user", std::move(words)});
  };
  return {
      .parse = parse, .hint = "NAME [RULE...]", .words = WordCount::arguments, .is_secret = true};
}

// Each use adds a plugin, where other directives replace their value.
DirectiveValue plugin_list() {
  const auto parse = [](Settings& settings, std::string_view text) {
    auto words = split(text);
    if (words.empty()) return;
    words.front() = Path::parse(words.front());
    settings.loadmodule.push_back(std::move(words));
  };
  return {.parse = parse, .hint = "PATH [ARG...]", .words = WordCount::arguments};
}

DirectiveValue plugin_settings() {
  const auto parse = [](Settings& settings, std::string_view text) {
    const auto words = split(text);
    if (words.size() % 2 != 0)
      throw ConfigError("wrong number of arguments; it takes names, each with a value");
    settings.plugin_settings.clear();
    for (std::size_t at = 0; at < words.size(); at += 2) {
      if (words[at].find('.') == std::string::npos)
        throw ConfigError("a name is the plugin's, a dot and the setting's, as in shop.max-qty");
      settings.plugin_settings[protocol::to_lower(words[at])] = words[at + 1];
    }
  };
  const auto print = [](const Settings& settings) {
    std::vector<std::string> words;
    for (const auto& [name, value] : settings.plugin_settings)
      words.insert(words.end(), {name, value});
    return List::print(words);
  };
  return {.parse = parse,
          .print = print,
          .hint = "NAME VALUE...",
          .words = WordCount::growing_list,
          .is_secret = true};
}

// Hidden from CONFIG, since a new name may be a secret.
DirectiveValue renaming_list() {
  const auto parse = [](Settings& settings, std::string_view text) {
    const auto words = split(text);
    if (words.empty()) return;
    if (words.size() != 2)
      throw ConfigError("wrong number of arguments; it takes a command, and a new name or \"\"");
    settings.renamings.push_back({words[0], words[1]});
  };
  return {.parse = parse, .hint = "COMMAND NAME", .words = WordCount::arguments, .is_secret = true};
}

DirectiveValue output_limits() {
  return {[](Settings& s, std::string_view text) { parse_output_limits(s.output_limits, text); },
          [](const Settings& s) { return print_output_limits(s.output_limits); },
          "CLASS HARD SOFT SECONDS", WordCount::list};
}

DirectiveValue save_points() {
  return {[](Settings& s, std::string_view text) { s.save = parse_save_points(text); },
          [](const Settings& s) { return print_save_points(s.save); }, "[SECONDS CHANGES]...",
          WordCount::growing_list};
}

std::vector<Directive> make_table() {
  using S = Settings;
  constexpr std::int64_t kKilobyte = 1 << 10;
  constexpr std::int64_t kMegabyte = 1 << 20;
  const List addresses{{}, "ADDRESS", 16, "Too many bind addresses specified."};
  const Integer client_count{1, std::numeric_limits<std::uint32_t>::max()};
  const Integer count{0, std::numeric_limits<std::int64_t>::max()};
  const Choice log_levels{{"debug", "verbose", "notice", "warning", "nothing"}};
  const Choice enabled{{"no", "local", "yes"}};
  const Choice policies{{"volatile-lru", "volatile-lfu", "volatile-random", "volatile-ttl",
                         "allkeys-lru", "allkeys-lfu", "allkeys-random", "noeviction",
                         "allkeys-s3fifo", "volatile-lrm", "allkeys-lrm"}};
  const Choice facilities{
      {"user", "local0", "local1", "local2", "local3", "local4", "local5", "local6", "local7"}};
  const Integer port{0, 65535};
  using T = TlsSettings;
  using C = ClusterSettings;

  // clang-format off
  return {
      {"bind", field(&S::bind, addresses), startup,
       "Addresses to listen on; a leading - makes one optional"},
      {"port", field(&S::port, port), startup,
       "TCP port; 0 for none"},
      {"unixsocket", field(&S::unixsocket, Path{}), startup,
       "Unix socket to listen on"},
      {"unixsocketperm", field(&S::unixsocketperm, Permissions{}), startup,
       "Permissions of the Unix socket; 0 follows the umask"},
      {"unixsocketgroup", field(&S::unixsocketgroup, Text{}), startup,
       "Group that owns the Unix socket"},
      {"tcp-backlog", field(&S::tcp_backlog, Integer{}), startup,
       "Connections that may wait to be accepted"},
      {"tcp-keepalive", field(&S::tcp_keepalive, Seconds{}), live,
       "Probe a silent peer after this long; 0 for never"},
      {"timeout", field(&S::timeout, Seconds{}), live,
       "Close a client that is idle this long; 0 for never"},
      {"maxclients", field(&S::maxclients, client_count), live,
       "Most clients at once"},
      {"proto-max-bulk-len", field(&S::proto_max_bulk_len, Memory{kMegabyte}), live,
       "Largest argument or string"},
      {"client-query-buffer-limit", field(&S::client_query_buffer_limit, Memory{kMegabyte}), live,
       "Most unprocessed input from one client"},
      {"client-output-buffer-limit", output_limits(), live,
       "Most unsent output for a class of client"},
      {"reply-spelling", field(&S::reply_spelling, Choice{{"redis-7", "redis-8", "valkey-9"}}), live,
       "Whose form of doubles, encodings and errors the replies have"},
      {"notify-keyspace-events", field(&S::notify_keyspace_events, EventClasses{}), live,
       "Which changes to keys are published"},
      {"tracking-table-max-keys", field(&S::tracking_table_max_keys, count), live,
       "Most keys that CLIENT TRACKING remembers; 0 for no limit"},

      {"protected-mode", field(&S::protected_mode, YesNo{}), live,
       "Without a password, serve only local clients"},
      {"requirepass", secret(&S::requirepass), live,
       "Password of the default user"},
      {"user", user_list(), startup,
       "Define a user, by the rules of ACL SETUSER; may be repeated"},
      {"aclfile", field(&S::aclfile, Path{}), startup,
       "File of users, for ACL LOAD and ACL SAVE"},
      {"acllog-max-len", field(&S::acllog_max_len, count), live,
       "Refusals that ACL LOG keeps"},
      {"acl-pubsub-default", field(&S::acl_pubsub_default, Choice{{"resetchannels", "allchannels"}}),
       live, "The channels that a new user has"},
      {"rename-command", renaming_list(), startup,
       "Give a command another name for clients, or \"\" for none; may be repeated"},
      {"enable-debug-command", field(&S::enable_debug_command, enabled), startup,
       "Which clients may use DEBUG"},

      {"tls-port", field(&T::port, port), startup,
       "TCP port for TLS; 0 for none"},
      {"tls-cert-file", field(&T::cert_file, Path{}), live,
       "The server's certificate, with its chain"},
      {"tls-key-file", field(&T::key_file, Path{}), live,
       "Its private key"},
      {"tls-key-file-pass", secret(&T::key_file_pass), live,
       "The key's passphrase"},
      {"tls-client-cert-file", field(&T::client_cert_file, Path{}), live,
       "Another certificate, for connections that the server makes"},
      {"tls-client-key-file", field(&T::client_key_file, Path{}), live,
       "Its private key"},
      {"tls-client-key-file-pass", secret(&T::client_key_file_pass), live,
       "That key's passphrase"},
      {"tls-ca-cert-file", field(&T::ca_cert_file, Path{}), live,
       "The authorities that others' certificates must come from"},
      {"tls-ca-cert-dir", field(&T::ca_cert_dir, Path{}), live,
       "A folder of such authorities"},
      {"tls-auth-clients", field(&T::auth_clients, Choice{{"no", "yes", "optional"}}), live,
       "Whether clients need a certificate"},
      {"tls-replication", field(&T::replication, YesNo{}), live,
       "Reach the primary through TLS"},
      {"tls-cluster", field(&T::cluster, YesNo{}), live,
       "Reach the target of MIGRATE, and a cluster's other servers, through TLS"},
      {"tls-protocols", field(&T::protocols, List{{}, "VERSION"}), live,
       "Versions of TLS; 1.2 and 1.3 if unset"},
      {"tls-ciphers", field(&T::ciphers, Text{}), live,
       "Ciphers for TLS 1.2, as OpenSSL lists them"},
      {"tls-ciphersuites", field(&T::ciphersuites, Text{}), live,
       "Cipher suites for TLS 1.3"},
      {"tls-prefer-server-ciphers", field(&T::prefer_server_ciphers, YesNo{}), live,
       "Choose by the server's order of ciphers"},
      {"tls-dh-params-file", field(&T::dh_params_file, Path{}), live,
       "Diffie-Hellman parameters, in place of OpenSSL's"},
      {"tls-session-caching", field(&T::session_caching, YesNo{}), live,
       "Let clients resume sessions"},
      {"tls-session-cache-size", field(&T::session_cache_size, Integer{}), live,
       "Sessions to keep; 0 for no limit"},
      {"tls-session-cache-timeout", field(&T::session_cache_timeout, Seconds{}), live,
       "How long to keep one"},
      {"tls-auto-reload-interval", field(&T::auto_reload_interval, Seconds{}), live,
       "Read the certificates again this often; 0 for never"},

      {"threads", field(&S::threads, Integer{0, kMaxThreads}), startup,
       "Threads that serve clients; 0 for one a usable core"},
      {"busy-poll-time", field(&S::busy_poll_time, Integer{0, 10'000}), live,
       "Microseconds that a busy thread looks for work before it sleeps"},
      {"databases", field(&S::databases, Integer{1, 1024}), startup,
       "Number of databases"},
      {"dir", field(&S::dir, Path{}), guarded,
       "Directory for the server's files"},
      {"pidfile", field(&S::pidfile, Path{}), startup,
       "File that holds the process id while the server runs"},
      {"logfile", field(&S::logfile, Path{}), startup,
       "File to log to, in place of standard output"},
      {"loglevel", field(&S::loglevel, log_levels), live,
       "Least severe messages to log"},
      {"crash-log-enabled", field(&S::crash_log_enabled, YesNo{}), live,
       "Log a report, with the stack, if the server crashes"},
      {"syslog-enabled", field(&S::syslog_enabled, YesNo{}), startup,
       "Log to syslog too"},
      {"syslog-ident", field(&S::syslog_ident, Text{}), startup,
       "The server's name in syslog"},
      {"syslog-facility", field(&S::syslog_facility, facilities), startup,
       "Its facility there"},
      {"daemonize", field(&S::daemonize, YesNo{}), startup,
       "Go into the background"},
      {"supervised", field(&S::supervised, Choice{{"no", "upstart", "systemd", "auto"}}), startup,
       "Whom to tell when the server is ready"},
      {"shutdown-on-sigterm", field(&S::shutdown_on_sigterm, ShutdownOptions{}), live,
       "The options of SHUTDOWN that SIGTERM stands for"},
      {"shutdown-on-sigint", field(&S::shutdown_on_sigint, ShutdownOptions{}), live,
       "The same for SIGINT"},

      {"plugin-dir", field(&S::plugin_dir, Path{}), guarded,
       "Where plugins must be; ../lib/cairn from the program if unset"},
      {"loadmodule", plugin_list(), startup,
       "Load a plugin from plugin-dir; may be repeated"},
      {"plugin-settings", plugin_settings(), live,
       "Values for the settings that plugins declare; may be repeated"},
      {"plugin-public-key", field(&S::plugin_public_key, Path{}), guarded,
       "Load only plugins that are signed for this Ed25519 key"},
      {"enable-module-command", field(&S::enable_module_command, enabled), startup,
       "Which clients may load and unload plugins"},
      {"worker-threads-max", field(&S::worker_threads_max, Integer{1, 4096}), live,
       "Most threads for procedures that run off the event loops"},
      {"txn-time-limit", field(&S::txn_time_limit, Milliseconds{}), live,
       "Roll back a procedure that runs longer; 0 for never"},
      {"txn-scratch-max", field(&S::txn_scratch_max, Memory{kKilobyte}), live,
       "Most scratch memory for one procedure call"},
      {"txn-max-depth", field(&S::txn_max_depth, Integer{1, 1000}), live,
       "Deepest nesting of transactions, and of scopes"},
      {"txn-auto-rollback", field(&S::txn_auto_rollback, YesNo{}), live,
       "Whether an error undoes a whole EXEC or TXN level"},
      {"txn-workspace-max", field(&S::txn_workspace_max, Memory{kKilobyte}), live,
       "Most memory for one TXN or scope"},
      {"txn-borrow-threshold", field(&S::txn_borrow_threshold, Memory{}), live,
       "A TXN or scope borrows a larger value, and copies a smaller one"},
      {"txn-handle-max-count", field(&S::txn_handle_max_count, count), live,
       "Most open handles at once"},
      {"txn-recheck-max", field(&S::txn_recheck_max, count), live,
       "Most commands that one handle runs again before it conflicts"},
      {"txn-outcome-max-count", field(&S::txn_outcome_max_count, count), live,
       "Most outcomes of handles that are remembered"},
      {"txn-outcome-timeout", field(&S::txn_outcome_timeout, Seconds{}), live,
       "How long the outcome of a handle is remembered; 0 for no limit"},
      {"txn-idle-timeout", field(&S::txn_idle_timeout, Seconds{}), live,
       "Doom a TXN that is idle this long; 0 for never"},
      {"scope-idle-timeout", field(&S::scope_idle_timeout, Seconds{}), live,
       "Discard a scope that is idle this long; 0 for never"},
      {"scope-max-count", field(&S::scope_max_count, count), live,
       "Most scopes at once, and most names for them"},

      {"busy-reply-threshold", field(&S::busy_reply_threshold, Milliseconds{count}), live,
       "Answer BUSY for the keys of a script that runs longer; 0 for never", "lua-time-limit"},
      {"script-memory-max", field(&S::script_memory_max, Memory{kMegabyte}), live,
       "Most memory for one run of a script"},

      {"hash-max-listpack-entries", field(&S::hash_max_listpack_entries, count), live,
       "Most fields in a compact hash", "hash-max-ziplist-entries"},
      {"hash-max-listpack-value", field(&S::hash_max_listpack_value, Memory{}), live,
       "Longest field or value in a compact hash", "hash-max-ziplist-value"},
      {"set-max-intset-entries", field(&S::set_max_intset_entries, count), live,
       "Most members in a compact set of integers"},
      {"zset-max-listpack-entries", field(&S::zset_max_listpack_entries, count), live,
       "Most members in a compact sorted set", "zset-max-ziplist-entries"},
      {"zset-max-listpack-value", field(&S::zset_max_listpack_value, Memory{}), live,
       "Longest member in a compact sorted set", "zset-max-ziplist-value"},
      {"list-max-listpack-size", field(&S::list_max_listpack_size, Integer{-kIntMax - 1}), live,
       "Elements in a chunk of a list; -1 to -5 for 4 to 64 KB", "list-max-ziplist-size"},
      {"hll-sparse-max-bytes", field(&S::hll_sparse_max_bytes, Memory{}), live,
       "Largest sparse HyperLogLog"},
      {"bf-error-rate", field(&S::bf_error_rate, Probability{}), live,
       "Rate of false positives of a Bloom filter that is not given one"},
      {"bf-initial-size", field(&S::bf_initial_size, Integer{1, 1 << 30}), live,
       "Capacity of a Bloom filter that is not given one"},
      {"bf-expansion-factor", field(&S::bf_expansion_factor, Integer{0, 32'768}), live,
       "How much larger each part of a Bloom filter is than the last; 0 for no scaling"},
      {"stream-node-max-bytes", field(&S::stream_node_max_bytes, Memory{}), live,
       "Largest node of a stream; 0 for no limit"},
      {"stream-node-max-entries", field(&S::stream_node_max_entries, count), live,
       "Most entries in a node of a stream; 0 for no limit"},
      {"stream-idmp-duration", field(&S::stream_idmp_duration, Integer{1, 86'400}), live,
       "Seconds for which XADD IDMP recognizes a message that is sent again"},
      {"stream-idmp-maxsize", field(&S::stream_idmp_maxsize, Integer{1, 10'000}), live,
       "Most messages of one producer that a stream remembers"},

      {"save", save_points(), live,
       "Save after this long, if there are this many changes; \"\" for never"},
      {"dbfilename", field(&S::dbfilename, FileName{}), guarded,
       "The snapshot's name in dir"},
      {"rdbcompression", field(&S::rdbcompression, YesNo{}), live,
       "Compress strings in snapshots"},
      {"rdb-dialect", field(&S::rdb_dialect, Choice{{"redis", "valkey"}}), live,
       "Whose format holds the data that Redis 7.0's cannot"},
      {"rdbchecksum", field(&S::rdbchecksum, YesNo{}), startup,
       "End the snapshot with a checksum"},
      {"stop-writes-on-bgsave-error", field(&S::stop_writes_on_bgsave_error, YesNo{}), live,
       "Refuse writes while saving fails"},
      {"appendonly", field(&S::appendonly, YesNo{}), live,
       "Keep a log of every transaction"},
      {"appendfsync", field(&S::appendfsync, Choice{{"everysec", "always", "no"}}), live,
       "When the log is synced to disk"},
      {"auto-aof-rewrite-percentage", field(&S::auto_aof_rewrite_percentage, Integer{}), live,
       "Compact the log when it has grown by this much; 0 for never"},
      {"auto-aof-rewrite-min-size", field(&S::auto_aof_rewrite_min_size, Memory{}), live,
       "Never compact a smaller log automatically"},
      {"aof-load-truncated", field(&S::aof_load_truncated, YesNo{}), live,
       "Start even if the log's last record is torn"},
      {"appendfilename", field(&S::appendfilename, FileName{}), startup,
       "The name of Redis's append-only files, to load them"},
      {"appenddirname", field(&S::appenddirname, FileName{}), startup,
       "The folder of Redis's append-only files, to load them"},

      {"maxmemory", field(&S::maxmemory, Memory{}), live,
       "Most memory to use; 0 for no limit"},
      {"maxmemory-policy", field(&S::maxmemory_policy, policies), live,
       "Which keys to evict at that limit"},
      {"maxmemory-samples", field(&S::maxmemory_samples, Integer{1, 64}), live,
       "Keys to compare for each eviction"},
      {"maxmemory-clients", field(&S::maxmemory_clients, MemoryOrShare{}), live,
       "Most memory for all clients' buffers; 0 for no limit"},
      {"activedefrag", field(&S::activedefrag, YesNo{}), live,
       "Move data out of sparse pages, to give memory back"},
      {"active-defrag-ignore-bytes", field(&S::active_defrag_ignore_bytes, Memory{}), live,
       "Least wasted memory at which that begins"},
      {"active-defrag-threshold-lower", field(&S::active_defrag_threshold_lower, Integer{0, 1000}),
       live, "The same, as a percentage of the memory in use"},
      {"active-defrag-threshold-upper", field(&S::active_defrag_threshold_upper, Integer{0, 1000}),
       live, "The percentage at which it works hardest"},
      {"active-defrag-cycle-min", field(&S::active_defrag_cycle_min, Integer{1, 99}), live,
       "Least percentage of a core that it takes"},
      {"active-defrag-cycle-max", field(&S::active_defrag_cycle_max, Integer{1, 99}), live,
       "Most percentage of a core that it takes"},
      {"active-defrag-max-scan-fields",
       field(&S::active_defrag_max_scan_fields, Integer{1, INT64_MAX}), live,
       "Keys or members that it looks at under one lock"},
      {"lfu-log-factor", field(&S::lfu_log_factor, Integer{}), live,
       "How slowly LFU's count of uses grows"},
      {"lfu-decay-time", field(&S::lfu_decay_time, Integer{}), live,
       "Idle minutes that take one off that count; 0 for never"},

      {"slowlog-log-slower-than", field(&S::slowlog_log_slower_than, Integer{-1, count.max}), live,
       "Microseconds that put a command in SLOWLOG; -1 for none",
       "commandlog-execution-slower-than"},
      {"slowlog-max-len", field(&S::slowlog_max_len, count), live,
       "Commands that SLOWLOG keeps", "commandlog-slow-execution-max-len"},
      {"slowlog-entry-max-argc", field(&S::slowlog_entry_max_argc, Integer{2}), live,
       "Words of a command that SLOWLOG and COMMANDLOG keep"},
      {"slowlog-entry-max-string-len",
       field(&S::slowlog_entry_max_string_len, Integer{1, count.max}), live,
       "Bytes that they keep of each word"},
      {"commandlog-request-larger-than",
       field(&S::commandlog_request_larger_than, Integer{-1, count.max}), live,
       "Bytes that put a request in COMMANDLOG; -1 for none"},
      {"commandlog-large-request-max-len", field(&S::commandlog_large_request_max_len, count), live,
       "Such requests that it keeps"},
      {"commandlog-reply-larger-than",
       field(&S::commandlog_reply_larger_than, Integer{-1, count.max}), live,
       "Bytes of reply that put a command in COMMANDLOG; -1 for none"},
      {"commandlog-large-reply-max-len", field(&S::commandlog_large_reply_max_len, count), live,
       "Such commands that it keeps"},
      {"latency-monitor-threshold", field(&S::latency_monitor_threshold, Milliseconds{}), live,
       "What LATENCY counts as a spike; 0 for none"},
      {"latency-tracking", field(&S::latency_tracking, YesNo{}), live,
       "Show each command's percentiles in INFO"},
      {"latency-tracking-info-percentiles", field(&S::latency_percentiles, Percentiles{}), live,
       "Which ones"},
      {"metrics-port", field(&S::metrics_port, port), startup,
       "TCP port for Prometheus; 0 for none"},

      {"replicaof", field(&S::replicaof, Primary{}), startup,
       "Follow this primary; REPLICAOF changes it", "slaveof"},
      {"masteruser", secret(&S::masteruser), live,
       "The user to be at the primary", "primaryuser"},
      {"masterauth", secret(&S::masterauth), live,
       "The password to give it", "primaryauth"},
      {"replica-read-only", field(&S::replica_read_only, YesNo{}), live,
       "On a replica, refuse clients' writes", "slave-read-only"},
      {"replica-serve-stale-data", field(&S::replica_serve_stale_data, YesNo{}), live,
       "On a replica, answer while the primary is away", "slave-serve-stale-data"},
      {"replica-follows-plugins", field(&S::replica_follows_plugins, YesNo{}), guarded,
       "Register what the primary has, from the same files in plugin-dir"},
      {"replica-ignore-maxmemory", field(&S::replica_ignore_maxmemory, YesNo{}), live,
       "On a replica, leave eviction to the primary", "slave-ignore-maxmemory"},
      {"replica-priority", field(&S::replica_priority, Integer{}), live,
       "Sentinel promotes the lowest, and never 0", "slave-priority"},
      {"replica-announced", field(&S::replica_announced, YesNo{}), live,
       "Let Sentinel tell clients of this replica"},
      {"replica-announce-ip", field(&S::replica_announce_ip, Text{}), live,
       "This replica's address, if not what the primary sees", "slave-announce-ip"},
      {"replica-announce-port", field(&S::replica_announce_port, port), live,
       "Its port, likewise", "slave-announce-port"},
      {"repl-backlog-size", field(&S::repl_backlog_size, Memory{1}), live,
       "Writes to keep for replicas that reconnect"},
      {"repl-backlog-ttl", field(&S::repl_backlog_ttl, Seconds{}), live,
       "Drop them after this long without a replica; 0 for never"},
      {"repl-timeout", field(&S::repl_timeout, Seconds{{1}}), live,
       "Give up on a silent primary or replica after this long"},
      {"repl-ping-replica-period", field(&S::repl_ping_replica_period, Seconds{{1}}), live,
       "How often replicas hear from an idle primary", "repl-ping-slave-period"},
      {"min-replicas-to-write", field(&S::min_replicas_to_write, Integer{}), live,
       "Refuse writes with fewer replicas", "min-slaves-to-write"},
      {"min-replicas-max-lag", field(&S::min_replicas_max_lag, Seconds{}), live,
       "Count only those heard from this recently", "min-slaves-max-lag"},
      {"shutdown-timeout", field(&S::shutdown_timeout, Seconds{}), live,
       "How long a shutdown waits for replicas to catch up"},

      {"cluster-enabled", field(&C::enabled, YesNo{}), startup,
       "Speak Redis Cluster's protocol; without cluster-etcd, own every slot"},
      {"cluster-etcd", field(&C::etcd, Urls{}), startup,
       "The members of the etcd that decides which server owns what"},
      {"cluster-etcd-prefix", field(&C::etcd_prefix, Text{}), startup,
       "What the names of the cluster's keys in etcd start with"},
      {"cluster-etcd-user", field(&C::etcd_user, Text{}), startup,
       "The user to be at etcd"},
      {"cluster-etcd-password", secret(&C::etcd_password), startup,
       "That user's password"},
      {"cluster-etcd-ca-cert-file", field(&C::etcd_ca_cert_file, Path{}), startup,
       "The authority of etcd's certificate; the system's if unset"},
      {"cluster-etcd-cert-file", field(&C::etcd_cert_file, Path{}), startup,
       "A certificate to show to etcd"},
      {"cluster-etcd-key-file", field(&C::etcd_key_file, Path{}), startup,
       "Its private key"},
      {"cluster-node-timeout", field(&C::node_timeout, Milliseconds{count}), live,
       "Replace a silent primary within this time; its lease is a third of it"},
      {"cluster-announce-ip", field(&C::announce_ip, HostName{}), live,
       "This server's address, if not the one from which it reaches etcd"},
      {"cluster-announce-port", field(&C::announce_port, port), live,
       "Its port, if not the one that it listens on"},
      {"cluster-announce-tls-port", field(&C::announce_tls_port, port), live,
       "The same for TLS"},
      {"cluster-announce-hostname", field(&C::announce_hostname, HostName{}), live,
       "Its host name"},
      {"cluster-preferred-endpoint-type",
       field(&C::preferred_endpoint_type, Choice{{"ip", "hostname", "unknown-endpoint"}}), live,
       "How servers are named to clients"},
      {"cluster-require-full-coverage", field(&C::require_full_coverage, YesNo{}), live,
       "Serve no slot while any is without a server"},
      {"cluster-allow-reads-when-down", field(&C::allow_reads_when_down, YesNo{}), live,
       "Answer reads while the cluster is down, though they may be stale"},
      {"cluster-replica-no-failover", field(&C::replica_no_failover, YesNo{}), live,
       "On a replica, take over only for CLUSTER FAILOVER", "cluster-slave-no-failover"},
  };
  // clang-format on
}

}  // namespace

std::span<const Directive> directives() {
  static const auto table = make_table();
  return table;
}

std::span<const Directive* const> all_directives() {
  static const auto all = [] {
    std::vector<const Directive*> both;
    for (const auto table : {directives(), foreign_directives()}) {
      for (const Directive& directive : table) both.push_back(&directive);
    }
    return both;
  }();
  return all;
}

const Directive* find_directive(std::string_view name) {
  if (name.empty()) return nullptr;  // which would match every absent alias
  for (const Directive* directive : all_directives()) {
    if (protocol::equals_ignoring_case(name, directive->name) ||
        protocol::equals_ignoring_case(name, directive->alias)) {
      return directive;
    }
  }
  return nullptr;
}

}  // namespace cairn::server
