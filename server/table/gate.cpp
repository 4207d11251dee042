#include "server/table/gate.hpp"

#include <bit>
#include <utility>

#include "txn/scheduler.hpp"

namespace cairn::server {

Gate::Gate() {
  const auto say = [&](Conditions condition, const char* error) {
    errors_.at(std::countr_zero(condition)) = error;
  };
  say(kOutOfMemory, "OOM command not allowed when used memory > 'maxmemory'.");
  say(kScriptOnlyReads, "ERR Write commands are not allowed from read-only scripts.");
  say(kReplicaOrMonitor, "ERR Replica can't interact with the keyspace");
}

void Gate::set(Conditions condition, std::string error) {
  const std::lock_guard lock(mutex_);
  errors_.at(std::countr_zero(condition)) = std::move(error);
  conditions_ |= condition;
}

void Gate::lift(Conditions condition) {
  std::unique_lock lock(mutex_);
  if ((conditions_.fetch_and(~condition) & condition) == 0) return;
  const auto woken = std::exchange(parked_, {});
  lock.unlock();
  for (const auto& wake : woken) wake();
}

protocol::Failure Gate::check(Conditions met) const {
  if ((met & kRefusing) != 0) return protocol::CommandError(error(met));
  if (met != 0) throw txn::Park{.reason = txn::Park::For::server, .conditions = met};
  return std::nullopt;
}

std::string Gate::error(Conditions met) const {
  const std::lock_guard lock(mutex_);
  return errors_.at(std::countr_zero(met));
}

void Gate::park(Conditions met, std::function<void()> wake) {
  {
    const std::lock_guard lock(mutex_);
    if (has(met)) return parked_.push_back(std::move(wake));
  }
  wake();
}

}  // namespace cairn::server
