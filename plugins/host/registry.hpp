#pragma once

#include <chrono>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <set>
#include <string>
#include <string_view>
#include <vector>

#include "plugins/host/catalog.hpp"
#include "plugins/host/plugin_dir.hpp"
#include "plugins/host/services.hpp"
#include "plugins/host/value_type.hpp"
#include "protocol/words.hpp"
#include "txn/published.hpp"

namespace cairn::plugins {

class Succession;

// Loads plugins and gives their classes command names. Each change publishes a whole new Catalog,
// or throws CommandError and changes nothing.
//
//   registry.load_module("examples.so", {});
//   registry.catalog().get()->find("transfer");
//
// registry.cpp has what clients ask for. registry_restore.cpp makes again what a ledger lists: this
// server's own at start-up, or a primary's. registry_types.cpp keeps the types of value. Any thread
// may call it.
class Registry {
 public:
  struct Binding {
    Kind kind;
    std::string_view name;
    int params = Registration::kAnyParams;
    std::string_view class_name;
    std::chrono::milliseconds expiry = Registration::kKeepExpiry;
  };

  // What one REGISTERCS asks for.
  struct Order {
    std::vector<Binding> bindings;
    std::optional<std::string_view> info_file;
    std::optional<std::string_view> docs_file;
    protocol::Words sources;
  };

  // Whether a built-in command has a name.
  enum class BuiltIn : std::uint8_t {
    no,
    yes,
    yielding,  // but a release did not have it, so a plugin's procedure may
  };

  Registry(PluginDir plugin_dir, std::function<BuiltIn(std::string_view)> built_in, LogSink log);

  // At start-up, in this order. Only the clients' changes below are saved.
  void remember(Ledger ledger);
  std::string load_configured(std::string_view path, protocol::Words args);
  // Makes again what clients had registered, and returns why some of it could not be.
  std::vector<std::string> restore();

  // Is given the ledger's text before each change takes effect. A throw refuses the change.
  std::function<void(const std::string&)> save = [](const std::string&) {};

  // From when on a restart would replay the log's commands.
  std::function<Census::Clock::time_point()> log_start = Census::Clock::time_point::max;

  void register_classes(const Order& order);
  // Returns the plugin's name.
  std::string load_module(std::string_view path, protocol::Words args);
  // Loads the plugin's file again, with the same arguments, and moves all of its commands there.
  void upgrade_module(std::string_view name);
  void add_from_program(const cairn_class& code);

  void drop(std::string_view name);
  void unload_module(std::string_view name);

  // Makes the commands those of a primary's manifest, from files here that have the same digests.
  void follow(const Ledger& manifest);

  // Gives each loaded plugin's settings their values, and keeps those for plugins that load later.
  // A setting that cannot take its value stays as it is.
  void configure(const SettingValues& values);

  const txn::Published<Catalog>& catalog() const { return catalog_; }

 private:
  using PluginPtr = std::shared_ptr<const Plugin>;
  using Args = std::vector<std::string>;
  enum class By : bool { configuration, client };

  static std::pair<PluginPtr, const cairn_class*> find_class(std::string_view name,
                                                             const std::vector<PluginPtr>& sources);

  void change(By by, absl::FunctionRef<void(Catalog&, Succession&)> step);
  // Without `args`, it gets those of the version in use.
  PluginPtr start(const Catalog& catalog, Succession& succession, std::string_view path,
                  std::string_view image, std::optional<Args> args) const;
  std::vector<PluginPtr> open_sources(protocol::Words paths, const Catalog& catalog,
                                      Succession& succession) const;
  std::shared_ptr<Registration> bind(const Binding& binding, const PluginPtr& plugin,
                                     const cairn_class& code);
  void add_class(Catalog& catalog, const PluginPtr& plugin, const cairn_class& code, By by);
  std::string load_whole(std::string_view path, protocol::Words args, By by);
  void move_commands(Catalog& catalog, const PluginPtr& plugin);

  // registry_restore.cpp
  std::shared_ptr<Registration> bind_again(const Ledger::Entry& entry, const PluginPtr& plugin);
  void describe_again(Registration& registration, const Ledger::Origin& origin) const;
  PluginPtr find_or_start(const Ledger::Source& source, const Catalog& old,
                          Succession& succession) const;

  // registry_types.cpp
  void update_types(Catalog& catalog);
  // Throws unless each type that `next` lacks is out of use. None of its values can be made then.
  void close_types(const Catalog& old, const Catalog& next) const;
  void reopen_types() const;

  PluginDir dir_;
  std::function<BuiltIn(std::string_view)> built_in_;
  LogSink log_;
  std::mutex change_mutex_;  // held for a whole change, and for the next three
  SettingValues configured_;
  std::set<std::string> labels_;                             // see Registration::label
  std::map<std::string, std::shared_ptr<Census>> censuses_;  // by the type's name
  txn::Published<Catalog> catalog_;
};

}  // namespace cairn::plugins
