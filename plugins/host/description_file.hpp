#pragma once

#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>

#include <fmt/core.h>

#include "plugins/host/description.hpp"
#include "plugins/host/plugin_dir.hpp"
#include "protocol/error.hpp"

namespace cairn::plugins {

// A JSON file of descriptions, if one is named. Its methods throw CommandError.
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
      throw protocol::CommandError(fmt::format("ERR cannot use '{}': {}", *path_, error.what()));
    }
  }

 private:
  std::optional<std::string_view> path_;
  std::string json_;
  std::optional<Descriptions> parsed_;
};

}  // namespace cairn::plugins
