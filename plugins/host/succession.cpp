#include "plugins/host/succession.hpp"

#include <algorithm>
#include <stdexcept>
#include <utility>

#include <fmt/core.h>

namespace cairn::plugins {
namespace {

constexpr std::chrono::seconds kWaitForCalls(5);

}  // namespace

Succession::~Succession() {
  for (const Pair& pair : handovers_) pair.old->entrance().unlock(storage::LockMode::exclusive);
}

void Succession::start(const std::shared_ptr<Plugin>& next,
                       const std::shared_ptr<const Plugin>& old, std::vector<std::string> args,
                       const SettingValues& configured) {
  std::optional<std::string> state;
  if (old && old->hands_over()) {
    const auto refusal = [&](std::string_view cause) {
      return protocol::CommandError(fmt::format("ERR cannot upgrade {}: {}", old->name(), cause));
    };
    if (has_closed(*old)) throw refusal("two of the files are versions of it");
    handovers_.reserve(handovers_.size() + 1);
    const auto deadline = std::chrono::steady_clock::now() + kWaitForCalls;
    if (!old->entrance().sleep_until(storage::LockMode::exclusive, deadline)) {
      throw refusal(fmt::format("its calls have not ended within {} s; see PROC RUNNING",
                                kWaitForCalls.count()));
    }
    handovers_.push_back({old, next});
    try {
      state = old->services().write_state();
    } catch (const std::runtime_error& error) {
      throw refusal(fmt::format("it cannot hand its state over: {}", error.what()));
    }
  }
  next->start(std::move(args), configured, old.get(), state);
}

bool Succession::has_closed(const Plugin& old) const {
  return std::ranges::any_of(handovers_, [&](const Pair& pair) { return pair.old.get() == &old; });
}

void Succession::finish(const Catalog& published) const {
  for (const Pair& pair : handovers_) {
    if (!published.uses(*pair.old)) pair.old->retire();
  }
}

}  // namespace cairn::plugins
