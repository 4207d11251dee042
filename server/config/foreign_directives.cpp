#include <algorithm>
#include <vector>

#include "protocol/numbers.hpp"
#include "protocol/words.hpp"
#include "server/config/config_error.hpp"
#include "server/config/directives.hpp"
#include "server/config/syntax.hpp"

namespace cairn::server {
namespace {

struct InertRow {
  std::string_view name;
  std::string_view initial;  // Redis's default, or Valkey's if only Valkey has the directive
  std::string_view alias;
};

constexpr InertRow kInert[] = {
    {"active-defrag-cycle-us", "500"},
    {"active-expire-effort", "1"},
    {"activerehashing", "yes"},
    {"always-show-logo", "no"},
    {"aof-disable-auto-gc", "no"},
    {"aof-load-corrupt-tail-max-size", "0"},
    {"aof-rewrite-cpulist", "", "aof_rewrite_cpulist"},
    {"aof-rewrite-incremental-fsync", "yes"},
    {"aof-timestamp-enabled", "no"},
    {"aof-use-rdb-preamble", "yes"},
    {"array-slice-size", "4096"},
    {"array-sparse-kmax", "10"},
    {"array-sparse-kmin", "5"},
    {"availability-zone", ""},
    {"bgsave-cpulist", "", "bgsave_cpulist"},
    {"bio-cpulist", "", "bio_cpulist"},
    {"cluster-allow-pubsubshard-when-down", "yes"},
    {"cluster-allow-replica-migration", "yes"},
    {"cluster-announce-bus-port", "0"},
    {"cluster-announce-client-ipv4", ""},
    {"cluster-announce-client-ipv6", ""},
    {"cluster-announce-client-port", "0"},
    {"cluster-announce-client-tls-port", "0"},
    {"cluster-announce-human-nodename", ""},
    {"cluster-blacklist-ttl", "60"},
    {"cluster-compatibility-sample-ratio", "0"},
    {"cluster-config-file", "nodes.conf"},
    {"cluster-config-save-behavior", "sync"},
    {"cluster-databases", "1"},
    {"cluster-link-sendbuf-limit", "0"},
    {"cluster-manual-failover-timeout", "5000"},
    {"cluster-message-gossip-perc", "10"},
    {"cluster-migration-barrier", "1"},
    {"cluster-ping-interval", "0"},
    {"cluster-port", "0"},
    {"cluster-replica-validity-factor", "10", "cluster-slave-validity-factor"},
    {"cluster-slot-migration-handoff-max-lag-bytes", "1048576"},
    {"cluster-slot-migration-log-max-len", "1000"},
    {"cluster-slot-migration-max-archived-tasks", "32"},
    {"cluster-slot-migration-sync-buffer-drain-timeout", "60000"},
    {"cluster-slot-migration-write-pause-timeout", "10000"},
    {"cluster-slot-stats-enabled", "no"},
    {"crash-memcheck-enabled", "yes"},
    {"debug-context", ""},
    {"disable-thp", "yes"},
    {"dual-channel-replication-enabled", "no"},
    {"dynamic-hz", "yes"},
    {"enable-debug-assert", "no"},
    {"enable-protected-configs", "no"},
    {"events-per-io-thread", "2"},
    {"extended-redis-compatibility", "no"},
    {"hash-seed", ""},
    {"hide-user-data-from-log", "no"},
    {"hz", "10"},
    {"ignore-warnings", ""},
    {"io-threads", "1"},
    {"io-threads-always-active", "no"},
    {"io-threads-do-reads", "no"},
    {"jemalloc-bg-thread", "yes"},
    {"key-load-delay", "0"},
    {"key-memory-histograms", "no"},
    {"lazyexpire-nested-arbitrary-keys", "yes"},
    {"lazyfree-lazy-eviction", "no"},
    {"lazyfree-lazy-expire", "no"},
    {"lazyfree-lazy-server-del", "no"},
    {"lazyfree-lazy-user-del", "no"},
    {"lazyfree-lazy-user-flush", "no"},
    {"list-compress-depth", "0"},
    {"list-max-ziplist-entries", "512"},
    {"list-max-ziplist-value", "64"},
    {"loading-process-events-interval-bytes", "2097152"},
    {"locale-collate", ""},
    {"log-format", "legacy"},
    {"log-timestamp-format", "legacy"},
    {"lookahead", "16"},
    {"lua-enable-deprecated-api", "no"},
    {"lua-enable-insecure-api", "no"},
    {"lua-replicate-commands", "yes"},
    {"max-new-connections-per-cycle", "10"},
    {"max-new-tls-connections-per-cycle", "1"},
    {"maxmemory-eviction-tenacity", "10"},
    {"min-io-threads-avoid-copy-reply", "7"},
    {"min-string-size-avoid-copy-reply", "16384"},
    {"min-string-size-avoid-copy-reply-threaded", "65536"},
    {"mptcp", "no"},
    {"no-appendfsync-on-rewrite", "no"},
    {"oom-score-adj", "no"},
    {"oom-score-adj-values", "0 200 800"},
    {"prefetch-batch-max-size", "16"},
    {"proc-title-template", "{title} {listen-addr} {server-mode}"},
    {"rdb-del-sync-files", "no"},
    {"rdb-key-save-delay", "0"},
    {"rdb-save-incremental-fsync", "yes"},
    {"rdb-version-check", "strict"},
    {"rdma-bind", ""},
    {"rdma-completion-vector", "-1"},
    {"rdma-port", "0"},
    {"rdma-rx-size", "1048576"},
    {"repl-disable-tcp-nodelay", "no"},
    {"repl-diskless-load", "disabled"},
    {"repl-diskless-sync", "yes"},
    {"repl-diskless-sync-delay", "5"},
    {"repl-diskless-sync-max-replicas", "0"},
    {"repl-mptcp", "no"},
    {"repl-rdb-channel", "yes"},
    {"replica-full-sync-buffer-limit", "0"},
    {"replica-ignore-disk-write-errors", "no"},
    {"replica-lazy-flush", "no", "slave-lazy-flush"},
    {"sanitize-dump-payload", "no"},
    {"server-cpulist", "", "server_cpulist"},
    {"set-max-listpack-entries", "128"},
    {"set-max-listpack-value", "64"},
    {"set-proc-title", "yes"},
    {"slot-migration-max-failover-repl-bytes", "0"},
    {"use-exit-on-panic", "no"},
    {"vset-force-single-threaded-execution", "no"},
    {"watchdog-period", "0"},
};

bool is_among(std::string_view name, std::initializer_list<std::string_view> names) {
  return std::ranges::count(names, name) != 0;
}

// The default shows what kind of value it takes, but for the exceptions that are named here.
Directive inert(std::string_view name, std::string_view initial, std::string_view alias) {
  const bool is_list = is_among(
      name, {"oom-score-adj-values", "ignore-warnings", "cluster-slot-stats-enabled", "rdma-bind"});
  const bool has_more_words = is_list || is_among(name, {"oom-score-adj", "sanitize-dump-payload",
                                                         "enable-protected-configs"});
  const bool is_signed =
      is_among(name, {"key-load-delay", "rdb-key-save-delay", "rdma-completion-vector",
                      "slot-migration-max-failover-repl-bytes"});
  const auto parse = [=](Settings& settings, std::string_view text) {
    std::string value(text);
    if ((initial == "yes" || initial == "no") && !has_more_words) {
      value = syntax::YesNo::print(syntax::YesNo::parse(text));
    } else if (is_signed && text.starts_with('-')) {
      value = std::to_string(syntax::Integer{-syntax::kIntMax - 1}.parse(text));
    } else if (protocol::parse_integer(initial)) {
      value = std::to_string(syntax::Memory{}.parse(text));
    }
    settings.inert[name] = value;
  };
  const auto print = [=](const Settings& settings) {
    return settings.inert.contains(name) ? settings.inert.at(name) : std::string(initial);
  };
  return {name,
          {parse, print, "", is_list ? WordCount::list : WordCount::one},
          Change::live,
          "",
          alias};
}

// Any other value is refused, so that nobody relies on what will not happen.
Directive only(std::string_view name, std::string_view truth, std::string_view reason,
               Change change = Change::live) {
  const auto parse = [=](Settings&, std::string_view text) {
    if (protocol::equals_ignoring_case(text, truth)) return;
    throw ConfigError("only " + protocol::quote(truth) + " is accepted, because " +
                      std::string(reason));
  };
  return {name, {parse, [=](const Settings&) { return std::string(truth); }}, change, reason};
}

std::vector<Directive> make_foreign_table() {
  std::vector<Directive> table{
      only("bind-source-addr", "", "the system chooses where connections come from"),
      only("socket-mark-id", "0", "Cairn does not mark its sockets", Change::startup),
      only("propagation-error-behavior", "ignore",
           "a replica on which a command fails does not exit: it stops acknowledging, and asks for "
           "a full sync"),
      only("import-mode", "no", "Cairn goes on expiring and evicting keys during an import"),
      only("tls-auth-clients-user", "off",
           "a certificate logs nobody in: its client would have the default user's rights"),
  };
  for (const auto& [name, initial, alias] : kInert) table.push_back(inert(name, initial, alias));
  return table;
}

}  // namespace

std::span<const Directive> foreign_directives() {
  static const auto table = make_foreign_table();
  return table;
}

}  // namespace cairn::server
