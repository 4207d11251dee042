// Registry: making again what a ledger lists.

#include <algorithm>
#include <map>

#include <fmt/core.h>

#include "plugins/host/description_file.hpp"
#include "plugins/host/manifest.hpp"
#include "plugins/host/registry.hpp"
#include "plugins/host/signature.hpp"
#include "plugins/host/succession.hpp"

namespace cairn::plugins {
namespace {

std::optional<std::string_view> unless_empty(std::string_view text) {
  return text.empty() ? std::nullopt : std::optional(text);
}

std::shared_ptr<const Plugin> part_of_program(const Catalog& catalog, const std::string& name) {
  const Registration* own = catalog.find(name);
  if (own != nullptr && own->plugin->is_part_of_program()) return own->plugin;
  throw protocol::CommandError(
      fmt::format("ERR {:.128} is part of the primary's program, and not of this one", name));
}

}  // namespace

std::shared_ptr<Registration> Registry::bind_again(const Ledger::Entry& entry,
                                                   const PluginPtr& plugin) {
  const Ledger::Origin& from = *entry.origin;
  const Binding binding{Kind{from.kind}, entry.name, from.params, from.class_name,
                        std::chrono::milliseconds(from.expiry)};
  return bind(binding, plugin, *find_class(from.class_name, {plugin}).second);
}

void Registry::describe_again(Registration& registration, const Ledger::Origin& origin) const {
  registration.info = DescriptionFile(dir_, unless_empty(origin.info_file))
                          .entry(&Descriptions::info, registration.name);
  registration.docs = DescriptionFile(dir_, unless_empty(origin.docs_file))
                          .entry(&Descriptions::docs, registration.name);
}

std::vector<std::string> Registry::restore() {
  std::vector<std::string> problems;
  const auto attempt = [&](std::string_view what, const auto& step) {
    try {
      step();
    } catch (const protocol::CommandError& error) {
      problems.push_back(fmt::format("{} is not restored: {}", what, error.what()));
    }
  };
  change(By::configuration, [&](Catalog& catalog, Succession& /*succession*/) {
    std::map<Ledger::Source, PluginPtr> loaded;
    std::map<Ledger::Source, PluginPtr> of_commands;
    for (const PluginPtr& plugin : catalog.modules_) loaded[plugin->source()] = plugin;
    const auto load = [&](const Ledger::Source& source) {
      PluginPtr& plugin = loaded[source];
      if (plugin) return plugin;
      const auto opened = std::make_shared<Plugin>(source.path, dir_.read_code(source.path), log_);
      opened->start(source.args, configured_, nullptr, std::nullopt);
      return plugin = opened;
    };
    // A file that is loaded whole serves its other commands too, so that they share its state.
    const auto plugin_for = [&](const Ledger::Source& source) {
      PluginPtr& plugin = of_commands[source];
      if (plugin) return plugin;
      const std::string digest = sha256_hex(dir_.read(source.path));
      const auto whole = std::ranges::find(catalog.modules_, digest, &Plugin::digest);
      return plugin = whole != catalog.modules_.end() ? *whole : load(source);
    };

    for (const Ledger::Source& source : catalog.ledger_.modules)
      attempt("Plugin " + source.plugin, [&] { catalog.set_module(load(source)); });
    for (const auto& item : catalog.ledger_.entries) {
      const Ledger::Entry& entry = item.second;
      if (!entry.origin) continue;
      attempt("Command " + entry.name, [&] {
        const auto registration = bind_again(entry, plugin_for(entry.origin->source));
        catalog.add(registration, std::nullopt);
        attempt("The description of " + entry.name,
                [&] { describe_again(*registration, *entry.origin); });
      });
    }
  });
  return problems;
}

Registry::PluginPtr Registry::find_or_start(const Ledger::Source& source, const Catalog& old,
                                            Succession& succession) const {
  for (const PluginPtr& plugin : old.versions()) {
    if (plugin->digest() == digest_in(source) && plugin->args() == source.args) return plugin;
  }
  const auto try_file = [&](const std::string& path) -> PluginPtr {
    try {
      if (sha256_hex(dir_.read(path)) != digest_in(source)) return nullptr;
    } catch (const protocol::CommandError&) {
      return nullptr;  // some other file may be the one
    }
    const std::string image = dir_.read_code(path);
    if (sha256_hex(image) != digest_in(source)) return nullptr;  // it is being overwritten
    return start(old, succession, path, image, source.args);
  };
  if (PluginPtr plugin = try_file(std::string(path_in(source)))) return plugin;
  for (const std::string& path : dir_.own_libraries()) {
    if (PluginPtr plugin = try_file(path)) return plugin;
  }
  throw protocol::CommandError(
      fmt::format("ERR plugin-dir has no file of plugin {:.128} with the digest {:.64}",
                  source.plugin, digest_in(source)));
}

void Registry::follow(const Ledger& manifest) {
  change(By::client, [&](Catalog& catalog, Succession& succession) {
    const Catalog old = std::exchange(catalog, {});
    catalog.ledger_.next_id = std::max(old.ledger_.next_id, manifest.next_id);
    std::map<Ledger::Source, PluginPtr> found;
    const auto plugin_for = [&](const Ledger::Source& source) {
      PluginPtr& plugin = found[source];
      if (!plugin) plugin = find_or_start(source, old, succession);
      return plugin;
    };

    for (const Ledger::Source& source : manifest.modules) {
      catalog.set_module(plugin_for(source));
      catalog.ledger_.modules.push_back(plugin_for(source)->source());
    }
    for (const auto& [name, entry] : manifest.entries) {
      if (!entry.origin) continue;
      if (Kind{entry.origin->kind} >= Kind::type_read) {  // it comes with its plugin
        catalog.ledger_.entries[name] = {entry.name, entry.id};
        continue;
      }
      const bool is_file = !digest_in(entry.origin->source).empty();
      const PluginPtr plugin =
          is_file ? plugin_for(entry.origin->source) : part_of_program(old, name);
      const auto registration = bind_again(entry, plugin);
      try {
        describe_again(*registration, *entry.origin);
      } catch (const protocol::CommandError& error) {
        log_.write(Severity::warning,
                   fmt::format("{} has no description here: {}", entry.name, error.message()));
      }
      Ledger::Origin origin = *entry.origin;
      origin.source = plugin->source();
      catalog.ledger_.entries[name] = {entry.name, entry.id};
      catalog.add(registration, is_file ? std::optional(origin) : std::nullopt);
    }
  });
}

}  // namespace cairn::plugins
