#include "server/clients/clients.hpp"

#include <utility>

#include "server/clients/session.hpp"

namespace cairn::server {

void Clients::add(std::shared_ptr<Session> session) {
  const std::lock_guard lock(mutex_);
  sessions_.emplace(session->id, std::move(session));
}

void Clients::remove(const Session& session) {
  const std::lock_guard lock(mutex_);
  sessions_.erase(session.id);
}

void Clients::kill(Session& session) {
  session.kill();
  remove(session);
}

void Clients::kill(Session& session, Session& caller) {
  &session == &caller ? void(caller.quitting = true) : kill(session);
}

void Clients::evict_down_to(std::size_t bytes) {
  std::multimap<std::size_t, std::shared_ptr<Session>, std::greater<>> by_size;
  std::size_t total = 0;
  for (auto& session : all()) {
    if (session->no_evict || session->role >= Session::Role::replica) continue;
    const std::size_t size = session->memory();
    total += by_size.emplace(size, std::move(session))->first;
  }
  for (auto largest = by_size.begin(); total > bytes; total -= largest++->first) {
    ++evicted;  // first, so that whoever sees the connection end finds it counted
    kill(*largest->second);
  }
}

std::shared_ptr<Session> Clients::find(std::uint64_t id) const {
  const std::lock_guard lock(mutex_);
  const auto found = sessions_.find(id);
  return found != sessions_.end() ? found->second : nullptr;
}

std::vector<std::shared_ptr<Session>> Clients::all() const {
  const std::lock_guard lock(mutex_);
  std::vector<std::shared_ptr<Session>> sessions;
  sessions.reserve(sessions_.size());
  for (const auto& [id, session] : sessions_) sessions.push_back(session);
  return sessions;
}

std::size_t Clients::size() const {
  const std::lock_guard lock(mutex_);
  return sessions_.size();
}

}  // namespace cairn::server
