#pragma once

#include <algorithm>
#include <limits>
#include <optional>
#include <string>

#include "protocol/error.hpp"
#include "protocol/reply.hpp"
#include "server/config/settings.hpp"
#include "server/table/command.hpp"
#include "server/table/waiting.hpp"
#include "txn/keyspace.hpp"

namespace cairn::plugins {
class Catalog;
}

namespace cairn::server {

using protocol::CommandError;
using protocol::no_such_key;
using protocol::syntax_error;

// The largest reply or result that one command may build. Without a limit, a short request such as
// SRANDMEMBER with a huge count could ask for all the memory there is.
inline std::size_t max_result_bytes(const Settings& settings) {
  constexpr std::size_t kAtLeast = std::size_t{1} << 30;
  return std::max(kAtLeast, 2 * settings.proto_max_bulk_len);
}

// All that a command sees besides its arguments: the selected database and a sink for its reply.
//
//   void getdel(Context& ctx, Args args) {
//     ctx.reply.bulk_or_null(ctx.find_string(args[0]));
//     if (ctx.erase(args[0])) ctx.changed("del", args[0]);
//   }
//
// To fail, call ctx.fail(error) before the first change; any reply written so far is dropped.
// Throwing the error does the same at several times the cost, so it suits only rare errors.
//
// A data command cannot reach the client or the executor. The little that it may ask of them is in
// the virtual functions, which AdminContext (server/execution/) implements.
class Context : public txn::Keyspace {
 public:
  Context(const Context&) = delete;
  Context& operator=(const Context&) = delete;
  virtual ~Context() = default;

  // For blocking commands: see Wait. Returns false where nothing may block, as in EXEC.
  virtual bool block(const Wait& wait) = 0;
  // The key whose change woke this blocked command. Empty when the command first runs.
  virtual std::optional<std::string_view> waking_key() const = 0;
  bool woken() const { return waking_key().has_value(); }
  // Whether the command may take from `key`: any key at first, and only the waking key once woken.
  bool may_serve(std::string_view key) const { return waking_key().value_or(key) == key; }

  // Whether the command comes from a primary or the append-only log. It was accepted once, perhaps
  // under other settings, so limits such as proto-max-bulk-len do not apply to it.
  virtual bool is_replayed() const = 0;
  // The longest string that the command may make.
  std::size_t max_string_bytes() const {
    return is_replayed() ? std::numeric_limits<std::int64_t>::max() : settings.proto_max_bulk_len;
  }
  // Whether the command's effects go to the log or a replica, where Redis or another CPU may replay
  // them. A command that could compute a different result there must give its result as the effect.
  // False inside a workspace, and true when the workspace's commit replays the command.
  virtual bool exports_effects() const = 0;

  // Whether a Lua script runs the command. Only for where Redis answers scripts differently.
  virtual bool is_in_script() const = 0;
  // Whether a plugin runs the command. Only for spelling().
  virtual bool is_in_procedure() const = 0;
  // The `reply-spelling` in force. A plugin always reads the spelling that it was written against.
  Spelling spelling() const {
    const Spelling chosen = settings.reply_spelling;
    return chosen == Spelling::redis_7 || is_in_procedure() ? Spelling::redis_7 : chosen;
  }
  protocol::Digits digits() const {
    return spelling() == Spelling::redis_7 ? protocol::Digits::seventeen : protocol::Digits::fewest;
  }
  void reply_real(double value) { reply.real(value, digits()); }

  // Whether the client's user may read keys that the request does not name, as SORT's BY does.
  virtual bool may_read_any_key() const = 0;

  // Call it before slow work: hands the event loop to another thread, so that the loop's other
  // connections go on. If no thread is free it may throw txn::Park, and the request is retried.
  virtual void leave_event_loop() = 0;

  // The plugins' commands and the types of value, as they were when the request began.
  virtual const plugins::Catalog& catalog() const = 0;
  // The number of the thread, for counters that each thread has.
  virtual std::size_t thread() const = 0;

  // Redis's error for a subcommand with invalid options.
  CommandError bad_subcommand() const {
    return CommandError{"ERR unknown subcommand or wrong number of arguments for '" +
                        std::string(request[1]) + "'. Try " + protocol::to_upper(request[0]) +
                        " HELP."};
  }

  const Command& command;
  const Args request;  // with the command's name, as it was typed
  protocol::Reply& reply;
  const Settings& settings;

 protected:
  Context(txn::Transaction& txn, storage::Db db, const Command& row, Args words,
          protocol::Reply& sink, const Settings& current, const txn::ClaimedKey* claimed)
      : Keyspace(txn, db, row.has(kWrite) ? txn::Intent::write : txn::Intent::read, claimed),
        command(row),
        request(words),
        reply(sink),
        settings(current) {}
};

}  // namespace cairn::server
