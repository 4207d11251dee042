#include "plugins/host/catalog.hpp"

#include <algorithm>
#include <utility>

#include <fmt/core.h>

#include "plugins/host/manifest.hpp"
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
    case Kind::type_read:
      return "TYPE-READ";
    case Kind::type_write:
      return "TYPE-WRITE";
  }
  return {};
}

Ledger::Origin Registration::origin() const {
  return {plugin->source(), std::string(view(code->class_name)), static_cast<std::uint8_t>(kind),
          params, expiry.count()};
}

void Registration::check_count(std::size_t args) const {
  const bool fits =
      params == kAnyParams ? args > 0 || !starts_with_key() : std::cmp_equal(args, params);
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
  for (const auto& plugin : versions()) {
    std::erase_if(newest, [&](const auto& older) { return older->name() == plugin->name(); });
    newest.push_back(plugin);
  }
  return newest;
}

std::vector<std::shared_ptr<const Plugin>> Catalog::versions() const {
  auto plugins = modules_;
  for (const Entry& entry : commands_) {
    if (!entry->plugin->is_part_of_program()) plugins.push_back(entry->plugin);
  }
  std::ranges::sort(
      plugins, {}, [](const auto& plugin) { return std::pair(plugin->loaded_at(), plugin.get()); });
  plugins.erase(std::ranges::unique(plugins).begin(), plugins.end());
  return plugins;
}

std::shared_ptr<const Plugin> Catalog::plugin_named(std::string_view name) const {
  std::shared_ptr<const Plugin> newest;
  for (const auto& plugin : versions()) {
    if (plugin->name() == name) newest = plugin;
  }
  return newest;
}

bool Catalog::uses(const Plugin& plugin) const {
  return std::ranges::any_of(versions(), [&](const auto& each) { return each.get() == &plugin; });
}

void Catalog::for_each_setting(absl::FunctionRef<void(const std::string&, Variable&)> visit) const {
  for (const auto& plugin : versions()) {
    for (const auto& variable : plugin->services().variables()) {
      if (variable->is_setting()) visit(plugin->services().full_name(*variable), *variable);
    }
  }
}

void Catalog::set_module(const std::shared_ptr<const Plugin>& plugin) {
  std::erase_if(modules_, [&](const auto& old) { return old->name() == plugin->name(); });
  modules_.push_back(plugin);
}

void Catalog::write_manifest() {
  const auto source_of = [](const Plugin& plugin) {
    return Ledger::Source{plugin.name(), to_manifest_path(plugin.digest(), plugin.path()),
                          plugin.args()};
  };
  Ledger listed{.next_id = ledger_.next_id};
  for (const auto& plugin : modules_) listed.modules.push_back(source_of(*plugin));
  for (const Entry& command : commands_) {
    Ledger::Origin origin = command->origin();
    origin.source = source_of(*command->plugin);
    if (const auto& saved = ledger_.entries.at(*command->label).origin) {
      origin.info_file = saved->info_file;
      origin.docs_file = saved->docs_file;
    }
    listed.entries[*command->label] = {command->name, command->id, std::move(origin)};
  }
  manifest_ = std::make_shared<const std::string>(listed.to_text());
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
