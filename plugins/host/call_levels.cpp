// Call: the transactions and nested levels that a plugin opens for itself.

#include <algorithm>
#include <span>

#include "plugins/host/call.hpp"
#include "plugins/host/plugin.hpp"
#include "protocol/error.hpp"
#include "txn/nesting.hpp"

namespace cairn::plugins {

using protocol::CommandError;

void Call::check_may_open() {
  if (phase_ == Phase::prepare) throw CommandError("ERR prepare cannot open a transaction");
  check_may_go_on();
  txn::check_nesting(txn_.depth() + 1, limits_.depth);
  has_opened_transaction_ = true;
}

void Call::open_outer(std::span<const cairn_slice> keys) {
  check_may_open();
  auto declared = std::make_unique<Declaration>(txn_.store().sharding());
  for (const cairn_slice key : keys) {
    check_room(declared->bytes() + key.size);
    declared->add(runner_.caller_.db(), view(key), txn::LockMode::exclusive, KeyKind::any);
  }
  declared->seal();

  const txn::Override wait_policy(txn_.locks().wait_policy, txn_.locks().wait_policy);
  arm_lock_timeout();
  txn_.open_level([&] { declared->claim(txn_); });
  txn_.count_outcome();
  opened_.push_back({txn_.depth(), std::make_unique<Confinement>(txn_, std::move(declared))});
}

void Call::open_nested() {
  check_may_open();
  if (!txn_.active()) throw CommandError("ERR open_nested needs an open transaction");
  txn_.open_level([] {});
  opened_.push_back({txn_.depth()});
}

void Call::close_level(std::uint64_t id, std::int32_t how) {
  const auto is_it = [&](const OpenLevel& level) { return txn_.level_id(level.depth) == id; };
  const auto level = std::ranges::find_if(opened_.rbegin(), opened_.rend(), is_it);
  if (level == opened_.rend()) throw CommandError("ERR the transaction level is closed");

  // What is above it may be levels of this call's own, but also a transact that is still running.
  const std::size_t own_above = level - opened_.rbegin();
  if (level->depth + (how == CAIRN_ABANDON ? own_above : 0) != txn_.depth()) {
    throw CommandError("ERR a transaction level must be closed before the one around it");
  }
  if (how != CAIRN_COMMIT) {
    abort_levels(opened_.size() - own_above - 1);
    return;
  }
  check_may_go_on();
  opened_.pop_back();
  txn_.commit_level();
  after_transaction();
}

// Returns whether there were any beyond `keep`.
bool Call::abort_levels(std::size_t keep) noexcept {
  const bool any = opened_.size() > keep;
  for (; opened_.size() > keep; opened_.pop_back()) {
    opened_.back().confinement.reset();
    txn_.abort_level();
  }
  return any;
}

// Returns false if the body failed of its own accord.
bool Call::transact(cairn_status (*body)(void*), void* data) {
  struct BodyFailed {};
  check_may_open();
  const txn::Override wait_policy(txn_.locks().wait_policy, txn_.locks().wait_policy);
  arm_lock_timeout();

  // An attempt that is run again must find the call as the first one did.
  const std::size_t scratch_start = runner_.scratch_.offset();
  const protocol::Reply::Mark reply_start = reply_.mark();
  const ReplyBuilder builder = builder_;
  const storage::Db db = runner_.caller_.db();
  const auto attempt = [&] {
    doom_ = nullptr;
    runner_.scratch_.reset(std::min(scratch_start, runner_.scratch_.offset()));
    reply_.rewind(reply_start);
    builder_ = builder;
    runner_.caller_.select(db);
    txn_.count_outcome();

    const std::size_t levels = opened_.size();
    const cairn_status status = body(data);
    const bool left_open = abort_levels(levels);
    if (doom_) std::rethrow_exception(doom_);
    if (status != CAIRN_OK) throw BodyFailed{};
    if (left_open) throw CommandError(kLeftOpen);
    check_may_go_on();
  };
  try {
    txn_.run(txn::Rollback::possible, [] {}, attempt);
    after_transaction();
    return true;
  } catch (const BodyFailed&) {
    return false;
  } catch (const CommandError&) {
    // If a restart then timed out on its locks, the interruption is over, and this is the error.
    if (doom_ && doom_ != std::current_exception()) doom_ = nullptr;
    throw;
  }
}

// A nested level has no place in the log yet. Its ticket stands for whatever is the latest.
std::uint64_t Call::ticket() const {
  txn_.stop_queueing();
  return has_pending_writes() ? std::numeric_limits<std::uint64_t>::max()
                              : runner_.disk_.position();
}

bool Call::is_durable(std::uint64_t ticket) const {
  return runner_.disk_.holds(std::min(ticket, this->ticket()));
}

void Call::await_durable(std::uint64_t ticket) {
  if (!may_block()) throw CommandError("ERR waiting for a future needs may_block");
  if (is_durable(ticket)) return;
  if (has_pending_writes()) {
    throw CommandError("ERR a future cannot be waited for inside a transaction or a scope");
  }
  runner_.disk_.await(std::min(ticket, this->ticket()));
}

}  // namespace cairn::plugins
