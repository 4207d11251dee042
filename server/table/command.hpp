#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string_view>
#include <vector>

#include "protocol/words.hpp"
#include "server/table/key_spec.hpp"

namespace cairn::server {

class Context;
class Redaction;

// A request's words after the command's name, and after the subcommand's name if there is one.
using Args = protocol::Words;

using Flags = std::uint64_t;

// The flags that COMMAND INFO shows, with Redis's meanings.
inline constexpr Flags kWrite = 1ULL << 0;
inline constexpr Flags kReadOnly = 1ULL << 1;
inline constexpr Flags kDenyOom = 1ULL << 2;
inline constexpr Flags kAdmin = 1ULL << 3;
inline constexpr Flags kPubSub = 1ULL << 4;
inline constexpr Flags kNoScript = 1ULL << 5;  // also refused in a procedure
inline constexpr Flags kBlocking = 1ULL << 6;
inline constexpr Flags kLoading = 1ULL << 7;
inline constexpr Flags kStale = 1ULL << 8;
inline constexpr Flags kSkipMonitor = 1ULL << 9;
inline constexpr Flags kSkipSlowlog = 1ULL << 10;
inline constexpr Flags kFast = 1ULL << 11;
inline constexpr Flags kNoAuth = 1ULL << 12;
inline constexpr Flags kNoMandatoryKeys = 1ULL << 13;
inline constexpr Flags kNoAsyncLoading = 1ULL << 14;
inline constexpr Flags kNoMulti = 1ULL << 15;
inline constexpr Flags kAllowBusy = 1ULL << 16;
inline constexpr Flags kAsking = 1ULL << 17;

// How the command runs.
inline constexpr Flags kAllKeys = 1ULL << 20;      // locks every shard, exclusively if it writes
inline constexpr Flags kFindsKeys = 1ULL << 21;    // may use keys that its key specs miss
inline constexpr Flags kContainer = 1ULL << 22;    // runs other commands, in its own transactions
inline constexpr Flags kConditional = 1ULL << 23;  // may not write: see Keyspace::conditional
inline constexpr Flags kFailsLate = 1ULL << 24;    // may fail after its first change
inline constexpr Flags kScript = 1ULL << 25;       // runs Lua
inline constexpr Flags kWraps = 1ULL << 26;        // its last required word starts another request
inline constexpr Flags kUnordered = 1ULL << 27;    // the order of its reply's items means nothing
inline constexpr Flags kUnorderedPairs = 1ULL << 28;  // nor does that of its reply's pairs
inline constexpr Flags kGlances = 1ULL << 29;     // run alone, it only reads, and picks its locks
inline constexpr Flags kSeesServer = 1ULL << 39;  // takes an AdminContext; the table sets this
inline constexpr Flags kMovesKeys = 1ULL << 50;   // in a slot that is moving, it is not redirected

// When the command is allowed to run.
inline constexpr Flags kLoadsCode = 1ULL << 30;        // subject to enable-module-command
inline constexpr Flags kDebugs = 1ULL << 31;           // subject to enable-debug-command
inline constexpr Flags kNoWorkspace = 1ULL << 32;      // refused inside TXN and scopes
inline constexpr Flags kNeverQueued = 1ULL << 33;      // runs at once after MULTI
inline constexpr Flags kWhileSubscribed = 1ULL << 34;  // allowed on a subscribed RESP2 connection
inline constexpr Flags kUnpaused = 1ULL << 35;         // runs during CLIENT PAUSE ALL
inline constexpr Flags kHealthCheck = 1ULL << 36;  // refused while the disk fails, as writes are
inline constexpr Flags kSubscribes = 1ULL << 37;   // its arguments are channels, for access rules
inline constexpr Flags kChannelPatterns = 1ULL << 38;  // ACL treats its channels as patterns

// Marks the commands that control transactions or replication, so that no code tests a name.
inline constexpr Flags kStartsQueue = 1ULL << 40;         // MULTI
inline constexpr Flags kRunsQueue = 1ULL << 41;           // EXEC
inline constexpr Flags kOpensLevel = 1ULL << 42;          // TXN BEGIN
inline constexpr Flags kCommitsLevel = 1ULL << 43;        // TXN COMMIT
inline constexpr Flags kRollsBackLevel = 1ULL << 44;      // TXN ROLLBACK
inline constexpr Flags kReplicationControl = 1ULL << 45;  // REPLCONF: a replica does not execute it

// Plugins
inline constexpr Flags kOfPluginType = 1ULL << 46;  // see type_commands.hpp
// A plugin may already have a command of this name, which then runs in its place. The table sets it
// on what Redis 7.0 lacks. Set it on any other command that is new since the first release.
inline constexpr Flags kYieldsToPlugins = 1ULL << 47;

// Set on a parent command, these flags apply to each of its subcommands, and not to the parent.
inline constexpr Flags kErrorKeepsTxn = 1ULL << 48;  // its errors do not fail the open TXN level
inline constexpr Flags kKeepsCaching = 1ULL << 49;   // does not use up a CLIENT CACHING choice
inline constexpr Flags kForSubcommands = kErrorKeepsTxn | kKeepsCaching;

// ACL categories that the flags above and the command's group do not imply. Any of them but
// kAclDangerous and kAclAdmin replaces the category that the group implies.
inline constexpr Flags kAclDangerous = 1ULL << 52;
inline constexpr Flags kAclConnection = 1ULL << 53;
inline constexpr Flags kAclKeyspace = 1ULL << 54;
inline constexpr Flags kAclList = 1ULL << 55;
inline constexpr Flags kAclSet = 1ULL << 56;
inline constexpr Flags kAclSortedSet = 1ULL << 57;
inline constexpr Flags kAclAdmin = 1ULL << 58;

// For SCOPE DO, TXN DO and TXN DEFER, whose keys are those of the request that they wrap.
inline constexpr Flags kWrapsAny = kWraps | kFindsKeys | kNoMandatoryKeys;
inline constexpr KeySpec kKeysOfWrapped = keys_found_by(nullptr, kRW | kAccess | kUpdate);

enum class Group : std::uint8_t {
  generic,
  string,
  list,
  set,
  sorted_set,
  hash,
  stream,
  bitmap,
  hyperloglog,
  geo,
  json,
  bloom,
  pubsub,
  transactions,
  connection,
  server,
  scripting,
  cluster,
};

// A command as its author writes it. Locking, checks, COMMAND and the manual all derive from this.
//
//   {"getdel", getdel, 2, kWrite | kFast, {key(1, kRW | kAccess | kDelete)}, "6.2.0",
//    "key", "Get a string and delete its key."}
//
// `ContextType` is the type of context that `run` takes: Context or AdminContext.
template <class ContextType>
struct Definition {
  std::string_view name;  // in lower case; "config|get" is a subcommand of "config"
  std::function<void(ContextType&, Args)> run;  // empty if only its subcommands run
  int arity = 0;                                // counts the name; -3 is three words or more
  Flags flags = 0;
  std::vector<KeySpec> keys;
  std::string_view since;   // the Redis version that introduced it; empty for Cairn's own
  std::string_view syntax;  // "key [NX|XX] [EX seconds]": see server/table/syntax.hpp
  std::string_view summary;
  // Set if the arguments may hold a secret, which MONITOR and the command logs must not show.
  void (*redact)(Redaction& args) = nullptr;
};

// One row of the command table: a definition, and what the table has worked out from it.
struct Command : Definition<Context> {
  Group group = Group::generic;
  std::size_t name_words = 1;    // 2 for a subcommand
  std::size_t id = 0;            // the index in CommandTable::rows()
  std::uint32_t categories = 0;  // ACL categories: see categories.hpp
  std::vector<const Command*> subcommands;
  Flags subcommand_flags = 0;  // see kForSubcommands
  // A fast path for for_each_key(): if the first argument is the command's only key, the lock mode
  // that the key needs. Otherwise none.
  storage::LockMode only_key = storage::LockMode::none;
  // Whether it is a write with keys that it only reads, as SUNIONSTORE is.
  bool has_sources = false;
  // From `rename-command`: the only first word by which clients may call it. Empty if there is
  // none.
  std::optional<std::string_view> new_name;

  bool has(Flags any) const { return (flags & any) != 0; }
  // The name without a subcommand's part: "config" for "config|get".
  std::string_view first_word() const { return name.substr(0, name.find('|')); }
  bool is_removed() const { return new_name && new_name->empty(); }
  // Whether the command can be restarted or fail after a change, and so must keep an undo log.
  bool needs_undo() const { return has(kFindsKeys | kFailsLate) && !has(kGlances); }
  // Whether a procedure may run it. A blocking command is allowed, since it does not block there.
  bool may_be_nested() const { return !has(kNoScript) || has(kBlocking); }
  // Whether SCOPE DO and TXN DO may run it.
  bool may_be_wrapped() const { return (may_be_nested() || has(kScript)) && !has(kNoMulti); }
  // The request that `request` wraps. Only for a row with kWraps, once accepts() has passed.
  protocol::Words wrapped(protocol::Words request) const { return request.subspan(-arity - 1); }
  // Whether the command does something that a rollback cannot undo, as CONFIG SET and SUBSCRIBE do.
  bool is_irreversible() const { return has(kNoScript) && !has(kWrite | kScript); }
  // True for PUBLISH and SPUBLISH.
  bool publishes() const { return has(kPubSub) && has(kFast); }
  // Whether a request of this many words, the name included, fits the arity.
  bool accepts(std::size_t words) const {
    const auto count = static_cast<std::int64_t>(words);
    return arity >= 0 ? count == arity : count >= -arity;
  }
  // Calls visit(key, lock mode) for each key of `request`, which must have passed accepts().
  template <class Visit>
  void for_each_key(protocol::Words request, const Visit& visit) const {
    if (only_key != storage::LockMode::none) return visit(request[1], only_key);
    for (const KeySpec& spec : keys) {
      if (spec.lock == storage::LockMode::none) continue;
      spec.for_each(request, [&](std::string_view name) { visit(name, spec.lock); });
    }
  }
};

}  // namespace cairn::server
