#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "plugins/host/signature.hpp"

namespace cairn::plugins {

// The one folder that plugins and their descriptions may come from. A path is taken relative to
// it, and must still be inside once links are followed.
//
// Its methods throw CommandError, naming the path. Any thread may call them.
class PluginDir {
 public:
  // With the path of a public key, code must be signed. Throws std::runtime_error if it is none.
  PluginDir(std::string root, const std::string& key_file) : root_(std::move(root)) {
    if (!key_file.empty()) key_.emplace(key_file);
  }

  // `path` itself, or if it is a folder, the .so files in it, sorted.
  std::vector<std::string> libraries(std::string_view path) const;
  // The .so files in the folder itself, if it can be listed.
  std::vector<std::string> own_libraries() const;
  std::string read(std::string_view path) const;
  // The same, checked against the signature in `path`.sig.
  std::string read_code(std::string_view path) const;

 private:
  std::string resolve(std::string_view path) const;

  std::string root_;
  std::optional<PublicKey> key_;
};

}  // namespace cairn::plugins
