#pragma once

#include <cstddef>

#include "plugins/host/runner.hpp"
#include "server/execution/blocking.hpp"
#include "server/execution/permissions.hpp"
#include "server/execution/request.hpp"
#include "server/execution/router.hpp"

namespace cairn::server {

class Dispatcher;

// Runs plugins' commands, and is the client in whose name they run commands in turn. That makes it
// the one part that calls back up, to the dispatcher. Each thread has one.
class Procedures final : private plugins::Caller {
 public:
  Procedures(Request& request, const SettingsView& settings, txn::Transaction& txn,
             const Router& router, const Permissions& permissions, Blocking& blocking,
             Dispatcher& dispatcher, plugins::Disk& disk, std::size_t thread)
      : request_(request),
        settings_(settings),
        router_(router),
        permissions_(permissions),
        blocking_(blocking),
        dispatcher_(dispatcher),
        runner_(txn, *this, disk, thread) {}

  // See plugins::Runner.
  [[nodiscard]] protocol::Failure run(const plugins::Registration& custom, Args args,
                                      protocol::Reply& reply);
  void run_again(const plugins::Registration& custom, Args args, protocol::Reply& reply);
  std::size_t thread() const { return runner_.thread(); }

 private:
  plugins::Limits limits() const;

  // plugins::Caller
  protocol::Failure call(protocol::Words words, plugins::Access access,
                         protocol::Reply& reply) override;
  void authorize_key(std::string_view key) const override { permissions_.authorize_key(key); }
  storage::Db db() const override { return request_.db(); }
  void select(storage::Db db) override { request_.session->db = db; }
  std::uint64_t changes() const override { return request_.changes; }
  void wake_blocked_clients() override { blocking_.serve_waiters_meanwhile(); }

  Request& request_;
  const SettingsView& settings_;
  const Router& router_;
  const Permissions& permissions_;
  Blocking& blocking_;
  Dispatcher& dispatcher_;
  plugins::Runner runner_;
};

}  // namespace cairn::server
