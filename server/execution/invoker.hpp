#pragma once

#include "server/execution/client_caches.hpp"
#include "server/execution/request.hpp"
#include "server/journal/local_writes.hpp"
#include "txn/keyspace.hpp"
#include "txn/transaction.hpp"

namespace cairn::server {

class Executor;

// Locks the keys that a command's row names, and calls the row's function. No other code calls one.
// The command's error is returned, whether it threw that or failed. Taking locks may still throw.
// Each thread has one.
class Invoker {
 public:
  // `executor` is only passed on, to the commands that take an AdminContext.
  Invoker(Request& request, const SettingsView& settings, txn::Transaction& txn, const Gate& gate,
          LocalWrites& local_writes, ClientCaches& caches, Executor& executor)
      : request_(request),
        settings_(settings),
        txn_(txn),
        gate_(gate),
        local_writes_(local_writes),
        caches_(caches),
        executor_(executor) {}

  // Claims and invokes, as a transaction, or as a part of the one that is running.
  [[nodiscard]] protocol::Failure run(const Command& row, protocol::Words words,
                                      protocol::Reply& reply);

  // Locks the keys, or in a transaction's claim, asks for them. Fills in `first` with the first.
  void claim(const Command& row, protocol::Words words, txn::ClaimedKey* first = nullptr);
  // Calls the function, and records the request as its own effect unless it has given others.
  [[nodiscard]] protocol::Failure invoke(const Command& row, protocol::Words words,
                                         protocol::Reply& reply,
                                         const txn::ClaimedKey* claimed = nullptr);

 private:
  void flush_effects_for(const Command& row);
  void count_sources(const Command& row, protocol::Words words);

  Request& request_;
  const SettingsView& settings_;
  txn::Transaction& txn_;
  const Gate& gate_;
  LocalWrites& local_writes_;
  ClientCaches& caches_;
  Executor& executor_;
};

}  // namespace cairn::server
