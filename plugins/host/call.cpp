// Call: the phases.

#include "plugins/host/call.hpp"

#include <algorithm>
#include <array>
#include <utility>

#include <fmt/core.h>

#include "plugins/host/plugin.hpp"
#include "protocol/error.hpp"
#include "protocol/numbers.hpp"
#include "txn/compound.hpp"
#include "txn/nesting.hpp"

namespace cairn::plugins {
namespace {

using protocol::CommandError;
using txn::LockMode;
using txn::Override;
using txn::Rollback;

constexpr const char* kFailed = "ERR Transaction failed.";
constexpr int kOptimisticTries = 3;

}  // namespace

Runner::Runner(txn::Transaction& txn, Caller& caller, Disk& disk, std::size_t thread)
    : cairn_levels{&Call::kHost}, txn_(txn), caller_(caller), disk_(disk), thread_(thread) {}

protocol::Failure Runner::run(const Registration& command, protocol::Words args,
                              protocol::Reply& reply, const Limits& limits) {
  return Call(*this, command, args, reply, limits).run();
}

void Runner::run_again(const Registration& command, protocol::Words args, protocol::Reply& reply,
                       const Limits& limits) {
  Call(*this, command, args, reply, limits).run_again();
}

Call::Call(Runner& runner, const Registration& command, protocol::Words args,
           protocol::Reply& reply, const Limits& limits)
    : cairn_call{&kHost},
      runner_(runner),
      txn_(runner.txn_),
      command_(command),
      code_(*command.code),
      args_(args.size()),
      reply_(reply),
      reply_start_(reply.mark()),
      limits_(limits),
      outer_(std::exchange(runner.innermost_, this)),
      depth_(outer_ != nullptr ? outer_->depth_ + 1 : 1),
      scratch_floor_(runner.scratch_.offset()),
      db_(runner.caller_.db()),
      builder_(reply) {
  std::ranges::transform(args, args_.begin(), [](auto arg) { return to_slice(arg); });
}

Call::~Call() {
  constexpr std::size_t kResultBytesKept = 64 * 1024;
  destroy();
  if (holds_entrance_) command_.plugin->entrance().unlock(LockMode::shared);
  runner_.innermost_ = outer_;
  if (outer_ == nullptr) runner_.results_.buffer().trim(kResultBytesKept);
}

protocol::Failure Call::run() {
  begin();

  try {
    const Override wait_policy(txn_.locks().wait_policy, txn_.locks().wait_policy);
    command_.kind == Kind::procedure ? create() : prepare_and_run_main();
  } catch (const CommandError& error) {
    error_ = error;
  }
  if (error_) {
    reply_.rewind(reply_start_);
    outcome_ = Outcome::rolled_back;
  }
  after_transaction();
  if (instance_ && code_.finalize != nullptr)
    command_.kind == Kind::procedure ? execute() : finalize();

  const bool replied = reply_.mark() != reply_start_;
  if (!replied && !error_ && outcome_ == Outcome::refused) error_.emplace(kFailed);
  command_.calls.increment(runner_.thread_);
  if (error_) command_.failures.increment(runner_.thread_);
  if (replied) return std::nullopt;
  if (!error_) reply_.ok();
  return std::move(error_);
}

void Call::run_again() {
  begin();
  const Override wait_policy(txn_.locks().wait_policy, txn_.locks().wait_policy);
  if (command_.kind == Kind::procedure) {
    create();
    finalize();
  } else {
    run_under_locks();
  }
  protocol::throw_if(error_);
  if (outcome_ == Outcome::refused) throw CommandError(kFailed);
}

void Call::begin() {
  txn::check_nesting(std::max(depth_, txn_.depth() + 1), limits_.depth);
  if (may_block()) find_thread_to_block();
  if (command_.plugin->hands_over()) enter_plugin();
}

// Keeps an upgrade from taking the plugin's state while this call, or its rollback, may change it.
void Call::enter_plugin() {
  const Plugin& plugin = *command_.plugin;
  for (const Call* around = outer_; around != nullptr; around = around->outer_) {
    if (around->command_.plugin.get() == &plugin) return;
  }
  storage::ShardLock& entrance = plugin.entrance();
  holds_entrance_ = entrance.try_lock(LockMode::shared);
  if (!holds_entrance_ || plugin.is_retired()) {
    // The request starts over, and then finds the new version.
    if (txn_.locks().wait_policy.may_park)
      throw txn::Park{{}, txn::Park::For::lock, &entrance, LockMode::shared};
    throw CommandError(fmt::format("TRYAGAIN plugin {} is being upgraded", plugin.name()));
  }
  if (!txn_.active()) return;
  txn_.callbacks().add(txn::CloseCallbacks::kAfterOutermost,
                       [&entrance](txn::Outcome) { entrance.unlock(LockMode::shared); });
  holds_entrance_ = false;
}

void Call::find_thread_to_block() {
  txn_.stop_queueing();  // since its commits could be left in the queue for long
  // A request that cannot start over has no way to queue, and blocks where it is.
  if (!txn_.scheduler().leave_event_loop() && txn_.locks().wait_policy.may_park) throw txn::Park{};
}

void Call::prepare_and_run_main() {
  for (int tries = 0; tries < kOptimisticTries && !has_pending_writes(); ++tries) {
    if (try_optimistically()) return;
  }
  run_under_locks();
}

// Returns false if something that prepare read has changed. Even a refusal or an error has to be
// checked for that, since the reads behind it may never have been true at the same time.
bool Call::try_optimistically() {
  txn::Watch reads(txn_.store());
  bool accepted = false;
  std::exception_ptr failure;
  try {
    const auto watched = txn_.with(&txn::Options::reads, &reads);
    accepted = prepare();
  } catch (const CommandError&) {
    if (doom_) throw;
    failure = std::current_exception();
  }
  if (!accepted) keys_.clear();
  declare_reads(reads);
  arm_lock_timeout();

  bool current = false;
  txn_.run(
      Rollback::possible, [&] { keys_.claim(txn_); },
      [&] {
        current = !reads.tripped(txn_);
        return !current || !accepted || main();
      });
  if (current && failure) std::rethrow_exception(failure);
  return current;
}

void Call::run_under_locks() {
  txn_.run(
      Rollback::possible, [&] { keys_.claim(txn_); },  // what the last try needed is a good guess
      [&] {
        txn::Compound compound(txn_);
        txn::Watch reads(txn_.store());
        {
          const auto watched = txn_.with(&txn::Options::reads, &reads);
          if (!prepare()) return true;
        }
        declare_reads(reads);
        arm_lock_timeout();
        keys_.claim(txn_);
        if (!main()) return false;
        fold(compound);
        return true;
      });
}

// Each try gets a new instance, so that none sees what an abandoned one left in its members.
void Call::create() {
  destroy();
  void* instance = nullptr;
  or_throw(enter(Phase::prepare, [&] {
    const cairn_status status = code_.create(code_.factory, this, &instance);
    if (status == CAIRN_OK) instance_ = instance;
    return status;
  }));
  outcome_ = command_.kind == Kind::procedure ? Outcome::committed : Outcome::refused;
}

void Call::destroy() noexcept {
  if (instance_) code_.destroy(*std::exchange(instance_, std::nullopt));
  runner_.scratch_.reset(scratch_floor_);
}

bool Call::prepare() {
  keys_.clear();
  create();
  if (command_.is_string_command()) {
    const LockMode mode = command_.kind == Kind::read ? LockMode::shared : LockMode::exclusive;
    keys_.add(db_, view(args_[0]), mode, KeyKind::string);
    return true;
  }
  const auto invoke = [&] { return code_.prepare(*instance_, this, args_.data(), args_.size()); };
  return or_throw(enter(Phase::prepare, invoke)) == CAIRN_OK;
}

void Call::declare_reads(const txn::Watch& reads) {
  for (const auto& [db, name] : reads.keys()) keys_.add(db, name, LockMode::shared, KeyKind::any);
  keys_.seal();
}

void Call::arm_lock_timeout() {
  auto& deadline = txn_.locks().wait_policy.deadline;
  if (lock_timeout_ && !deadline) deadline = Clock::now() + *lock_timeout_;
}

// Returns false, with error_ set, if the transaction is to roll back.
bool Call::main() {
  txn_.count_outcome();
  keys_.check_kinds(txn_, runner_.caller_);
  const auto fenced = txn_.with(&txn::Options::fence, &keys_);
  const std::uint64_t changes_before = runner_.caller_.changes();
  const auto function = command_.kind == Kind::read ? code_.read : code_.main;
  reply_.rewind(reply_start_);
  const auto invoke = [&] { return function(*instance_, this, args_.data(), args_.size()); };
  if (enter(Phase::main, invoke) != CAIRN_OK) {
    error_ = plugins_error();
    return false;
  }
  check_may_go_on();
  if (command_.expiry != Registration::kKeepExpiry && runner_.caller_.changes() != changes_before) {
    leave_expiry();
  }
  outcome_ = Outcome::committed;
  return true;
}

void Call::leave_expiry() {
  const protocol::NumberText milliseconds(std::int64_t{command_.expiry.count()});
  const bool clear = command_.expiry == Registration::kClearExpiry;
  const std::array<std::string_view, 3> request{clear ? "PERSIST" : "PEXPIRE", view(args_[0]),
                                                milliseconds.view()};
  cairn_value ignored{};
  protocol::throw_if(run_command(protocol::Words(request).first(clear ? 2 : 3), ignored));
}

// The C interface has a plain procedure's whole work as its finalize. Only one that opens a
// transaction has rules for a scope to check again.
void Call::execute() {
  txn::Compound compound(txn_);
  finalize();
  if (has_opened_transaction_ && !error_) fold(compound);
}

void Call::fold(txn::Compound& compound) const {
  if (!compound.is_open()) return;
  std::vector<std::string_view> request{command_.name};
  for (const cairn_slice arg : args_) request.push_back(view(arg));
  compound.fold(db_, request);
}

// Other calls end soon, and their blocked clients are served then.
void Call::after_transaction() {
  if (may_block() && !txn_.active()) runner_.caller_.wake_blocked_clients();
}

void Call::finalize() {
  // What came before is final, so the request can no longer start over. A transaction around it
  // still can.
  bool& may_park = txn_.locks().wait_policy.may_park;
  const Override committed(may_park, may_park && txn_.active());
  const protocol::Reply::Mark start = reply_.mark();
  const auto invoke = [&] {
    return code_.finalize(*instance_, this, args_.data(), args_.size(),
                          static_cast<std::int32_t>(outcome_));
  };
  const protocol::Failure failure = protocol::catching([&] {
    return enter(Phase::finalize, invoke) == CAIRN_OK ? protocol::Failure() : plugins_error();
  });
  if (failure) {
    reply_.rewind(start);
    const bool is_whole_job = command_.kind == Kind::procedure || outcome_ == Outcome::refused;
    is_whole_job ? void(error_ = failure) : report_late_failure(*failure);
  } else if (reply_.mark() != start) {
    reply_.buffer().erase(reply_start_, start - reply_start_);
  }
}

// The client gets the transaction's own outcome, so only the log and the counts tell of this.
void Call::report_late_failure(const CommandError& error) {
  ++command_.finalize_failures;
  ++txn_.stats().finalize_failures;
  command_.plugin->services().write_log(
      Severity::warning, fmt::format("finalize of {} has failed: {}", command_.name, error.what()));
}

// Returns CAIRN_FAILED if the plugin has failed, and throws if the host has failed it.
template <class Invoke>
cairn_status Call::enter(Phase phase, const Invoke& invoke) {
  phase_ = phase;
  builder_ = ReplyBuilder(reply_);
  last_error_.clear();
  doom_ = nullptr;
  // A nested call spends the time of the one around it, and prepare that of the constructor.
  if (phase != Phase::prepare || !instance_) {
    started_ = outer_ != nullptr ? outer_->started_ : storage::coarse_now();
  }

  const cairn_status status = invoke();
  const bool left_open = abort_levels(0);
  runner_.caller_.select(db_);
  if (doom_) std::rethrow_exception(doom_);
  if (status != CAIRN_OK && (status != CAIRN_REFUSED || phase != Phase::prepare))
    return CAIRN_FAILED;
  if (left_open) throw CommandError(kLeftOpen);
  builder_.check_whole();
  return status;
}

cairn_status Call::or_throw(cairn_status status) const {
  if (status == CAIRN_FAILED) throw plugins_error();
  return status;
}

CommandError Call::plugins_error() const {
  return last_error_.empty() ? CommandError(kFailed) : CommandError(last_error_);
}

void Call::check_may_go_on() {
  if (limits_.running.is_killed()) doom("ERR Transaction failed: it was killed by PROC KILL");
  const auto elapsed = storage::coarse_now() - started_;
  if (elapsed == Clock::duration::zero()) return;  // most calls end within a tick
  if (limits_.time.count() > 0 &&
      std::chrono::floor<std::chrono::milliseconds>(elapsed) > limits_.time) {
    doom(fmt::format("ERR Transaction failed: it ran longer than txn-time-limit ({} ms)",
                     limits_.time.count()));
  }
}

}  // namespace cairn::plugins
