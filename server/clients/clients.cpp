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
