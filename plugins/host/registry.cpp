#include "plugins/host/registry.hpp"

#include <algorithm>
#include <utility>

#include <fmt/core.h>

#include "plugins/host/plugin.hpp"
#include "protocol/error.hpp"

namespace cairn::plugins {
namespace {

using protocol::CommandError;

// Each change copies the catalog, which should stay a matter of milliseconds.
constexpr std::size_t kMaxCommands = 10'000;

struct Located {
  std::shared_ptr<const Plugin> plugin;
  const cairn_class* code = nullptr;
};

Located find_class(std::string_view name,
                   const std::vector<std::shared_ptr<const Plugin>>& sources) {
  Located found;
  for (const auto& plugin : sources) {
    for (const cairn_class& code : plugin->classes()) {
      if (view(code.class_name) != name || found.plugin == plugin) continue;
      if (found.plugin) {
        throw CommandError(fmt::format("ERR class '{}' is in both '{}' and '{}'", name,
                                       found.plugin->path(), plugin->path()));
      }
      found = {plugin, &code};
    }
  }
  if (found.plugin) return found;
  const std::string place = sources.size() == 1 ? "'" + sources[0]->path() + "'" : "any source";
  throw CommandError(fmt::format("ERR class '{:.128}' is not in {}", name, place));
}

// A class that can both read and update is at its most useful as RMW.
Kind default_kind(const cairn_class& code) {
  for (const Kind kind : {Kind::transaction, Kind::procedure, Kind::read_modify_write}) {
    if ((code.kinds & static_cast<std::uint32_t>(kind)) != 0) return kind;
  }
  return Kind::read;
}

// A JSON file of descriptions, if the order names one.
class DescriptionFile {
 public:
  DescriptionFile(const PluginDir& dir, std::optional<std::string_view> path)
      : path_(path), json_(path ? dir.read(*path) : "") {}

  template <class Entry>
  std::optional<Entry> entry(std::optional<Entry> (Descriptions::*read)(std::string_view) const,
                             std::string_view command) {
    if (!path_) return std::nullopt;
    try {
      if (!parsed_) parsed_.emplace(json_);
      return (*parsed_.*read)(command);
    } catch (const std::runtime_error& error) {
      throw CommandError(fmt::format("ERR cannot use '{}': {}", *path_, error.what()));
    }
  }

 private:
  std::optional<std::string_view> path_;
  std::string json_;
  std::optional<Descriptions> parsed_;
};

Ledger::Source source_of(const Plugin& plugin) {
  return {plugin.name(), plugin.path(), plugin.args()};
}

Ledger::Origin origin_of(const Registration& made) {
  return {source_of(*made.plugin), std::string(view(made.code->class_name)),
          static_cast<std::uint8_t>(made.kind), made.params, made.expiry.count()};
}

std::optional<std::string_view> unless_empty(std::string_view text) {
  return text.empty() ? std::nullopt : std::optional(text);
}

void check_size(std::size_t commands) {
  if (commands <= kMaxCommands) return;
  throw CommandError(fmt::format("ERR the limit is {} custom commands", kMaxCommands));
}

}  // namespace

Registry::Registry(PluginDir plugin_dir, std::function<bool(std::string_view)> is_built_in)
    : dir_(std::move(plugin_dir)), is_built_in_(std::move(is_built_in)) {}

void Registry::register_classes(const Order& order) {
  check_size(order.bindings.size());
  DescriptionFile info(dir_, order.info_file);
  DescriptionFile docs(dir_, order.docs_file);
  change([&](Catalog& catalog) {
    const std::vector<PluginPtr> sources = open_sources(order.sources, catalog);
    for (const Binding& binding : order.bindings) {
      const auto [plugin, code] = find_class(binding.class_name, sources);
      auto registration = bind(binding, plugin, *code);
      registration->info = info.entry(&Descriptions::info, binding.name);
      registration->docs = docs.entry(&Descriptions::docs, binding.name);
      Ledger::Origin origin = origin_of(*registration);
      origin.info_file = order.info_file.value_or("");
      origin.docs_file = order.docs_file.value_or("");
      catalog.add(std::move(registration), std::move(origin));
    }
    check_size(catalog.commands().size());
  });
}

void Registry::change(absl::FunctionRef<void(Catalog&)> step) {
  catalog_.update([&](Catalog& catalog) {
    step(catalog);
    save(catalog.ledger_.to_text());
  });
}

void Registry::remember(Ledger ledger) {
  catalog_.update([&](Catalog& catalog) { catalog.ledger_ = std::move(ledger); });
}

std::string Registry::load_configured(std::string_view path, protocol::Words args) {
  const auto plugin = std::make_shared<const Plugin>(path, dir_.read_code(path), args);
  catalog_.update([&](Catalog& catalog) { add_whole(catalog, plugin, By::configuration); });
  return plugin->name();
}

std::vector<std::string> Registry::restore() {
  std::vector<std::string> problems;
  const auto attempt = [&](std::string_view what, const auto& step) {
    try {
      step();
    } catch (const CommandError& error) {
      problems.push_back(fmt::format("{} is not restored: {}", what, error.what()));
    }
  };
  catalog_.update([&](Catalog& catalog) {
    std::map<Ledger::Source, PluginPtr> loaded;
    for (const PluginPtr& plugin : catalog.modules_) loaded[source_of(*plugin)] = plugin;
    const auto load = [&](const Ledger::Source& source) {
      const std::vector<std::string_view> args(source.args.begin(), source.args.end());
      PluginPtr& plugin = loaded[source];
      if (!plugin)
        plugin = std::make_shared<const Plugin>(source.path, dir_.read_code(source.path), args);
      return plugin;
    };
    for (const Ledger::Source& source : catalog.ledger_.modules) {
      attempt("Plugin " + source.plugin, [&] { catalog.modules_.push_back(load(source)); });
    }
    for (const auto& item : catalog.ledger_.entries) {
      const Ledger::Entry& entry = item.second;
      if (!entry.origin) continue;
      attempt("Command " + entry.name, [&] {
        const Ledger::Origin& from = *entry.origin;
        const auto [plugin, code] = find_class(from.class_name, {load(from.source)});
        const Binding binding{Kind{from.kind}, entry.name, from.params, from.class_name,
                              std::chrono::milliseconds(from.expiry)};
        const auto registration = bind(binding, plugin, *code);
        catalog.add(registration, std::nullopt);
        attempt("The description of " + entry.name, [&] {
          registration->info = DescriptionFile(dir_, unless_empty(from.info_file))
                                   .entry(&Descriptions::info, entry.name);
          registration->docs = DescriptionFile(dir_, unless_empty(from.docs_file))
                                   .entry(&Descriptions::docs, entry.name);
        });
      });
    }
  });
  return problems;
}

std::string Registry::load_module(std::string_view path, protocol::Words args) {
  const auto plugin = std::make_shared<const Plugin>(path, dir_.read_code(path), args);
  change([&](Catalog& catalog) {
    add_whole(catalog, plugin, By::client);
    std::erase_if(catalog.ledger_.modules,
                  [&](const auto& old) { return old.plugin == plugin->name(); });
    catalog.ledger_.modules.push_back(source_of(*plugin));
  });
  return plugin->name();
}

void Registry::add_from_program(const cairn_class& code) {
  const auto plugin = std::make_shared<const Plugin>(code);
  catalog_.update([&](Catalog& catalog) { add_whole(catalog, plugin, By::configuration); });
}

void Registry::drop(std::string_view name) {
  change([&](Catalog& catalog) {
    if (catalog.ledger_.entries.erase(protocol::to_lower(name)) == 0) throw no_such_procedure(name);
    const Registration* registration = catalog.find(name);
    catalog.remove_if([&](const Registration& each) { return &each == registration; });
  });
}

void Registry::unload_module(std::string_view name) {
  const auto is_named = [&](const PluginPtr& plugin) {
    return !plugin->is_part_of_program() && protocol::equals_ignoring_case(plugin->name(), name);
  };
  const auto is_its = [&](const Ledger::Source& source) {
    return protocol::equals_ignoring_case(source.plugin, name);
  };
  change([&](Catalog& catalog) {
    std::size_t found = std::erase_if(catalog.modules_, is_named);
    found += std::erase_if(catalog.ledger_.modules, is_its);
    found += std::erase_if(catalog.ledger_.entries, [&](const auto& item) {
      if (const Registration* live = catalog.find(item.first)) return is_named(live->plugin);
      return item.second.origin && is_its(item.second.origin->source);
    });
    if (found == 0) throw CommandError("ERR Error unloading module: no such module with that name");
    catalog.remove_if([&](const Registration& each) { return is_named(each.plugin); });
  });
}

// A file that is loaded already is used again, so that its classes share their static state.
std::vector<Registry::PluginPtr> Registry::open_sources(protocol::Words paths,
                                                        const Catalog& catalog) const {
  std::vector<PluginPtr> loaded = catalog.plugins_in_use();
  std::vector<PluginPtr> sources;
  for (const std::string_view path : paths) {
    for (const std::string& file : dir_.libraries(path)) {
      const std::string image = dir_.read_code(file);
      const auto same = std::ranges::find_if(loaded.rbegin(), loaded.rend(), [&](const auto& old) {
        return old->was_loaded_from(image);
      });
      const PluginPtr plugin =
          same != loaded.rend()
              ? *same
              : loaded.emplace_back(std::make_shared<const Plugin>(file, image, protocol::Words()));
      if (std::ranges::count(sources, plugin) == 0) sources.push_back(plugin);
    }
  }
  return sources;
}

std::shared_ptr<Registration> Registry::bind(const Binding& binding, const PluginPtr& plugin,
                                             const cairn_class& code) const {
  const auto refusal = [&](std::string_view cause) {
    return CommandError(fmt::format("ERR cannot register '{:.128}': {}", binding.name, cause));
  };
  if (!is_valid_name(binding.name)) throw refusal(fmt::format("a name is {}", kNameRule));
  if (is_built_in_(binding.name)) throw refusal("it is a built-in command");
  if ((code.kinds & static_cast<std::uint32_t>(binding.kind)) == 0) {
    throw refusal(fmt::format("class '{}' is of kind {}, not {}", view(code.class_name),
                              name_of(default_kind(code)), name_of(binding.kind)));
  }

  auto registration = std::make_shared<Registration>();
  registration->name = binding.name;
  registration->kind = binding.kind;
  registration->params = binding.params;
  registration->expiry = binding.expiry;
  registration->plugin = plugin;
  registration->code = &code;
  if (binding.params < Registration::kAnyParams) throw refusal("its count must be -1 or more");
  if (binding.params == 0 && registration->is_string_command()) {
    throw refusal("READ and RMW commands need an argument for their key");
  }
  return registration;
}

void Registry::add_whole(Catalog& catalog, const PluginPtr& plugin, By by) const {
  check_size(plugin->classes().size());
  for (const cairn_class& code : plugin->classes()) {
    const Binding binding{default_kind(code), view(code.default_name), code.default_params};
    const auto made = bind(binding, plugin, code);
    catalog.add(made, by == By::client ? std::optional(origin_of(*made)) : std::nullopt);
  }
  if (!plugin->is_part_of_program()) {
    std::erase_if(catalog.modules_, [&](const auto& old) { return old->name() == plugin->name(); });
    catalog.modules_.push_back(plugin);
  }
  check_size(catalog.commands().size());
}

}  // namespace cairn::plugins
