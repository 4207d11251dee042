#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <exception>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include <absl/container/fixed_array.h>
#include <cairn/abi.h>

#include "plugins/host/declaration.hpp"
#include "plugins/host/reply_builder.hpp"
#include "plugins/host/runner.hpp"
#include "protocol/reply_reader.hpp"

namespace cairn::txn {
class Compound;
}

namespace cairn::plugins {

// One run of a custom command. call.cpp takes it through its phases; call_api.cpp and
// call_levels.cpp are what the plugin calls back meanwhile.
//
//   prepare    reads, each in a transaction of its own, and watches what it read
//   (lock)     the declared keys and those read; if a watch has tripped, back to prepare
//   main       in that transaction, fenced in by the declaration
//   finalize   once, after the locks are gone
//
// If prepare keeps losing that race, or the call is nested or in a workspace, prepare runs inside
// the transaction.
//
// No exception may cross into the plugin, so a host function that meets one returns CAIRN_FAILED.
// A command's error is the plugin's to handle. An interruption or a passed limit is kept instead:
// it fails every later function too, and is thrown again when the phase returns. An error that main
// or finalize returns is only passed up, since a refusal is an everyday outcome.
class Call : public cairn_call {
 public:
  Call(Runner& runner, const Registration& command, protocol::Words args, protocol::Reply& reply,
       const Limits& limits);
  Call(const Call&) = delete;
  Call& operator=(const Call&) = delete;
  ~Call();

  protocol::Failure run();
  void run_again();

  static const cairn_host kHost;

 private:
  using Clock = std::chrono::steady_clock;

  enum class Phase : std::uint8_t { prepare, main, finalize };
  enum class Outcome : std::uint8_t {
    committed = CAIRN_COMMITTED,
    refused = CAIRN_OUTCOME_REFUSED,
    rolled_back = CAIRN_ROLLED_BACK,
  };

  // Holds the transaction to the keys that were given to open_outer, for as long as it lives.
  struct Confinement {
    Confinement(txn::Transaction& txn, std::unique_ptr<Declaration> declared)
        : keys(std::move(declared)), fenced(txn.with(&txn::Options::fence, keys.get())) {}

    std::unique_ptr<Declaration> keys;
    txn::Override<const txn::Fence*> fenced;
  };
  struct OpenLevel {
    std::size_t depth;
    std::unique_ptr<Confinement> confinement;  // null for open_nested
  };
  static constexpr const char* kLeftOpen = "ERR Transaction failed: a level was left open";

  // call.cpp
  void begin();
  void enter_plugin();
  void find_thread_to_block();
  void prepare_and_run_main();
  bool try_optimistically();
  void run_under_locks();
  void create();
  void destroy() noexcept;
  bool prepare();
  void declare_reads(const txn::Watch& reads);
  void arm_lock_timeout();
  bool main();
  void leave_expiry();
  void execute();
  void finalize();
  void fold(txn::Compound& compound) const;
  void after_transaction();
  template <class Invoke>
  cairn_status enter(Phase phase, const Invoke& invoke);
  cairn_status or_throw(cairn_status status) const;
  protocol::CommandError plugins_error() const;
  void check_may_go_on();
  void report_late_failure(const protocol::CommandError& error);

  // call_api.cpp
  struct Api;
  [[nodiscard]] protocol::Failure run_command(protocol::Words request, cairn_value& result);
  void read_result(protocol::ReplyReader& reader, cairn_value& result);
  char* allocate(std::size_t size, std::size_t alignment = 1);
  void check_room(std::size_t size);
  [[noreturn]] void doom(const std::string& error);

  // call_levels.cpp
  bool transact(cairn_status (*body)(void*), void* data);
  void open_outer(std::span<const cairn_slice> keys);
  void open_nested();
  void close_level(std::uint64_t id, std::int32_t how);
  bool abort_levels(std::size_t keep) noexcept;
  void check_may_open();
  bool may_block() const { return (code_.flags & CAIRN_MAY_BLOCK) != 0; }
  bool has_pending_writes() const { return txn_.active() || txn_.workspace_ahead() != nullptr; }
  std::uint64_t ticket() const;
  bool is_durable(std::uint64_t ticket) const;
  void await_durable(std::uint64_t ticket);

  Runner& runner_;
  txn::Transaction& txn_;
  const Registration& command_;
  const cairn_class& code_;
  absl::FixedArray<cairn_slice, 8> args_;
  protocol::Reply& reply_;
  const protocol::Reply::Mark reply_start_;
  const Limits& limits_;
  Call* const outer_;
  const std::size_t depth_;
  const std::size_t scratch_floor_;
  const storage::Db db_;

  std::optional<void*> instance_;
  Declaration keys_{txn_.store().sharding()};
  std::optional<std::chrono::milliseconds> lock_timeout_;
  Outcome outcome_ = Outcome::rolled_back;
  bool has_opened_transaction_ = false;
  bool holds_entrance_ = false;
  protocol::Failure error_;  // that the client will get

  // Of the present phase
  Phase phase_ = Phase::prepare;
  Clock::time_point started_;
  ReplyBuilder builder_;
  std::vector<OpenLevel> opened_;
  std::string last_error_;
  std::exception_ptr doom_;
};

}  // namespace cairn::plugins
