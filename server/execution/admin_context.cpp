#include "server/execution/admin_context.hpp"

#include <utility>

#include "server/execution/executor.hpp"

namespace cairn::server {

bool AdminContext::is_nested() const {
  return executor.request.is_nested();
}

void AdminContext::after_commit(std::function<void()> step) {
  if (is_replayed()) return;
  txn::Transaction& txn = executor.transaction;
  txn.on_commit([&txn, name = command.name, step = std::move(step)] {
    txn.follow_ups().add_step({name, step});
  });
}

bool AdminContext::block(const Wait& wait) {
  return !has_failed() && executor.blocking.block(command, wait);
}

std::optional<std::string_view> AdminContext::waking_key() const {
  return executor.blocking.waking_key();
}

bool AdminContext::is_replayed() const {
  return executor.request.is_replayed;
}

bool AdminContext::exports_effects() const {
  return wants_effects() && executor.transaction.workspace() == nullptr;
}

bool AdminContext::is_in_script() const {
  return executor.request.in_script;
}

bool AdminContext::is_in_procedure() const {
  return executor.request.in_procedure;
}

bool AdminContext::may_read_any_key() const {
  return executor.permissions.may_read_any_key(command, request);
}

const plugins::Catalog& AdminContext::catalog() const {
  return executor.router.catalog();
}

std::size_t AdminContext::thread() const {
  return executor.procedures.thread();
}

void AdminContext::leave_event_loop() {
  if (executor.transaction.scheduler().leave_event_loop()) return;
  if (!is_nested()) throw txn::Park{};
}

}  // namespace cairn::server
