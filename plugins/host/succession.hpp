#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "plugins/host/catalog.hpp"
#include "plugins/host/plugin.hpp"

namespace cairn::plugins {

// Starts new versions of plugins, for one change to the catalog.
//
// An old version that hands its state over is *closed* first: its calls are waited for, and new
// ones wait. If the change is published, finish() retires it, and those calls go to the new
// version. Otherwise it opens again, with nothing lost.
class Succession {
 public:
  struct Pair {
    std::shared_ptr<const Plugin> old;
    std::shared_ptr<const Plugin> next;
  };

  Succession() = default;
  Succession(const Succession&) = delete;
  Succession& operator=(const Succession&) = delete;
  ~Succession();

  // `old` is the version in use, or null. Throws CommandError.
  void start(const std::shared_ptr<Plugin>& next, const std::shared_ptr<const Plugin>& old,
             std::vector<std::string> args, const SettingValues& configured);

  // Those in which the old version has been closed.
  const std::vector<Pair>& handovers() const { return handovers_; }
  void finish(const Catalog& published) const;

 private:
  bool has_closed(const Plugin& old) const;

  std::vector<Pair> handovers_;
};

}  // namespace cairn::plugins
