#include "server/execution/admission.hpp"

#include "server/execution/refusals.hpp"

namespace cairn::server {

using protocol::CommandError;
using protocol::Words;

void Admission::take_conditions(const Command* row) {
  using enum MemoryLimit::Urgency;
  Gate::Conditions& conditions = request_.conditions;
  conditions = gate_.conditions();
  if (request_.session->role != Session::Role::normal) {
    conditions = (conditions & ~Gate::kPaused) | Gate::kReplicaOrMonitor;
  }
  // In a cluster a write goes on to the slot guard, which knows the role under the key's lock.
  if (conditions != 0 && settings_->cluster.enabled) conditions &= ~Gate::kReadOnlyReplica;
  if (settings_->maxmemory == 0) return;
  const bool may_grow = row == nullptr || row->has(kDenyOom | kContainer);
  if (!memory_.make_room(may_grow ? until_done : one_turn)) conditions |= Gate::kOutOfMemory;
  // A client hears of the keys that were evicted for its request before it gets the reply.
  if (request_.session->tracker.mode) request_.session->collect_messages();
  const bool is_exempt =
      (conditions & Gate::kIsReplica) != 0 && settings_->replica_ignore_maxmemory;
  if (!is_exempt && (row == nullptr || row->has(kContainer))) conditions |= Gate::kMemoryLimited;
}

protocol::Failure Admission::admit(const Route& route, Words words) const {
  Session& session = *request_.session;
  const Command& row = route.row;
  session.last_command = &row;
  session.last_procedure.store(route.custom != nullptr ? route.custom->label : nullptr,
                               std::memory_order_release);
  if (row.has(kLoadsCode | kDebugs)) check_enabled(row, words[0]);
  if (permissions_.needs_auth(session) && !row.has(kNoAuth)) {
    throw CommandError("NOAUTH Authentication required.");
  }
  permissions_.authorize(route, words);
  if (session.is_resp2_subscriber() && !row.has(kWhileSubscribed)) {
    throw not_while_subscribed(route.custom == nullptr ? row.name : words[0]);
  }
  return request_.conditions != 0 ? pass_gate(route, words) : std::nullopt;
}

void Admission::check_enabled(const Command& row, std::string_view name) const {
  const auto require = [&](Enabled enabled, std::string_view directive) {
    const bool is_local = request_.session->peer.is_local;
    if (enabled == Enabled::yes || (enabled == Enabled::local && is_local)) return;
    throw not_enabled(name, directive);
  };
  if (row.has(kLoadsCode)) require(settings_->enable_module_command, "enable-module-command");
  if (row.has(kDebugs)) require(settings_->enable_debug_command, "enable-debug-command");
}

protocol::Failure Admission::pass_gate(const Route& route, Words words) const {
  const std::optional<Multi>& multi = request_.session->multi;
  Gate::Conditions bars = Gate::barring(route.flags());
  if (multi && route.row.has(kRunsQueue)) bars |= multi->barred_by;
  if (multi && !route.row.has(kNeverQueued)) bars &= Gate::kRefusing;
  if (route.row.has(kHealthCheck)) bars |= Gate::kDiskFailed;
  const Gate::Conditions met = request_.conditions & bars;
  // A request that belongs elsewhere is redirected, whatever is wrong with this server.
  if (settings_->cluster.enabled && (met & Gate::kRefusing) != 0)
    slots_.check_named_keys(route, words);
  return gate_.check(met);
}

void Admission::queue(const Route& route, Words words) const {
  Session& session = *request_.session;
  if (settings_->cluster.enabled) slots_.check_named_keys(route, words);
  gate_.enforce(request_.conditions & Gate::kOutOfMemory);  // since the queue takes memory too
  if (route.row.has(kNoMulti)) throw CommandError("ERR Command not allowed inside a transaction");
  session.multi->barred_by |= Gate::barring(route.flags());
  session.enqueue(words, settings_->client_query_buffer_limit);
}

void Admission::refuse_if_barred(Flags flags) const {
  if (request_.conditions != 0)
    gate_.enforce(request_.conditions & Gate::barring(flags) & Gate::kRefusing);
}

void Admission::check_conditions(const Route& route, Words words) {
  const Command& row = route.row;
  if (request_.nesting > 0) {
    permissions_.authorize(route, words);
    refuse_if_barred(row.flags);
    if ((request_.conditions & Gate::kMemoryLimited) != 0 && row.has(kDenyOom))
      memory_.check_room_in_transaction();
  }
  log_guard_.check_read(row, words);
}

}  // namespace cairn::server
