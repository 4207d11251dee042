#pragma once

#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace cairn::plugins {

// The one folder that plugins and their descriptions may come from. A path is taken relative to
// it, and must still be inside once links are followed.
//
// Its methods throw CommandError, naming the path. Any thread may call them.
class PluginDir {
 public:
  explicit PluginDir(std::string root) : root_(std::move(root)) {}

  // `path` itself, or if it is a folder, the .so files in it, sorted.
  std::vector<std::string> libraries(std::string_view path) const;
  std::string read(std::string_view path) const;

 private:
  std::string resolve(std::string_view path) const;

  std::string root_;
};

}  // namespace cairn::plugins
