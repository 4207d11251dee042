#pragma once

#include <string>
#include <string_view>

namespace cairn::test {

std::string read_file(const std::string& path);
// Overwrites an existing file in place, and makes missing parent folders.
void write_file(const std::string& path, std::string_view contents);

// A new folder, removed with everything in it on destruction.
//
//   const TempDir plugins;
//   write_file(plugins / "a.so", read_file(examples_plugin()));
class TempDir {
 public:
  TempDir();
  TempDir(const TempDir&) = delete;
  TempDir& operator=(const TempDir&) = delete;
  ~TempDir();

  const std::string& path() const { return path_; }
  std::string operator/(std::string_view name) const { return path_ + '/' + std::string(name); }

 private:
  std::string path_;
};

// Absolute paths into the build under test: the one that compiled the tests, or the build folder
// that the variable TEST_BUILD_DIR names.
std::string server_program();
std::string examples_plugin();
std::string example_plugin(std::string_view stem);  // from plugins/examples/<stem>/
std::string test_plugin_dir();
std::string test_plugin(std::string_view stem);   // from tests/plugins/<stem>.cpp
std::string test_program(std::string_view stem);  // from tests/programs/<stem>.cpp

// The Redis that Cairn is compared with.
extern const char* const kRedisServer;
extern const char* const kHiredisClient;

// A file of a Debian package that ./dev has unpacked, such as "usr/bin/promtool".
std::string debian_file(std::string_view relative);

// A file of the repository, such as "conf/cairn.conf".
std::string source_path(std::string_view relative);

}  // namespace cairn::test
