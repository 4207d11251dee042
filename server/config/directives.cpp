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
constexpr auto kWordCount = std::is_same_v<Syntax, List> ? WordCount::list : WordCount::one;

// A value that is kept in a member of Settings.
template <class T, class Owner, class Syntax>
DirectiveValue field(T Owner::* member, const Syntax& form) {
  const auto parse = [=](Settings& settings, std::string_view text) {
    settings.*member = static_cast<T>(form.parse(text));
  };
  const auto print = [=](const Settings& settings) {
    if constexpr (requires { typename T::period; }) {
      return form.print((settings.*member).count());
    } else {
      return form.print(static_cast<decltype(form.parse(""))>(settings.*member));
    }
  };
  return {parse, print, form.hint(), kWordCount<Syntax>};
}

// A Redis directive of which just one value is true of Cairn. Any other is refused, so that
// nobody relies on what will not happen.
template <class Syntax>
DirectiveValue only(std::string_view truth, const Syntax& form, std::string_view reason) {
  const auto quoted = protocol::quote(truth);
  const auto parse = [=](Settings&, std::string_view text) {
    if (form.parse(text) == form.parse(truth)) return;
    throw ConfigError("only " + quoted + " is accepted, because " + std::string(reason));
  };
  const auto print = [=](const Settings&) { return std::string(truth); };
  return {parse, print, truth.empty() ? quoted : std::string(truth), kWordCount<Syntax>};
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
  const List addresses{"ADDRESS", 16, "Too many bind addresses specified."};
  const Integer client_count{1, std::numeric_limits<std::uint32_t>::max()};
  const Integer count{0, std::numeric_limits<std::int64_t>::max()};
  const Choice log_levels{{"debug", "verbose", "notice", "warning"}};
  const Choice module_access{{"no", "local", "yes"}};
  const Choice policies{{"volatile-lru", "volatile-lfu", "volatile-random", "volatile-ttl",
                         "allkeys-lru", "allkeys-lfu", "allkeys-random", "noeviction"}};

  // clang-format off
  return {
      {"bind", field(&S::bind, addresses), startup,
       "Addresses to listen on; a leading - makes one optional"},
      {"port", field(&S::port, Integer{0, 65535}), startup,
       "TCP port; 0 for none"},
      {"unixsocket", field(&S::unixsocket, Path{}), startup,
       "Unix socket to listen on"},
      {"unixsocketperm", field(&S::unixsocketperm, Permissions{}), startup,
       "Permissions of the Unix socket; 0 follows the umask"},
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
      {"notify-keyspace-events", field(&S::notify_keyspace_events, EventClasses{}), live,
       "Which changes to keys are published"},
      {"tracking-table-max-keys", field(&S::tracking_table_max_keys, count), live,
       "Most keys that CLIENT TRACKING remembers; 0 for no limit"},

      {"protected-mode", field(&S::protected_mode, YesNo{}), live,
       "Without a password, serve only local clients"},
      {"requirepass", field(&S::requirepass, Text{}), live,
       "Password that clients must give to AUTH"},

      {"threads", field(&S::threads, Integer{0, kMaxThreads}), startup,
       "Threads that serve clients; 0 for one a usable core"},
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

      {"plugin-dir", field(&S::plugin_dir, Path{}), guarded,
       "Where plugins must be; ../lib/cairn from the program if unset"},
      {"loadmodule", plugin_list(), startup,
       "Load a plugin from plugin-dir; may be repeated"},
      {"enable-module-command", field(&S::enable_module_command, module_access), startup,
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
      {"stream-node-max-bytes", field(&S::stream_node_max_bytes, Memory{}), live,
       "Largest node of a stream; 0 for no limit"},
      {"stream-node-max-entries", field(&S::stream_node_max_entries, count), live,
       "Most entries in a node of a stream; 0 for no limit"},

      {"save", save_points(), live,
       "Save after this long, if there are this many changes; \"\" for never"},
      {"dbfilename", field(&S::dbfilename, FileName{}), guarded,
       "The snapshot's name in dir"},
      {"rdbcompression", field(&S::rdbcompression, YesNo{}), live,
       "Compress strings in snapshots"},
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
      {"maxmemory", only("0", Memory{}, "Cairn does not limit its memory"), live,
       "Cairn does not limit its memory"},
      {"maxmemory-policy", only("noeviction", policies, "Cairn evicts no keys"), live,
       "Cairn evicts no keys"},
      {"daemonize", only("no", YesNo{}, "Cairn stays in the foreground"), startup,
       "Cairn stays in the foreground"},
  };
  // clang-format on
}

}  // namespace

std::span<const Directive> directives() {
  static const auto table = make_table();
  return table;
}

const Directive* find_directive(std::string_view name) {
  if (name.empty()) return nullptr;  // which would match every absent alias
  for (const auto& directive : directives()) {
    if (protocol::equals_ignoring_case(name, directive.name) ||
        protocol::equals_ignoring_case(name, directive.alias)) {
      return &directive;
    }
  }
  return nullptr;
}

}  // namespace cairn::server
