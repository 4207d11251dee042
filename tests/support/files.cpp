#include "support/files.hpp"

#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <sstream>
#include <stdexcept>

#include <fmt/core.h>

namespace cairn::test {
namespace {

namespace fs = std::filesystem;

std::string build_path(std::string_view relative) {
  const char* const chosen = secure_getenv("TEST_BUILD_DIR");
  return fs::canonical(chosen != nullptr ? chosen : CAIRN_BUILD_DIR) / relative;
}

}  // namespace

const char* const kRedisServer = CAIRN_BUILD_DIR "/tests/redis-server";
const char* const kHiredisClient = CAIRN_BUILD_DIR "/bin/hiredis-client";

std::string read_file(const std::string& path) {
  const std::ifstream file(path, std::ios::binary);
  if (!file) throw std::runtime_error("cannot read " + path);
  std::ostringstream contents;
  contents << file.rdbuf();
  return std::move(contents).str();
}

void write_file(const std::string& path, std::string_view contents) {
  fs::create_directories(fs::absolute(path).parent_path());
  std::ofstream file(path, std::ios::binary);
  if (!(file << contents << std::flush)) throw std::runtime_error("cannot write " + path);
}

TempDir::TempDir() : path_(fs::canonical(fs::temp_directory_path()) / "cairn-test-XXXXXX") {
  if (mkdtemp(path_.data()) == nullptr) throw std::runtime_error("cannot create " + path_);
}

TempDir::~TempDir() {
  std::error_code ignored;
  fs::remove_all(path_, ignored);
}

std::string server_program() {
  return build_path("bin/cairn-server");
}

std::string examples_plugin() {
  return build_path("lib/cairn/examples.so");
}

std::string example_plugin(std::string_view stem) {
  return build_path("lib/cairn/" + std::string(stem) + ".so");
}

std::string test_plugin_dir() {
  return build_path("test-plugins");
}

std::string test_plugin(std::string_view stem) {
  return fmt::format("{}/{}.so", test_plugin_dir(), stem);
}

std::string test_program(std::string_view stem) {
  return build_path(fmt::format("test-programs/{}", stem));
}

std::string debian_file(std::string_view relative) {
  return source_path("build/debian/" + std::string(relative));
}

std::string source_path(std::string_view relative) {
  return fs::path(CAIRN_SOURCE_DIR) / relative;
}

}  // namespace cairn::test
