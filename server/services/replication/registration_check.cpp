#include "server/services/replication/registration_check.hpp"

#include <utility>

#include <fmt/core.h>

#include "plugins/host/manifest.hpp"
#include "plugins/host/registry.hpp"
#include "server/process/log.hpp"
#include "storage/store.hpp"

namespace cairn::server {
namespace {

constexpr std::chrono::milliseconds kLookInterval(100);
// A file that is missing may be deployed at any time, but looking for it reads all of plugin-dir.
constexpr std::chrono::seconds kSearchInterval(2);

}  // namespace

void RegistrationCheck::hear(std::string_view manifest) {
  const std::lock_guard lock(mutex_);
  theirs_ = std::make_shared<const std::string>(manifest);
  own_.reset();
  next_look_ = {};
}

void RegistrationCheck::tend() {
  const auto now = storage::coarse_now();
  if (now < next_look_) return;
  next_look_ = now + kLookInterval;

  std::unique_lock lock(mutex_);
  const auto theirs = theirs_;
  const bool tries_again = difference_ && !difference_->empty() && now >= next_try_ &&
                           server_.settings.get()->replica_follows_plugins;
  lock.unlock();
  const auto own = server_.catalog.get()->manifest();
  if (!theirs || (std::exchange(own_, own) == own && !tries_again)) return;
  const std::string found = compare(*theirs);
  next_try_ = storage::coarse_now() + kSearchInterval;

  lock.lock();
  if (theirs_ != theirs) return;  // forget() has been called
  const std::string before = std::exchange(difference_, found).value_or("");
  lock.unlock();
  if (found == before) return;
  found.empty() ? server_.log.notice("The custom commands are the primary's again")
                : server_.log.warning("The custom commands differ from the primary's: {}", found);
}

std::string RegistrationCheck::compare(std::string_view manifest) const try {
  const auto primary = plugins::Ledger::from_text(manifest);
  const auto difference = [&] {
    const auto own = plugins::Ledger::from_text(*server_.catalog.get()->manifest());
    return plugins::first_difference(own, primary).value_or("");
  };
  std::string found = difference();
  if (found.empty() || !server_.settings.get()->replica_follows_plugins) return found;
  try {
    server_.registry.follow(primary);
  } catch (const protocol::CommandError& error) {
    return fmt::format("{}; {}", found, error.message());
  }
  server_.log.notice("Took over the primary's custom commands, since {}", found);
  return difference();
} catch (const std::runtime_error& error) {
  return fmt::format("the primary's list cannot be read: {}", error.what());
}

std::optional<std::string> RegistrationCheck::difference() const {
  const std::lock_guard lock(mutex_);
  return difference_;
}

void RegistrationCheck::forget() {
  const std::lock_guard lock(mutex_);
  theirs_.reset();
  difference_.reset();
}

}  // namespace cairn::server
