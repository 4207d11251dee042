#include "server/execution/blocking.hpp"

#include <algorithm>
#include <iterator>
#include <memory>
#include <utility>
#include <vector>

#include <absl/cleanup/cleanup.h>

#include "server/process/crash.hpp"

namespace cairn::server {

bool Blocking::block(const Command& row, Wait wait) {
  if (wake_up_ != nullptr) {
    wake_up_->still_blocked = true;
    return true;
  }
  if (request_.is_nested() || txn_.workspace() != nullptr) return false;
  if (wait.request.empty()) wait.request = request_.words;
  Session& session = *request_.session;
  const heap::Tally tally;
  const auto waiter = std::make_shared<Waiter>(waiters_, session, row, wait);
  try {
    waiters_.add(waiter);
  } catch (const std::bad_alloc&) {
    waiter->time_out();  // or it could take an element, from the queues that it is in already
    throw;
  }
  session.set_waiter(waiter);
  session.waiter_charge.add(tally);
  return true;
}

std::optional<std::string_view> Blocking::waking_key() const {
  return wake_up_ != nullptr ? std::optional(wake_up_->key) : std::nullopt;
}

void Blocking::serve_waiters_meanwhile() {
  if (!txn_.follow_ups().has_ready_keys()) return;
  const auto to_the_store = txn_.with(&txn::Options::next_workspace, nullptr);
  const absl::Cleanup own_position = [this, position = txn_.log_position()] {
    txn_.set_log_position(position);
  };
  const txn::Override own_changes(request_.changes, request_.changes);
  serve_waiters();
}

void Blocking::note_time_passed() {
  for (const txn::KeyName& key : waiters_.keys_on_the_clock())
    txn_.follow_ups().add_ready_key(key.db, key.name);
}

void Blocking::serve_waiters() {
  // Parking would run the request again, but it has committed.
  const txn::Override never_parks(txn_.locks().wait_policy, {.may_park = false});
  const auto for_others = txn_.with(&txn::Options::guard, nullptr);

  std::vector<std::shared_ptr<Session>> served;
  while (txn_.follow_ups().has_ready_keys()) {
    auto [keys, all] = txn_.follow_ups().take_ready_keys();
    if (all) std::ranges::move(waiters_.keys(), std::back_inserter(keys));
    for (const txn::KeyName& key : keys) {
      Waiters::Ticket place = 0;
      while (const auto waiter = waiters_.next(key, place)) {
        auto client = waiter->session.lock();
        const Offer offer = client ? this->offer(key, *waiter, *client) : Offer::declined;
        if (offer == Offer::taken) served.push_back(std::move(client));
        if (offer == Offer::nothing_left && !waiters_.any_wakes_on_removal(key)) break;
      }
    }
  }
  // Only now, or the first client could be back for more before the last has had its turn.
  for (const auto& client : served) client->wake();
}

Blocking::Offer Blocking::offer(const txn::KeyName& key, Waiter& waiter, Session& client) {
  const crash::Running running(waiter.row.name);
  const txn::Override as_client(request_.session, &client);
  const auto its_choice = txn_.with(&txn::Options::no_touch, &client.no_touch);
  const protocol::Words words = waiter.request.words();
  WakeUp wake_up{key.name};
  const txn::Override woken(wake_up_, &wake_up);

  protocol::Failure redirect;
  const auto answer = [&](protocol::Reply& reply) {
    // The client's own thread may not have seen the hang-up yet, and the element would be lost.
    if (client.has_hung_up()) return false;
    try {
      protocol::throw_if(redirect);
      permissions_.authorize_waiter(waiter.row, words);
      protocol::throw_if(invoker_.invoke(waiter.row, words, reply));
    } catch (const protocol::CommandError& error) {
      reply.rewind(0);
      reply.error(error.what());
    }
    if (!wake_up.still_blocked) waiter.withhold();
    return !wake_up.still_blocked;
  };

  // A woken command uses only the key that woke it, and to claim all of its keys each time would be
  // quadratic. But a command that waits on a single key may have a destination besides.
  const auto claim_needed = [&] {
    if (waiter.keys.words().size() == 1) return invoker_.claim(waiter.row, words);
    txn_.lock(key.db, key.name,
              waiter.row.has(kWrite) ? txn::LockMode::exclusive : txn::LockMode::shared);
  };

  Offer offer = Offer::declined;
  txn_.set_log_position(0);
  txn_.run(txn::Rollback::not_needed, claim_needed, [&] {
    if (slots_.is_held(key.name)) return;
    const auto* record = txn::Keyspace(txn_, key.db, txn::Intent::inspect).peek(key.name);
    redirect = slots_.redirect_blocked(client, waiter.row, words, key.name);
    if ((redirect || waiter.is_ready_for(key.name, record)) && waiter.settle(answer)) {
      offer = Offer::taken;
    } else if (record == nullptr) {
      offer = Offer::nothing_left;
    }
  });
  if (offer == Offer::taken) waiter.release(log_guard_.position_revealed(kWrite));
  return offer;
}

}  // namespace cairn::server
