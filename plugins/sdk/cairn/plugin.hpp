// Cairn's plugin SDK: headers only, with nothing to link.
//
//   class Touch : public cairn::TransactionProcedure { ... };
//   CAIRN_PLUGIN("mine", 1, plugin) { plugin.add<Touch>("Touch", "MINE.TOUCH", 1); }
//
//   g++ -std=c++20 -O2 -shared -fPIC -fvisibility=hidden mine.cpp -o mine.so
//
// A plugin is native code in the server's process, and is trusted like the server itself.
#pragma once

#include <cstddef>
#include <cstdint>
#include <exception>
#include <limits>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <utility>

#include <cairn/binding.hpp>
#include <cairn/keys.hpp>
#include <cairn/participant.hpp>
#include <cairn/procedure.hpp>
#include <cairn/services.hpp>
#include <cairn/value_type.hpp>

namespace cairn {

// What the body of CAIRN_PLUGIN is given. It runs once, on loading; an exception refuses the load.
class Plugin {
 public:
  Plugin(cairn_loader* loader, Args args, cairn_services* services = nullptr)
      : loader_(loader), args_(args), services_(services) {}

  // The words after the path in MODULE LOAD or loadmodule. Copy what you keep.
  Args args() const { return args_; }

  // Offers T to REGISTERCS as `class_name`. MODULE LOAD makes it the command `name`, with `params`
  // arguments; -1 is any number.
  template <class T>
  void add(Slice class_name, Slice name, int params, std::optional<KeyPositions> keys = {}) {
    if constexpr (detail::check_class_to_construct<T>())
      add(class_name, name, params, [] { return std::make_unique<T>(); }, keys);
  }

  // The same, for a class that `factory` returns in a std::unique_ptr. Many threads call it at
  // once.
  template <class Factory>
  void add(Slice class_name, Slice name, int params, Factory factory,
           std::optional<KeyPositions> keys = {}) {
    cairn_class code = detail::describe(class_name, name, params, std::move(factory));
    if (keys) {
      code.first_key = keys->first + 1;
      code.last_key = keys->last < 0 ? keys->last : keys->last + 1;
      code.key_step = keys->step;
    }
    loader_->add_class(loader_, &code);
  }

  // A plugin that uses any of the rest does not load in Cairn 0.1.0.

  // Defines a type of value, which TYPE calls `name`: see value_type.hpp. Raise `version` when
  // `save` changes. It takes effect when the plugin is loaded whole.
  template <class T>
  ValueType<T> add_type(Slice name, int version) {
    if constexpr (detail::check_value_type<T>()) {
      const cairn_type code = detail::describe_type<T>(name, version);
      if (services().size <= offsetof(cairn_services, add_type))
        throw std::runtime_error("it needs a newer Cairn, for its types");
      services().add_type(services_, &code);
    }
    return {loader_, name};
  }

  PluginLog log() { return PluginLog(&services()); }

  // CONFIG knows each setting as <plugin>.<name>. The arguments `name value` replace `initial`.
  PluginSetting<std::int64_t> integer_setting(
      Slice name, std::int64_t initial,
      std::int64_t least = std::numeric_limits<std::int64_t>::min(),
      std::int64_t most = std::numeric_limits<std::int64_t>::max()) {
    return {&services(), variable(CAIRN_INTEGER_SETTING, name, Word(initial), least, most)};
  }
  PluginSetting<bool> boolean_setting(Slice name, bool initial) {
    return {&services(), variable(CAIRN_BOOLEAN_SETTING, name, initial ? "yes" : "no")};
  }
  PluginSetting<std::string> text_setting(Slice name, Slice initial) {
    return {&services(), variable(CAIRN_TEXT_SETTING, name, initial)};
  }

  // These keep their values through an upgrade.
  PluginCounter counter(Slice name) { return {&services(), variable(CAIRN_COUNTER, name)}; }
  PluginGauge gauge(Slice name) { return {&services(), variable(CAIRN_GAUGE, name)}; }

  // Has `write` called when another version is about to take this one's place. It returns the
  // plugin's state as a std::string, and must leave that state usable, since the upgrade may still
  // fail. No call of the plugin runs from then until the upgrade has ended.
  template <class Write>
  void hand_over(Write write) {
    const auto run = [](void* data, cairn_services* host) noexcept -> cairn_status {
      try {
        host->give_state(host, detail::to_abi((*static_cast<Write*>(data))()));
        return CAIRN_OK;
      } catch (...) {
        host->give_state(host, detail::to_abi(detail::what_was_thrown()));
        return CAIRN_FAILED;
      }
    };
    cairn_services& host = services();
    host.on_replace(&host, run, new Write(std::move(write)),
                    [](void* data) { delete static_cast<Write*>(data); });
  }
  // Nothing at a first load, at start-up, or after a version that hands nothing over.
  std::optional<InheritedState> inherited() {
    cairn_slice bytes{};
    std::int32_t version = 0;
    if (services().inherited(services_, &bytes, &version) == 0) return std::nullopt;
    return InheritedState{detail::from_abi(bytes), version};
  }

 private:
  cairn_services& services() const {
    if (services_ != nullptr) return *services_;
    throw std::runtime_error(
        "it needs a newer Cairn, for its types, log, settings, metrics or state");
  }

  cairn_variable* variable(std::int32_t role, Slice name, Slice initial = {},
                           std::int64_t least = 0, std::int64_t most = 0) {
    const cairn_variable_spec spec{
        sizeof spec, detail::to_abi(name), detail::to_abi(initial), least, most, role, 0};
    cairn_variable* const added = services().add_variable(services_, &spec);
    if (added == nullptr) throw std::runtime_error("the server has refused a variable");
    return added;
  }

  cairn_loader* loader_;
  Args args_;
  cairn_services* services_;
};

namespace detail {

template <void (*body)(Plugin&)>
cairn_status start(cairn_loader* loader, cairn_services* services, const cairn_slice* args,
                   std::size_t count) noexcept {
  try {
    Plugin plugin(loader, {args, count}, services);
    body(plugin);
    return CAIRN_OK;
  } catch (...) {
    loader->fail(loader, to_abi(what_was_thrown()));
    return CAIRN_FAILED;
  }
}

template <void (*body)(Plugin&)>
cairn_status load(cairn_loader* loader, const cairn_slice* args, std::size_t count) noexcept {
  return start<body>(loader, nullptr, args, count);
}

}  // namespace detail
}  // namespace cairn

// Once in each plugin, outside any namespace. `plugin` names the body's cairn::Plugin&.
// NOLINTBEGIN(bugprone-macro-parentheses, misc-use-anonymous-namespace)
#define CAIRN_PLUGIN(name, version, plugin)                                        \
  static void cairn_plugin_body(::cairn::Plugin& plugin);                          \
  extern "C" [[gnu::visibility("default")]] const cairn_plugin cairn_plugin_entry{ \
      CAIRN_ABI_VERSION, CAIRN_FIRST_HOST_SIZE, name, version,                     \
      ::cairn::detail::load<cairn_plugin_body>};                                   \
  extern "C" [[gnu::visibility("default")]] const cairn_start cairn_plugin_start{  \
      ::cairn::detail::start<cairn_plugin_body>};                                  \
  static void cairn_plugin_body([[maybe_unused]] ::cairn::Plugin& plugin)
// NOLINTEND(bugprone-macro-parentheses, misc-use-anonymous-namespace)
