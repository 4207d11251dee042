#include "server/execution/slot_guard.hpp"

#include <algorithm>
#include <utility>

#include <fmt/core.h>

#include "server/table/profile.hpp"
#include "txn/workspace.hpp"

namespace cairn::server {
namespace {

using protocol::CommandError;
using protocol::Failure;
using storage::LockMode;
using SlotState = SlotMap::State;

constexpr const char* kHalfMoved = "TRYAGAIN Multiple keys request during rehashing of slot";
constexpr const char* kChangingHands = "TRYAGAIN the slot is changing hands";

bool is_moving(SlotState state) {
  return state == SlotState::migrating || state == SlotState::importing;
}

}  // namespace

void SlotGuard::refresh() {
  sure_until_ = placement_.sure_until.load(std::memory_order_acquire);
  map_.refresh();
}

void SlotGuard::begin_request(const Session& session, const Command* row) {
  found_ = {.client = &session, .is_asking = session.asking > 0};
  if (row == nullptr) return;
  found_.writes = row->has(kWrite);  // even SORT without STORE, which only shares its lock
  found_.moves_keys = row->has(kMovesKeys);
  found_.is_asking |= row->has(kAsking | kMovesKeys);
}

Failure SlotGuard::end_request(Session& session) {
  if (session.asking > 0 && !session.multi) --session.asking;
  // A procedure that has committed gives its own account of what came after.
  return found_.has_written ? std::nullopt : std::exchange(found_.refusal, std::nullopt);
}

void SlotGuard::check_named_keys(const Route& route, protocol::Words words) {
  Findings named{
      .client = found_.client, .is_asking = found_.is_asking, .writes = route.row.has(kWrite)};
  const auto add = [&](std::string_view name, LockMode mode) {
    const storage::Slot slot = storage::slot_of(name);
    if (named.slot.value_or(slot) != slot) throw protocol::cross_slot();
    named.slot = slot;
    named.writes |= mode != LockMode::shared;
  };
  for (const KeySpec& spec : route.custom != nullptr ? keys_of(*route.custom) : route.row.keys) {
    const LockMode mode = (route.flags() & kReadOnly) != 0 ? LockMode::shared : spec.lock;
    // SPUBLISH is the one command that MULTI queues whose channel needs its slot.
    if ((spec.use & kNotKey) == 0 || route.row.publishes())
      spec.for_each(words, [&](auto name) { add(name, mode); });
  }
  refresh();
  if (named.slot && map_->states[*named.slot] != SlotState::held)
    protocol::throw_if(judge_slot(named));
}

void SlotGuard::check_name(std::string_view name, LockMode mode) {
  if (txn_.options().guard == nullptr) return;
  const Findings named{.client = found_.client, .slot = storage::slot_of(name), .writes = true};
  refresh();
  const SlotState state = map_->states[*named.slot];
  if (state == SlotState::replicated && mode == LockMode::shared) return;
  if (state == SlotState::held && txn_.locks().wait_policy.may_park)
    throw txn::Park{.reason = txn::Park::For::server, .conditions = Gate::kSlotsHeld};
  if (const Failure refusal = judge_slot(named)) refuse(*refusal);
}

bool SlotGuard::is_held(std::string_view key) {
  if (!settings_->cluster.enabled) return false;
  refresh();
  return map_->states[storage::slot_of(key)] == SlotState::held;
}

Failure SlotGuard::redirect_blocked(const Session& client, const Command& row,
                                    protocol::Words words, std::string_view key) {
  if (!settings_->cluster.enabled) return std::nullopt;
  // It can only have blocked on a slot that is being imported by saying ASKING.
  Findings blocked{.client = &client,
                   .is_asking = true,
                   .slot = storage::slot_of(key),
                   .writes = row.has(kWrite)};
  const SlotState state = map_->states[*blocked.slot];
  if (Failure refusal = judge_slot(blocked); refusal || state != SlotState::migrating)
    return refusal;
  row.for_each_key(words, [&](auto name, LockMode) { look_at(blocked, txn_.store().key(name)); });
  return judge_keys(blocked);
}

void SlotGuard::start() {
  wanted_.clear();
  has_attempted_ = is_cleared_ = false;
  if (!keys_seen_.empty()) keys_seen_ = {};
  if (found_.refusal && !found_.has_written) refuse(*found_.refusal);
  found_.refusal.reset();
  txn::Workspace* const workspace = txn_.workspace();
  if (workspace == nullptr) return;
  if (workspace->home) join(*workspace->home);
  if (const auto& used = workspace->keys().all(); !used.empty()) join(used.front()->key.slot());
}

void SlotGuard::join(storage::Slot slot) {
  if (found_.slot.value_or(slot) != slot) refuse(protocol::cross_slot());
  found_.slot = slot;
}

void SlotGuard::want(const storage::Key& key, LockMode mode) {
  if (found_.may_cross && found_.slot.value_or(key.slot()) != key.slot()) {
    is_cleared_ = false;
  } else {
    join(key.slot());
  }
  found_.writes |= mode == LockMode::exclusive;
  if (!is_cleared_) wanted_.push_back(key);
}

void SlotGuard::check_attempt() {
  const bool was_cleared = std::exchange(is_cleared_, false);
  const bool is_restart = std::exchange(has_attempted_, true);
  if (wanted_.empty() && !is_restart) return;
  if (found_.slot) check_slot(is_restart);
  // The names that the first attempt claimed were not kept.
  if (was_cleared && !is_cleared_) refuse(CommandError(kChangingHands));
}

void SlotGuard::check_locked() {
  if (!wanted_.empty()) check_slot(false);
}

// A lease that has been cut short counts at once, and one that has been gained only with its map.
bool SlotGuard::has_lease() const {
  return storage::coarse_now() <
         std::min(sure_until_, placement_.sure_until.load(std::memory_order_relaxed));
}

bool SlotGuard::is_plainly_mine(storage::Slot slot) const {
  return map_->states[slot] == SlotState::mine && map_->outage.empty() && has_lease();
}

void SlotGuard::check_slot(bool is_new_attempt) {
  refresh();
  const storage::Slot slot = found_.slot.value_or(0);
  if (found_.may_cross) {
    for (const storage::Key& key : wanted_) {
      if (key.slot() != slot && !is_plainly_mine(key.slot())) refuse(protocol::cross_slot());
    }
    std::erase_if(wanted_, [&](const storage::Key& key) { return key.slot() != slot; });
  }
  is_cleared_ = is_plainly_mine(slot);
  if (is_cleared_) return wanted_.clear();

  const SlotState state = map_->states[slot];
  if (state == SlotState::held && txn_.locks().wait_policy.may_park)
    throw txn::Park{.reason = txn::Park::For::server, .conditions = Gate::kSlotsHeld};
  if (const Failure refusal = judge_slot(found_)) refuse(*refusal);
  if (!is_moving(state) || found_.moves_keys) return wanted_.clear();

  if (is_new_attempt) {
    for (const std::string& name : keys_seen_) look_at(found_, txn_.store().key(name));
  }
  // Only the first look counts, since the transaction may go on to delete or create the key.
  for (const storage::Key& key : wanted_) {
    if (keys_seen_.emplace(key.name).second) look_at(found_, key);
  }
  wanted_.clear();
  if (const Failure refusal = judge_keys(found_)) refuse(*refusal);
}

void SlotGuard::look_at(Findings& found, const storage::Key& key) const {
  if (!found.first_key) found.first_key = key.name;
  found.has_several_keys |= found.first_key != key.name;
  const bool is_present = txn_.store().partition(0, key.shard()).records().find(key) != nullptr;
  (is_present ? found.has_present_key : found.has_absent_key) = true;
}

Failure SlotGuard::judge_slot(const Findings& found) const {
  using enum SlotMap::State;
  const storage::Slot slot = found.slot.value_or(0);
  const SlotState state = map_->states[slot];
  if (state == unassigned) return CommandError("CLUSTERDOWN Hash slot not served");
  const bool needs_cluster = found.writes || !settings_->cluster.allow_reads_when_down;
  if (needs_cluster && !map_->outage.empty())
    return CommandError("CLUSTERDOWN The cluster is down: " + map_->outage);
  if (state == held || state == in_doubt) return CommandError(kChangingHands);
  if (state == replicated && !found.writes && found.client->reads_from_replica) return std::nullopt;
  const bool is_served =
      state == mine || state == migrating || (state == importing && found.is_asking);
  if (!is_served) return redirect("MOVED", found, map_->routes[slot].owner);
  if (needs_cluster && !has_lease()) {
    return CommandError(
        "CLUSTERDOWN The cluster is down: this server has no lease, and may have been replaced");
  }
  return std::nullopt;
}

// For a slot that is moving, whose absent keys may be on the other server.
Failure SlotGuard::judge_keys(const Findings& found) const {
  const storage::Slot slot = found.slot.value_or(0);
  if (!found.has_absent_key) return std::nullopt;
  if (map_->states[slot] == SlotState::importing)
    return found.has_several_keys ? Failure(CommandError(kHalfMoved)) : std::nullopt;
  if (found.has_several_keys && found.has_present_key) return CommandError(kHalfMoved);
  return redirect("ASK", found, map_->routes[slot].next);
}

CommandError SlotGuard::redirect(std::string_view code, const Findings& found,
                                 std::uint16_t server) const {
  const Endpoint& endpoint = map_->servers[server];
  return CommandError{fmt::format("{} {} {}:{}", code, found.slot.value_or(0), endpoint.host,
                                  endpoint.port_for(found.client->peer.is_tls))};
}

void SlotGuard::check_commit() {
  if (found_.refusal) refuse(*found_.refusal);
  if (!found_.slot || !found_.writes || is_plainly_mine(*found_.slot)) return;
  if (!has_lease()) refresh();  // a long transaction has outlasted the one that it began under
  if (const Failure refusal = judge_slot(found_)) refuse(*refusal);
}

void SlotGuard::refuse(const CommandError& error) {
  // A client would follow a redirect by sending the whole request again.
  const bool may_repeat = !found_.has_written || error.code() != protocol::ErrorCode::redirect;
  CommandError refusal =
      may_repeat ? error
                 : CommandError(fmt::format(
                       "ERR the request has committed some of its writes, and cannot go on: {}",
                       error.what()));
  wanted_.clear();
  if (!found_.refusal) found_.refusal = refusal;
  throw CommandError(*found_.refusal);
}

}  // namespace cairn::server
