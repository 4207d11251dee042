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
#include <exception>
#include <memory>
#include <utility>

#include <cairn/binding.hpp>
#include <cairn/participant.hpp>
#include <cairn/procedure.hpp>

namespace cairn {

// What the body of CAIRN_PLUGIN is given. It runs once, on loading; an exception refuses the load.
class Plugin {
 public:
  Plugin(cairn_loader* loader, Args args) : loader_(loader), args_(args) {}

  // The words after the path in MODULE LOAD or loadmodule. Copy what you keep.
  Args args() const { return args_; }

  // Offers T to REGISTERCS as `class_name`. MODULE LOAD makes it the command `name`, with `params`
  // arguments; -1 is any number.
  template <class T>
  void add(Slice class_name, Slice name, int params) {
    add(class_name, name, params, [] { return std::make_unique<T>(); });
  }

  // The same, for a class that `factory` returns in a std::unique_ptr. Many threads call it at
  // once.
  template <class Factory>
  void add(Slice class_name, Slice name, int params, Factory factory) {
    const cairn_class code = detail::describe(class_name, name, params, std::move(factory));
    loader_->add_class(loader_, &code);
  }

 private:
  cairn_loader* loader_;
  Args args_;
};

namespace detail {

template <void (*body)(Plugin&)>
cairn_status load(cairn_loader* loader, const cairn_slice* args, std::size_t count) noexcept {
  try {
    Plugin plugin(loader, {args, count});
    body(plugin);
    return CAIRN_OK;
  } catch (const std::exception& error) {
    loader->fail(loader, to_abi(error.what()));
  } catch (...) {
    loader->fail(loader, to_abi("it threw an exception"));
  }
  return CAIRN_FAILED;
}

}  // namespace detail
}  // namespace cairn

// Once in each plugin, outside any namespace. `plugin` names the body's cairn::Plugin&.
// NOLINTBEGIN(bugprone-macro-parentheses, misc-use-anonymous-namespace)
#define CAIRN_PLUGIN(name, version, plugin)                                        \
  static void cairn_plugin_body(::cairn::Plugin& plugin);                          \
  extern "C" [[gnu::visibility("default")]] const cairn_plugin cairn_plugin_entry{ \
      CAIRN_ABI_VERSION, sizeof(cairn_host), name, version,                        \
      ::cairn::detail::load<cairn_plugin_body>};                                   \
  static void cairn_plugin_body([[maybe_unused]] ::cairn::Plugin& plugin)
// NOLINTEND(bugprone-macro-parentheses, misc-use-anonymous-namespace)
