#include "server/clients/sessions/waiters.hpp"

#include "server/clients/sessions/session.hpp"

namespace cairn::server {
namespace {

std::optional<std::chrono::steady_clock::time_point> deadline_after(Timeout timeout) {
  if (!timeout) return std::nullopt;
  return std::chrono::steady_clock::now() + *timeout;
}

}  // namespace

Waiter::Waiter(Waiters& owner, Session& client, const Command& command, const Wait& wait)
    : session(client.weak_from_this()),
      session_id(client.id),
      db(client.db),
      row(command),
      request(wait.request),
      keys(wait.keys),
      type(wait.type),
      wake_on_removal(wait.wake_on_removal),
      depends_on_clock(wait.depends_on_clock),
      deadline(deadline_after(wait.timeout)),
      owner_(owner),
      poll_(wait.poll),
      is_ready_(wait.is_ready),
      wants_reply_(client.replies == Session::Replies::on),
      reply_(client.reply.version()) {}

bool Waiter::is_ready_for(std::string_view key, const storage::Record* record) const {
  if (record == nullptr || record->type() != type) return wake_on_removal;
  return !is_ready_ || is_ready_(key, *record->value());
}

bool Waiter::settle(absl::FunctionRef<bool(protocol::Reply&)> answer) {
  const std::lock_guard lock(mutex_);
  if (settled_) return false;
  reply_.rewind(0);
  if (!answer(reply_)) return false;
  settled_ = true;
  owner_.remove(*this);
  return true;
}

bool Waiter::time_out() {
  return settle([&](protocol::Reply& reply) {
    if (poll_) return poll_(reply, true);
    reply.null_array();
    return true;
  });
}

void Waiter::release(std::uint64_t log_position) {
  const std::lock_guard lock(mutex_);
  withheld_ = false;
  log_position_ = log_position;
}

bool Waiter::collect(Session& client) {
  if (poll_) settle([&](protocol::Reply& reply) { return poll_(reply, false); });
  const std::lock_guard lock(mutex_);
  if (!settled_ || withheld_) return false;
  if (!wants_reply_) return true;
  const protocol::Reply::Mark start = client.reply.mark();
  client.reply.buffer().append(reply_.buffer().view());
  if (log_position_ != 0) client.held.add_reply(start, client.reply.mark(), log_position_);
  return true;
}

void Waiters::add(const std::shared_ptr<Waiter>& waiter) {
  const std::lock_guard lock(mutex_);
  waiter->ticket_ = ++last_ticket_;
  by_session_[waiter->session_id] = waiter;
  if (waiter->deadline) ++with_timeout_;
  for (const std::string_view key : waiter->keys.words()) {
    Queue& queue = queues_[{waiter->db, std::string(key)}];
    if (!queue.waiters.emplace(waiter->ticket_, waiter).second) continue;
    if (waiter->wake_on_removal && queue.waking_on_removal++ == 0) ++keys_waking_on_removal_;
    if (waiter->depends_on_clock) ++on_the_clock_[{waiter->db, std::string(key)}];
    ++store_.shard(store_.key(key).shard()).waiters;
  }
}

void Waiters::remove(const Waiter& waiter) {
  const std::lock_guard lock(mutex_);
  if (by_session_.erase(waiter.session_id) != 0 && waiter.deadline) --with_timeout_;
  for (const std::string_view key : waiter.keys.words()) {
    const auto queue = queues_.find({waiter.db, std::string(key)});
    if (queue == queues_.end() || queue->second.waiters.erase(waiter.ticket_) == 0) continue;
    if (waiter.wake_on_removal && --queue->second.waking_on_removal == 0) --keys_waking_on_removal_;
    if (waiter.depends_on_clock) {
      const auto count = on_the_clock_.find(queue->first);
      if (count != on_the_clock_.end() && --count->second == 0) on_the_clock_.erase(count);
    }
    if (queue->second.waiters.empty()) queues_.erase(queue);
    --store_.shard(store_.key(key).shard()).waiters;
  }
}

std::shared_ptr<Waiter> Waiters::next(const txn::KeyName& key, Ticket& place) const {
  const std::lock_guard lock(mutex_);
  const auto queue = queues_.find(key);
  if (queue == queues_.end()) return nullptr;
  const auto found = queue->second.waiters.upper_bound(place);
  if (found == queue->second.waiters.end()) return nullptr;
  place = found->first;
  return found->second;
}

bool Waiters::any_wakes_on_removal(const txn::KeyName& key) const {
  const std::lock_guard lock(mutex_);
  const auto queue = queues_.find(key);
  return queue != queues_.end() && queue->second.waking_on_removal > 0;
}

std::vector<txn::KeyName> Waiters::keys() const {
  const std::lock_guard lock(mutex_);
  std::vector<txn::KeyName> names;
  names.reserve(queues_.size());
  for (const auto& [name, queue] : queues_) names.push_back(name);
  return names;
}

std::vector<txn::KeyName> Waiters::keys_on_the_clock() const {
  const std::lock_guard lock(mutex_);
  std::vector<txn::KeyName> names;
  names.reserve(on_the_clock_.size());
  for (const auto& [name, count] : on_the_clock_) names.push_back(name);
  return names;
}

std::shared_ptr<Waiter> Waiters::find(std::uint64_t session_id) const {
  const std::lock_guard lock(mutex_);
  const auto found = by_session_.find(session_id);
  return found != by_session_.end() ? found->second : nullptr;
}

Waiters::Census Waiters::census() const {
  const std::lock_guard lock(mutex_);
  return {by_session_.size(), with_timeout_, queues_.size(), keys_waking_on_removal_};
}

}  // namespace cairn::server
