#include "plugins/host/catalog.hpp"

#include <algorithm>
#include <utility>

#include <fmt/core.h>

#include "plugins/host/plugin.hpp"
#include "protocol/words.hpp"

namespace cairn::plugins {

std::string_view name_of(Kind kind) {
  switch (kind) {
    case Kind::transaction:
      return "TXN";
    case Kind::procedure:
      return "PROC";
    case Kind::read:
      return "READ";
    case Kind::read_modify_write:
      return "RMW";
  }
  return {};
}

std::uint64_t SharedCounter::total() const {
  std::uint64_t sum = 0;
  for (const Stripe& stripe : stripes_) sum += stripe.count.load(std::memory_order_relaxed);
  return sum;
}

void Registration::check_count(std::size_t args) const {
  const bool fits =
      params == kAnyParams ? args > 0 || !is_string_command() : std::cmp_equal(args, params);
  if (!fits) throw protocol::wrong_arity(protocol::to_lower(name));
}

protocol::CommandError no_such_procedure(std::string_view name) {
  return protocol::CommandError{fmt::format("ERR no custom command is named '{:.128}'", name)};
}

const Registration* Catalog::find(std::int64_t id) const {
  const auto found = std::ranges::lower_bound(commands_, id, {}, &Registration::id);
  return found != commands_.end() && (*found)->id == id ? found->get() : nullptr;
}

std::vector<std::shared_ptr<const Plugin>> Catalog::plugins() const {
  std::vector<std::shared_ptr<const Plugin>> newest;
  for (const auto& plugin : plugins_in_use()) {
    if (plugin->is_part_of_program()) continue;
    std::erase_if(newest, [&](const auto& older) { return older->name() == plugin->name(); });
    newest.push_back(plugin);
  }
  return newest;
}

std::vector<std::shared_ptr<const Plugin>> Catalog::plugins_in_use() const {
  auto plugins = modules_;
  for (const Entry& entry : commands_) plugins.push_back(entry->plugin);
  std::ranges::sort(
      plugins, {}, [](const auto& plugin) { return std::pair(plugin->loaded_at(), plugin.get()); });
  plugins.erase(std::ranges::unique(plugins).begin(), plugins.end());
  return plugins;
}

void Catalog::add(std::shared_ptr<Registration> registration,
                  std::optional<Ledger::Origin> origin) {
  const Registration* replaced = find(registration->name);
  registration->id = ledger_.enter(registration->name, std::move(origin));
  const auto place = std::ranges::lower_bound(commands_, registration->id, {}, &Registration::id);
  by_name_.set(registration->name, registration.get());
  if (replaced != nullptr) {
    *place = std::move(registration);
  } else {
    commands_.insert(place, std::move(registration));
  }
}

void Catalog::remove_if(absl::FunctionRef<bool(const Registration&)> unwanted) {
  std::erase_if(commands_, [&](const Entry& entry) { return unwanted(*entry); });
  by_name_ = {};
  for (const Entry& entry : commands_) by_name_.set(entry->name, entry.get());
}

}  // namespace cairn::plugins
