// Registry: the changes that clients and the configuration ask for.

#include "plugins/host/registry.hpp"

#include <algorithm>
#include <utility>

#include <absl/cleanup/cleanup.h>
#include <fmt/core.h>

#include "plugins/host/description_file.hpp"
#include "plugins/host/plugin.hpp"
#include "plugins/host/signature.hpp"
#include "plugins/host/succession.hpp"
#include "protocol/error.hpp"

namespace cairn::plugins {
namespace {

using protocol::CommandError;

// Each change copies the catalog, which should stay a matter of milliseconds.
constexpr std::size_t kMaxCommands = 10'000;

// A class that can both read and update is at its most useful as RMW.
Kind default_kind(const cairn_class& code) {
  if (is_type_command(code)) return static_cast<Kind>(code.kinds);
  for (const Kind kind : {Kind::transaction, Kind::procedure, Kind::read_modify_write}) {
    if ((code.kinds & static_cast<std::uint32_t>(kind)) != 0) return kind;
  }
  return Kind::read;
}

const cairn_class* class_named(const Plugin& plugin, std::string_view name) {
  for (const cairn_class& code : plugin.classes()) {
    if (view(code.class_name) == name) return &code;
  }
  return nullptr;
}

void check_size(std::size_t commands) {
  if (commands <= kMaxCommands) return;
  throw CommandError(fmt::format("ERR the limit is {} custom commands", kMaxCommands));
}

}  // namespace

Registry::Registry(PluginDir plugin_dir, std::function<BuiltIn(std::string_view)> built_in,
                   LogSink log)
    : dir_(std::move(plugin_dir)), built_in_(std::move(built_in)), log_(std::move(log)) {
  remember({});
}

std::pair<Registry::PluginPtr, const cairn_class*> Registry::find_class(
    std::string_view name, const std::vector<PluginPtr>& sources) {
  PluginPtr found;
  for (const PluginPtr& plugin : sources) {
    if (class_named(*plugin, name) == nullptr) continue;
    if (found) {
      throw CommandError(fmt::format("ERR class '{}' is in both '{}' and '{}'", name, found->path(),
                                     plugin->path()));
    }
    found = plugin;
  }
  if (found) return {found, class_named(*found, name)};
  const std::string place = sources.size() == 1 ? "'" + sources[0]->path() + "'" : "any source";
  throw CommandError(fmt::format("ERR class '{:.128}' is not in {}", name, place));
}

void Registry::register_classes(const Order& order) {
  check_size(order.bindings.size());
  DescriptionFile info(dir_, order.info_file);
  DescriptionFile docs(dir_, order.docs_file);
  change(By::client, [&](Catalog& catalog, Succession& succession) {
    const std::vector<PluginPtr> sources = open_sources(order.sources, catalog, succession);
    for (const Binding& binding : order.bindings) {
      const auto [plugin, code] = find_class(binding.class_name, sources);
      auto registration = bind(binding, plugin, *code);
      registration->info = info.entry(&Descriptions::info, binding.name);
      registration->docs = docs.entry(&Descriptions::docs, binding.name);
      Ledger::Origin origin = registration->origin();
      origin.info_file = order.info_file.value_or("");
      origin.docs_file = order.docs_file.value_or("");
      catalog.add(std::move(registration), std::move(origin));
    }
  });
}

void Registry::change(By by, absl::FunctionRef<void(Catalog&, Succession&)> step) {
  const std::lock_guard lock(change_mutex_);
  Succession succession;
  const absl::Cleanup reopen = [this] { reopen_types(); };
  catalog_.update([&](Catalog& catalog) {
    step(catalog, succession);
    // A state has one owner, so no command may stay with a version that has handed it over.
    for (const Succession::Pair& pair : succession.handovers()) {
      if (catalog.uses(*pair.next)) move_commands(catalog, pair.next);
    }
    update_types(catalog);
    close_types(*catalog_.get(), catalog);
    check_size(catalog.commands().size());
    catalog.write_manifest();
    if (by == By::client) save(catalog.ledger_.to_text());
  });
  succession.finish(*catalog_.get());
}

void Registry::remember(Ledger ledger) {
  change(By::configuration,
         [&](Catalog& catalog, Succession&) { catalog.ledger_ = std::move(ledger); });
}

void Registry::configure(const SettingValues& values) {
  const std::lock_guard lock(change_mutex_);
  configured_ = values;
  catalog_.get()->for_each_setting([&](const std::string& name, Variable& setting) {
    const auto given = values.find(name);
    const std::string& value = given != values.end() ? given->second : setting.initial;
    if (!setting.fault_in(value)) setting.assign(value);
  });
}

Registry::PluginPtr Registry::start(const Catalog& catalog, Succession& succession,
                                    std::string_view path, std::string_view image,
                                    std::optional<Args> args) const {
  const auto plugin = std::make_shared<Plugin>(path, image, log_);
  const PluginPtr old = catalog.plugin_named(plugin->name());
  if (!args) args = old ? old->args() : Args();
  succession.start(plugin, old, std::move(*args), configured_);
  return plugin;
}

std::string Registry::load_configured(std::string_view path, protocol::Words args) {
  return load_whole(path, args, By::configuration);
}

std::string Registry::load_module(std::string_view path, protocol::Words args) {
  return load_whole(path, args, By::client);
}

std::string Registry::load_whole(std::string_view path, protocol::Words args, By by) {
  const std::string image = dir_.read_code(path);
  PluginPtr plugin;
  change(by, [&](Catalog& catalog, Succession& succession) {
    plugin = start(catalog, succession, path, image, Args(args.begin(), args.end()));
    check_size(plugin->classes().size());
    for (const cairn_class& code : plugin->classes()) {
      if (!is_type_command(code)) add_class(catalog, plugin, code, by);
    }
    catalog.set_module(plugin);
    if (by != By::client) return;
    std::erase_if(catalog.ledger_.modules,
                  [&](const auto& old) { return old.plugin == plugin->name(); });
    catalog.ledger_.modules.push_back(plugin->source());
  });
  return plugin->name();
}

void Registry::upgrade_module(std::string_view name) {
  change(By::client, [&](Catalog& catalog, Succession& succession) {
    PluginPtr old;
    for (const PluginPtr& each : catalog.versions()) {
      if (protocol::equals_ignoring_case(each->name(), name)) old = each;
    }
    if (!old) throw CommandError(fmt::format("ERR no plugin is named '{:.128}'", name));
    const PluginPtr plugin =
        start(catalog, succession, old->path(), dir_.read_code(old->path()), old->args());
    if (plugin->name() != old->name()) {
      throw CommandError(fmt::format("ERR cannot upgrade {}: '{}' now holds the plugin {}",
                                     old->name(), old->path(), plugin->name()));
    }
    const auto whole = std::ranges::find(catalog.modules_, old->name(), &Plugin::name);
    if (whole != catalog.modules_.end()) {
      const bool is_saved =
          std::ranges::count(catalog.ledger_.modules, old->name(), &Ledger::Source::plugin) != 0;
      for (const cairn_class& code : plugin->classes()) {
        if (!is_type_command(code) && class_named(**whole, view(code.class_name)) == nullptr)
          add_class(catalog, plugin, code, is_saved ? By::client : By::configuration);
      }
    }
    move_commands(catalog, plugin);
  });
}

// Gives `plugin` all that the other versions of it have.
void Registry::move_commands(Catalog& catalog, const PluginPtr& plugin) {
  const std::vector<Catalog::Entry> commands = catalog.commands();
  for (const Catalog::Entry& old : commands) {
    const Plugin& owner = *old->plugin;
    if (old->type != nullptr) continue;  // see update_types()
    if (&owner == plugin.get() || owner.is_part_of_program() || owner.name() != plugin->name())
      continue;
    const cairn_class* code = class_named(*plugin, view(old->code->class_name));
    if (code == nullptr) {
      throw CommandError(
          fmt::format("ERR cannot upgrade {}: the new version lacks the class '{}' of {}. PROC "
                      "DROP removes that",
                      plugin->name(), view(old->code->class_name), old->name));
    }
    const bool has_own_count = old->params != old->code->default_params;
    const Binding binding{old->kind, old->name, has_own_count ? old->params : code->default_params,
                          view(code->class_name), old->expiry};
    const auto moved = bind(binding, plugin, *code);
    moved->info = old->info;
    moved->docs = old->docs;
    std::optional<Ledger::Origin> origin = catalog.ledger_.entries.at(*old->label).origin;
    if (origin) {
      origin->source = plugin->source();
      origin->params = binding.params;
    }
    catalog.add(moved, std::move(origin));
  }
  if (std::ranges::count(catalog.modules_, plugin->name(), &Plugin::name) != 0)
    catalog.set_module(plugin);
  for (Ledger::Source& source : catalog.ledger_.modules) {
    if (source.plugin == plugin->name()) source = plugin->source();
  }
}

void Registry::add_from_program(const cairn_class& code) {
  const auto plugin = std::make_shared<const Plugin>(code, log_);
  change(By::configuration, [&](Catalog& catalog, Succession&) {
    add_class(catalog, plugin, plugin->classes().front(), By::configuration);
  });
}

void Registry::drop(std::string_view name) {
  change(By::client, [&](Catalog& catalog, Succession&) {
    if (catalog.ledger_.entries.erase(protocol::to_lower(name)) == 0) throw no_such_procedure(name);
    const Registration* registration = catalog.find(name);
    if (registration != nullptr && registration->type != nullptr)
      throw CommandError(
          fmt::format("ERR {} belongs to a type, and goes only with its plugin", name));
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
  change(By::client, [&](Catalog& catalog, Succession&) {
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
                                                        const Catalog& catalog,
                                                        Succession& succession) const {
  std::vector<PluginPtr> loaded = catalog.versions();
  std::vector<PluginPtr> sources;
  for (const std::string_view path : paths) {
    for (const std::string& file : dir_.libraries(path)) {
      const std::string image = dir_.read_code(file);
      const auto same =
          std::ranges::find(loaded.rbegin(), loaded.rend(), sha256_hex(image), &Plugin::digest);
      const PluginPtr plugin =
          same != loaded.rend()
              ? *same
              : loaded.emplace_back(start(catalog, succession, file, image, std::nullopt));
      if (std::ranges::count(sources, plugin) == 0) sources.push_back(plugin);
    }
  }
  return sources;
}

std::shared_ptr<Registration> Registry::bind(const Binding& binding, const PluginPtr& plugin,
                                             const cairn_class& code) {
  const auto refusal = [&](std::string_view cause) {
    return CommandError(fmt::format("ERR cannot register '{:.128}': {}", binding.name, cause));
  };
  if (!is_valid_name(binding.name)) throw refusal(fmt::format("a name is {}", kNameRule));
  const BuiltIn built_in = built_in_(binding.name);
  // In the log, the name of a type's command must mean one thing.
  if (built_in == BuiltIn::yes || (built_in == BuiltIn::yielding && is_type_command(code)))
    throw refusal("it is a built-in command");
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
  if (is_type_command(code)) {
    if (binding.params == 0) throw refusal("a type's command needs an argument for its key");
    registration->type = plugin->type_named(view(code.type_name));
    // The dot makes it an event of the class for modules.
    const bool has_dot = binding.name.find('.') != std::string_view::npos;
    registration->event =
        protocol::to_lower(has_dot ? std::string(binding.name)
                                   : fmt::format("{}.{}", view(code.type_name), binding.name));
  }
  if (built_in == BuiltIn::yielding) {
    log_.write(Severity::warning,
               fmt::format("{} of plugin {} hides the built-in command of that name", binding.name,
                           plugin->name()));
  }
  registration->label = &*labels_.insert(protocol::to_lower(binding.name)).first;
  return registration;
}

void Registry::add_class(Catalog& catalog, const PluginPtr& plugin, const cairn_class& code,
                         By by) {
  const Binding binding{default_kind(code), view(code.default_name), code.default_params};
  const auto made = bind(binding, plugin, code);
  catalog.add(made, by == By::client ? std::optional(made->origin()) : std::nullopt);
}

}  // namespace cairn::plugins
