#pragma once

#include <chrono>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "plugins/host/catalog.hpp"
#include "plugins/host/plugin_dir.hpp"
#include "protocol/words.hpp"
#include "txn/published.hpp"

namespace cairn::plugins {

// Loads plugins and gives their classes command names. Each change publishes a whole new Catalog,
// or throws CommandError and changes nothing.
//
//   registry.load_module("examples.so", {});
//   registry.catalog().get()->find("transfer");
//
// Any thread may call it.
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

  Registry(PluginDir plugin_dir, std::function<bool(std::string_view)> is_built_in);

  // At start-up, in this order. Only the clients' changes below are saved.
  void remember(Ledger ledger);
  std::string load_configured(std::string_view path, protocol::Words args);
  // Makes again what clients had registered, and returns why some of it could not be.
  std::vector<std::string> restore();

  // Is given the ledger's text before each change takes effect. A throw refuses the change.
  std::function<void(const std::string&)> save = [](const std::string&) {};

  void register_classes(const Order& order);
  // Returns the plugin's name.
  std::string load_module(std::string_view path, protocol::Words args);
  void add_from_program(const cairn_class& code);

  void drop(std::string_view name);
  void unload_module(std::string_view name);

  const txn::Published<Catalog>& catalog() const { return catalog_; }

 private:
  using PluginPtr = std::shared_ptr<const Plugin>;

  std::vector<PluginPtr> open_sources(protocol::Words paths, const Catalog& catalog) const;
  std::shared_ptr<Registration> bind(const Binding& binding, const PluginPtr& plugin,
                                     const cairn_class& code) const;
  enum class By : bool { configuration, client };
  void add_whole(Catalog& catalog, const PluginPtr& plugin, By by) const;
  void change(absl::FunctionRef<void(Catalog&)> step);

  PluginDir dir_;
  std::function<bool(std::string_view)> is_built_in_;
  txn::Published<Catalog> catalog_;
};

}  // namespace cairn::plugins
