// Registry: the types of value, which come and go with whole plugins.
//
// A type's commands are the effects that the log and replicas get. So they keep their names, and
// neither they nor the type can go while anything may need them.

#include <algorithm>
#include <stdexcept>

#include <fmt/core.h>

#include "plugins/host/plugin.hpp"
#include "plugins/host/registry.hpp"

namespace cairn::plugins {
namespace {

const ValueType* type_named(std::span<const std::shared_ptr<const Plugin>> modules,
                            std::string_view name) {
  for (const auto& plugin : modules) {
    if (const ValueType* type = plugin->type_named(name)) return type;
  }
  return nullptr;
}

// Whether `next` can read all that `old` has saved or logged.
bool can_succeed(const ValueType& next, const ValueType& old) {
  const auto is_kept = [&](const cairn_class& code) {
    return !is_type_command(code) || view(code.type_name) != old.name ||
           std::ranges::any_of(next.plugin.classes(), [&](const cairn_class& other) {
             return other.kinds == code.kinds &&
                    view(other.default_name) == view(code.default_name);
           });
  };
  return next.plugin.name() == old.plugin.name() && next.code.version >= old.code.version &&
         std::ranges::all_of(old.plugin.classes(), is_kept);
}

}  // namespace

void Registry::update_types(Catalog& catalog) {
  catalog.remove_if([](const Registration& command) { return command.type != nullptr; });
  catalog.types_ = storage::builtin_types();
  for (const PluginPtr& plugin : catalog.modules_) {
    for (const ValueType& type : plugin->types()) {
      try {
        catalog.types_.add(&type);
      } catch (const std::invalid_argument& error) {
        throw protocol::CommandError(
            fmt::format("ERR plugin {}: {}", plugin->name(), error.what()));
      }
      if (type.census) continue;
      std::shared_ptr<Census>& census = censuses_[std::string(type.name)];
      type.census = census ? census : census = std::make_shared<Census>();
    }
    for (const cairn_class& code : plugin->classes()) {
      if (!is_type_command(code)) continue;
      if (catalog.find(view(code.default_name)) != nullptr) {
        throw protocol::CommandError(
            fmt::format("ERR the name {} is needed for a command of the type '{}', and is taken",
                        view(code.default_name), view(code.type_name)));
      }
      add_class(catalog, plugin, code, By::configuration);  // only its id is saved
    }
  }
}

void Registry::close_types(const Catalog& old, const Catalog& next) const {
  for (const PluginPtr& plugin : old.modules_) {
    for (const ValueType& type : plugin->types()) {
      const ValueType* successor = type_named(next.modules_, type.name);
      if (successor != nullptr && can_succeed(*successor, type)) continue;
      const auto refusal = [&](std::string_view cause) {
        return protocol::CommandError(fmt::format(
            "ERR plugin {} cannot {} its type '{}': {}", plugin->name(),
            successor != nullptr ? "lose a command or lower the version of" : "go without",
            type.name, cause));
      };
      if (!type.census->close())
        throw refusal("values of it exist. SCAN with TYPE finds their keys");
      const auto removal = type.census->last_removal();
      if (removal && *removal >= log_start())
        throw refusal("the log still has its commands. Run BGREWRITEAOF first");
    }
  }
}

void Registry::reopen_types() const {
  for (const PluginPtr& plugin : catalog_.get()->modules_) {
    for (const ValueType& type : plugin->types()) type.census->reopen();
  }
}

}  // namespace cairn::plugins
