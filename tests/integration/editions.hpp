#pragma once

#include <string>
#include <string_view>

#include "data_dir.hpp"

namespace cairn::test {

// The bytes of a test plugin, with another digit in the mark by which it tells its edition.
inline std::string edition_of(std::string_view plugin, char digit) {
  std::string image = read_file(test_plugin(plugin));
  const std::string_view mark = "edition-";
  image.at(image.find(std::string(mark) + '1') + mark.size()) = digit;
  return image;
}

// A data folder and a plugin-dir, which has the first editions of tally.so and probes.so.
struct Deployment : DataDir {
  Deployment() {
    deploy("tally", '1');
    deploy("probes", '1');
  }

  void deploy(const std::string& plugin, char edition) const {
    write_file(plugins / (plugin + ".so"), edition_of(plugin, edition));
  }
  Client boot(const auto&... flags) { return start("--plugin-dir", plugins.path(), flags...); }

  TempDir plugins;
};

}  // namespace cairn::test
