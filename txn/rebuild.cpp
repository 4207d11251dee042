#include "txn/rebuild.hpp"

#include <algorithm>
#include <utility>

#include <absl/cleanup/cleanup.h>
#include <fmt/core.h>

#include "protocol/error.hpp"
#include "txn/transaction.hpp"
#include "txn/workspace.hpp"

namespace cairn::txn {
namespace {

using protocol::CommandError;
using std::chrono::nanoseconds;

// Work that takes longer lets the other connections of its event loop go on without it.
constexpr auto kLongJob = std::chrono::milliseconds(2);
// An operation that meets a key of another group restarts the transaction. After so many restarts,
// it is cheaper to tie all groups at once.
constexpr std::size_t kTiesBeforeTyingAll = 4;

nanoseconds cost_of_copying(const storage::Value& value) {
  constexpr std::size_t kBytesPerNanosecond = 4;
  constexpr std::size_t kNanosecondsPerAllocation = 60;
  return nanoseconds((value.bytes() / kBytesPerNanosecond) +
                     (value.allocations() * kNanosecondsPerAllocation));
}

std::string name_of(const Operation& operation) {
  std::string name;
  Effects::for_each(operation.request, [&](storage::Db, protocol::Words request) {
    name = protocol::to_lower(request[0]);
  });
  return name;
}

}  // namespace

Rebuild::Rebuild(Workspace& workspace, KeyGroup& group)
    : workspace_(workspace),
      txn_(workspace.transaction()),
      host_(txn_.workspace_host()),
      group_(group),
      running_(workspace.rebuild_, this) {}

void Rebuild::run() {
  OperationLog& log = workspace_.log();
  Overlay& overlay = workspace_.overlay();
  const bool is_stale = log.stale.contains(&group_);
  if (!std::ranges::is_sorted(group_.operations, {}, &Operation::index))
    std::ranges::sort(group_.operations, {}, &Operation::index);
  if (group_.last_replay > kLongJob || group_.operations.size() > kMaxBorrowedOperations)
    txn_.scheduler().leave_event_loop();

  const Overlay::Mark start = overlay.mark();
  Transaction::Level level(txn_);
  for (UsedKey* used : group_.keys) {
    overlay.remove(*used);
    workspace_.keys().watch(*used, txn_);
  }
  if (!is_stale) {
    replay_effects();
  } else if (!run_requests()) {
    log.stale.erase(&group_);
    if (workspace_.conflict_) txn_.fail(*workspace_.conflict_);
    return;
  }
  level.commit();
  overlay.discard_to(start);

  for (const auto& [operation, commands, count] : new_effects_)
    log.set_effects(*operation, commands, count);
  for (UsedKey* used : group_.keys) used->has_changed = false;
  for (OperationLog::Groups* set : {&log.stale, &log.unbuilt, &log.conflicted}) set->erase(&group_);
  group_.conflict.reset();
  group_.rebuilt_at = log.tick();
  group_.last_replay = Clock::now() - started_;
  if (!is_stale) weigh_borrowing(group_.last_replay);
}

void Rebuild::replay_effects() {
  const auto paused = txn_.with(&Options::expiry_paused, true);
  for (const Operation* operation : group_.operations) {
    if (operation->is_undone()) continue;
    Effects::for_each(operation->effects(), [&](storage::Db db, protocol::Words effect) {
      workspace_.recorder().start_command();
      host_.apply_effect(db, effect);
      txn_.effects()->clear();
    });
  }
}

void Rebuild::weigh_borrowing(Clock::duration elapsed) {
  // One replay during which the thread was descheduled should not bring on a copy.
  constexpr int kLeastReplays = 8;
  if (cost_of_copying_ == nanoseconds::zero() || group_.copying != KeyGroup::Copying::not_yet)
    return;
  group_.borrowing_cost += std::min<nanoseconds>(elapsed, cost_of_copying_ / kLeastReplays);
  if (group_.borrowing_cost >= cost_of_copying_ ||
      group_.operations.size() >= kMaxBorrowedOperations) {
    group_.copying = KeyGroup::Copying::wanted;
  }
}

bool Rebuild::decide_to_copy(const storage::Value& value) {
  if (group_.copying != KeyGroup::Copying::not_yet) {
    // Until it must be made, a copy may not take the room that later writes need, or evict keys.
    const bool is_due = group_.operations.size() >= kMaxBorrowedOperations;
    const std::size_t limit = host_.workspace_limits().bytes;
    const bool fits = workspace_.bytes() + value.bytes() <= (is_due ? limit : limit / 2);
    group_.copying = is_due && !fits ? KeyGroup::Copying::too_large : KeyGroup::Copying::wanted;
    if (fits && (is_due || host_.can_spare(value.bytes()))) {
      if (cost_of_copying(value) > kLongJob) txn_.scheduler().leave_event_loop();
      return true;
    }
  }
  cost_of_copying_ += cost_of_copying(value);
  return false;
}

bool Rebuild::run_requests() {
  // A copy would be out of date again after the next change.
  group_.copying = KeyGroup::Copying::not_yet;
  group_.borrowing_cost = {};

  // Operations that were rolled back are rolled back again, at the same point. Innermost last.
  std::vector<std::size_t> undo_points;
  const auto undo_before = [&](std::size_t index) {
    for (; !undo_points.empty() && undo_points.back() <= index; undo_points.pop_back())
      txn_.abort_level();
  };
  const absl::Cleanup undo_rest = [&] {
    undo_before(Operation::kNever);
    workspace_.recheck_time_ += Clock::now() - started_;
  };
  // A copy, since each run adds to the group's operations for a moment.
  const auto operations = group_.operations;
  for (Operation* const next : operations) {
    Operation& operation = *next;
    undo_before(operation.index);
    if (operation.is_undone() &&
        (undo_points.empty() || undo_points.back() != operation.undone_at)) {
      undo_points.push_back(operation.undone_at);
      txn_.open_level([] {});
    }
    if (!run_again(operation)) return false;
  }
  return true;
}

bool Rebuild::run_again(Operation& operation) {
  const Clock::duration elapsed = Clock::now() - started_;
  if (elapsed > kLongJob) txn_.scheduler().leave_event_loop();
  suspects_.keys.clear();
  if (workspace_.isolation == Isolation::rechecking) {
    const WorkspaceLimits limits = host_.workspace_limits();
    const bool is_late = limits.recheck_time.count() > 0 &&
                         std::chrono::floor<std::chrono::milliseconds>(
                             workspace_.recheck_time_ + elapsed) > limits.recheck_time;
    if (is_late || ++workspace_.rechecks_ > limits.rechecks) {
      note_conflict(fmt::format("and rechecking has passed {}",
                                is_late ? "txn-time-limit" : "txn-recheck-max"));
      return false;
    }
  }

  Recorder::Trace trace{.repeats = &operation};
  const Override traced(workspace_.recorder().trace, &trace);
  const Repetition repetition = repeat(operation);
  if (auto consequence = judge(operation, repetition)) {
    note_conflict(std::move(*consequence));
    return false;
  }
  if (effects_.commands() != operation.effects())
    new_effects_.push_back({&operation, std::string(effects_.commands()), effects_.count()});
  return true;
}

// The commands are recorded as always, and then taken off the log again. Their effects go to
// effects_.
Rebuild::Repetition Rebuild::repeat(const Operation& operation) {
  OperationLog& log = workspace_.log();
  const std::size_t first = log.size();
  const absl::Cleanup take_off = [&] { log.truncate(first); };
  const bool is_pinned = operation.kind != Operation::Kind::compound && operation.details &&
                         !operation.details->choices.pinned.empty();
  const Recorder::Trace& trace = *workspace_.recorder().trace;
  Repetition repetition;
  protocol::Reply reply(operation.version, operation.numbers);
  try {
    Effects::for_each(is_pinned ? operation.details->choices.pinned : operation.request,
                      [&](storage::Db db, protocol::Words request) {
                        const std::size_t effects_before = log.effect_count();
                        const std::size_t expiries_before = trace.expiry_effects;
                        reply.rewind(0);
                        host_.run_again(operation, db, request, reply);
                        const std::size_t expiries = trace.expiry_effects - expiries_before;
                        if (log.effect_count() <= effects_before + expiries)
                          repetition.did_nothing = true;
                      });
    // A script or procedure can also fail by its reply.
    repetition.error = reply.error_at(0);
  } catch (const CommandError& error) {
    if (txn_.locks().has_given_up()) throw;
    repetition.error = error.what();
  }
  effects_.clear();
  for (const auto& part : log.since(first)) {
    effects_.append(part->effects());
    repetition.choices.add_taken_by(*part);
    repetition.answer = part->answer;
    ++repetition.writes;
  }
  return repetition;
}

std::optional<std::string> Rebuild::judge(const Operation& operation,
                                          const Repetition& repetition) const {
  if (workspace_.isolation == Isolation::rechecking) {
    if (repetition.answer == operation.answer) return std::nullopt;
    return fmt::format("and '{}' would now answer differently", name_of(operation));
  }
  const auto because = [&](std::string_view cause) {
    return fmt::format("and '{}' can no longer apply: {:.256}", name_of(operation), cause);
  };
  if (repetition.error) return because(*repetition.error);
  const Choices& choices = repetition.choices;
  const Operation::Details* before = operation.details.get();
  if (operation.kind == Operation::Kind::compound) {
    if (choices.pinned != before->choices.pinned || choices.taken != before->choices.taken)
      return because("it would now take other items than it showed");
    // One that still makes the same writes has not declined, though they change nothing now.
    if (repetition.did_nothing && repetition.writes < before->writes)
      return because("it now does nothing");
  } else if (before != nullptr && !before->choices.pinned.empty()) {
    if (repetition.did_nothing || choices.taken != before->choices.taken)
      return because("what it took is no longer there to take");
  } else if (operation.kind == Operation::Kind::conditional && repetition.did_nothing) {
    return because("its condition no longer holds");
  }
  return std::nullopt;
}

void Rebuild::note_conflict(std::string consequence) {
  Conflict conflict = std::move(suspects_);
  // The change may have reached the operation through another key.
  for (const UsedKey* used : group_.keys) {
    if (used->has_changed && conflict.keys.empty()) conflict.add_key(used->db, used->key.name);
  }
  if (const auto& change = workspace_.database_change_;
      conflict.keys.empty() && change && change->key) {
    conflict.add_key(change->db, *change->key);
  }
  conflict.consequence = std::move(consequence);
  conflict.count_in(txn_.store());
  if (workspace_.isolation == Isolation::rechecking) {
    workspace_.conflict_ = std::move(conflict);
  } else {
    group_.conflict = std::make_unique<Conflict>(std::move(conflict));
    workspace_.log().conflicted.insert(&group_);
  }
}

void Rebuild::admit(UsedKey& used) {
  if (used.has_changed) suspects_.add_key(used.db, used.key.name);
  if (used.group == &group_) return;
  OperationLog& log = workspace_.log();
  // Another group's records show its later operations too, so the two must run again as one.
  const bool must_restart = used.group != nullptr;
  KeyGroup& tied = log.tie(&group_, used);
  if (!must_restart) return;
  log.stale.insert(++workspace_.late_ties_ < kTiesBeforeTyingAll ? &tied : &log.tie_everything());
  throw Restart{};
}

void Rebuild::admit_everything() {
  OperationLog& log = workspace_.log();
  if (log.everything() == &group_) return;
  log.stale.insert(&log.tie_everything());
  throw Restart{};
}

}  // namespace cairn::txn
