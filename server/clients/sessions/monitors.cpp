#include "server/clients/sessions/monitors.hpp"

#include <fmt/core.h>

#include "server/clients/sessions/session.hpp"
#include "server/table/gate.hpp"
#include "server/table/redaction.hpp"

namespace cairn::server {

void Monitors::add(Session& session) {
  const std::lock_guard lock(mutex_);
  std::erase_if(sessions_,
                [&](const auto& weak) { return weak.expired() || weak.lock().get() == &session; });
  session.role = Session::Role::monitor;
  sessions_.push_back(session.weak_from_this());
  gate_.set(Gate::kMonitored);
}

void Monitors::show(storage::Db db, std::string_view source, protocol::Words request,
                    DeliveryOptions delivery) {
  constexpr std::int64_t kPerSecond = 1'000'000;
  const std::int64_t now =
      std::chrono::system_clock::now().time_since_epoch() / std::chrono::microseconds(1);
  std::string line =
      fmt::format("+{}.{:06} [{} {}]", now / kPerSecond, now % kPerSecond, db, source);
  for (const std::string_view word : Redaction::of(request, commands_))
    line += ' ' + protocol::quote(word);
  line += "\r\n";

  const std::lock_guard lock(mutex_);
  std::erase_if(sessions_, [&](const auto& weak) {
    const auto session = weak.lock();
    if (!session || session->role != Session::Role::monitor) return true;
    session->deliver(line, delivery);
    return false;
  });
  if (sessions_.empty()) gate_.lift(Gate::kMonitored);
}

}  // namespace cairn::server
