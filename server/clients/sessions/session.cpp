#include "server/clients/sessions/session.hpp"

#include <algorithm>
#include <utility>

#include <fmt/core.h>

#include "protocol/error.hpp"
#include "server/clients/acl/users.hpp"
#include "server/clients/sessions/waiters.hpp"
#include "server/table/command.hpp"
#include "storage/store.hpp"

namespace cairn::server {
namespace {

std::chrono::seconds seconds_since(Session::Clock::time_point then) {
  return std::chrono::floor<std::chrono::seconds>(storage::coarse_now() - then);
}

}  // namespace

Session::Session(std::uint64_t number, Peer ends, const Users& users)
    : Occupant(number),
      peer(std::move(ends)),
      created(storage::coarse_now()),
      last_active(created) {
  reply.buffer() = protocol::Buffer(overhead);
  log_in(users.find(kDefaultUser));
  authenticated = users.admit_anyone();
}

Session::~Session() = default;

void Session::log_in(std::shared_ptr<const User> as) {
  user = std::move(as);
  users_version = 0;
  authenticated = true;
  set_label(Label::user, user->name);
}

void Session::reload_user(const Users& users) {
  Users::Entry current = users.find(user->name);
  if (!current) {
    quitting = true;
    throw protocol::CommandError("NOAUTH the connection's user has been removed");
  }
  user = std::move(current);
  users_version = users.version();
}

void Session::set_version(protocol::Version version) {
  reply.set_version(version);
  version_ = version;
}

void Session::reset(const Users& users) {
  release_shared_state();
  collect_messages();
  set_version(protocol::Version::resp2);
  set_label(Label::name, "");
  db = 0;
  log_in(users.find(kDefaultUser));
  authenticated = users.admit_anyone();
  role = Role::normal;
  replies = Replies::on;
  no_evict = false;
  no_touch = false;
  asking = 0;
  reads_from_replica = false;
}

void Session::release_shared_state() {
  if (waiter_) waiter_->time_out();
  set_waiter(nullptr);
  end_multi();
  stop_listening();
  workspaces.reset();
  output_source.reset();
}

void Session::stop_listening() {
  subscriptions.clear();
  tracker.stop(*this);
}

void Session::start_multi() {
  multi.emplace();
  queued_ = 0;
}

void Session::enqueue(protocol::Words request, std::size_t limit) {
  ++queued_;
  if (multi->spoiled) return;  // EXEC will fail, so the request need not be kept
  const heap::Tally tally;
  multi->bytes += multi->requests.emplace_back(request).bytes();
  multi_bytes = multi->bytes;
  multi_charge_.add(tally);
  if (multi->bytes <= limit) return;
  multi->requests.clear();
  multi_charge_.set(0);
  throw protocol::CommandError("ERR the queued commands outgrow client-query-buffer-limit");
}

void Session::end_multi() {
  multi.reset();
  unwatch();
  queued_ = -1;
  multi_bytes = 0;
  multi_charge_.set(0);
}

void Session::unwatch() {
  watch.reset();
  watch_charge.set(0);
  watched_keys = 0;
  watch_has_tripped = false;
}

void Session::set_waiter(std::shared_ptr<Waiter> waiter) {
  waiter_ = std::move(waiter);
  blocked_ = waiter_ != nullptr;
  if (!waiter_) waiter_charge.set(0);
}

void Session::deliver(std::string_view message, DeliveryOptions delivery) {
  const std::size_t limit = delivery.output_limit;
  if (killed() || role >= Role::replica) return;
  {
    const std::lock_guard lock(mutex_);
    if (limit != 0 && output_bytes + messages_.size() + message.size() >= limit) {
      kill_reason_ = kOutputTooLarge;
      killed_ = true;
    } else {
      messages_ += version_ == protocol::Version::resp3 && message[0] == '*' ? '>' : message[0];
      messages_ += message.substr(1);
      messages_charge_.set(heap::bytes_of(messages_));
      messages_position_ = std::max(messages_position_, delivery.log_position);
      has_messages_.store(true, std::memory_order_release);
    }
  }
  wake();
}

void Session::take_messages(protocol::Reply::Mark position) {
  std::unique_lock lock(mutex_);
  const std::string messages = std::exchange(messages_, {});
  const heap::Charge charge = std::exchange(messages_charge_, heap::Charge(&overhead));
  has_messages_.store(false, std::memory_order_relaxed);
  held.insert_messages(position, messages.size(), std::exchange(messages_position_, 0));
  const std::vector<std::string> lost = std::exchange(lost_channels_, {});
  lock.unlock();
  reply.buffer().insert(position, messages);
  if (!lost.empty()) leave_lost_channels(lost, position + messages.size());
}

void Session::evict_from(std::string_view shard_channel) {
  {
    const std::lock_guard lock(mutex_);
    lost_channels_.emplace_back(shard_channel);
    has_messages_.store(true, std::memory_order_release);
  }
  wake();
}

void Session::leave_lost_channels(const std::vector<std::string>& channels,
                                  protocol::Reply::Mark position) {
  protocol::Reply pushes(reply.version());
  for (const std::string& channel : channels) {
    if (!subscriptions.names(Topic::shard_channel).contains(channel)) continue;
    subscriptions.remove(Topic::shard_channel, channel);
    pushes.push(3);
    pushes.field("sunsubscribe", channel);
    pushes.count(subscriptions.count(Topic::shard_channel));
  }
  held.insert_messages(position, pushes.mark(), 0);
  reply.buffer().insert(position, pushes.buffer().view());
}

void Session::note_push(protocol::Reply::Mark start) {
  // A replica's connection carries nothing but its stream.
  if (replies == Replies::on || role >= Role::replica) return;
  pushes_ += reply.buffer().view().substr(start);
}

void Session::keep_only_pushes(protocol::Reply::Mark start) {
  using enum Replies;
  const std::string pushes = std::exchange(pushes_, {});
  if (replies == on) return;
  reply.rewind(start);
  if (!pushes.empty()) reply.buffer().append(pushes);
  if (replies != off) replies = replies == skip_next ? skip : on;
}

std::function<void()> Session::waker() {
  return [weak = weak_from_this()] {
    if (const auto session = weak.lock()) session->wake();
  };
}

void Session::kill(const char* kill_reason) {
  if (kill_reason != nullptr) kill_reason_ = kill_reason;
  killed_ = true;
  wake();
}

std::string Session::label(Label which) const {
  const std::lock_guard lock(mutex_);
  return labels_[static_cast<std::size_t>(which)];
}

void Session::set_label(Label which, std::string_view text) {
  const std::lock_guard lock(mutex_);
  labels_[static_cast<std::size_t>(which)] = text;
}

std::string_view Session::checked_label(std::string_view text, std::string_view what) {
  if (std::ranges::all_of(text, [](char c) { return c >= '!' && c <= '~'; })) return text;
  throw protocol::CommandError(
      fmt::format("ERR {} cannot contain spaces, newlines or special characters.", what));
}

std::chrono::seconds Session::age() const {
  return seconds_since(created);
}

std::chrono::seconds Session::idle_time() const {
  return seconds_since(last_active);
}

std::string Session::flags() const {
  std::string letters(std::array{"", "O", "S", "M"}.at(static_cast<std::size_t>(role.get())));
  if (subscriptions.any()) letters += 'P';
  if (queued_ >= 0) letters += 'x';
  if (blocked_ || is_paused) letters += 'b';
  if (tracker.redirect() >= 0) letters += 't';
  if (tracker.is_broadcast()) letters += 'B';
  if (watch_has_tripped) letters += 'd';
  if (reads_from_replica) letters += 'r';
  if (peer.is_unix) letters += 'U';
  if (no_evict) letters += 'e';
  if (no_touch) letters += 'T';
  return letters.empty() ? "N" : letters;
}

std::string Session::describe() const {
  const Command* command = last_command;
  std::string_view name = command != nullptr ? command->name : "NULL";
  if (const std::string* custom = last_procedure.load(std::memory_order_acquire)) name = *custom;

  // Fields for structures that only Redis has are 0, since clients' parsers expect them.
  return fmt::format(
      "id={} addr={} laddr={} fd={} name={} age={} idle={} flags={} db={} sub={} psub={} ssub={} "
      "multi={} qbuf={} qbuf-free=0 argv-mem=0 multi-mem={} rbs=0 rbp=0 obl=0 oll=0 omem={} "
      "tot-mem={} events={} cmd={} user={} redir={} resp={} lib-name={} lib-ver={} watch={} "
      "capa={} tot-net-in={} tot-net-out={} tot-cmds={} {}\n",
      id, peer.address, peer.local_address, peer.fd, label(Label::name), age().count(),
      idle_time().count(), flags(), db.get(), subscriptions.count(Topic::channel),
      subscriptions.count(Topic::pattern), subscriptions.count(Topic::shard_channel), queued_.get(),
      input_bytes.get(), multi_bytes.get(), output_bytes.get(), memory(),
      output_bytes > 0 ? "rw" : "r", name, label(Label::user), tracker.redirect(),
      static_cast<int>(version_.get()), label(Label::library_name), label(Label::library_version),
      watched_keys.get(), capabilities(), bytes_read.get(), bytes_written.get(), commands_run.get(),
      workspaces.describe());
}

}  // namespace cairn::server
