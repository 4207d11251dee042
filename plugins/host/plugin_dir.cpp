#include "plugins/host/plugin_dir.hpp"

#include <algorithm>
#include <cerrno>
#include <filesystem>
#include <fstream>
#include <system_error>

#include <fmt/core.h>

#include "protocol/error.hpp"

namespace cairn::plugins {
namespace {

namespace fs = std::filesystem;

// Far more than a plugin with debugging information takes.
constexpr std::uintmax_t kMaxFileSize = std::uintmax_t{1} << 30;

protocol::CommandError unusable(std::string_view path, std::string_view cause) {
  return protocol::CommandError{fmt::format("ERR cannot read '{:.1024}': {}", path, cause)};
}

}  // namespace

std::vector<std::string> PluginDir::libraries(std::string_view path) const {
  const fs::path resolved = resolve(path);
  std::error_code error;
  if (!fs::is_directory(resolved, error)) return {std::string(path)};

  std::vector<std::string> files;
  for (fs::directory_iterator entry(resolved, error); !error && entry != fs::directory_iterator();
       entry.increment(error)) {
    if (entry->path().extension() == ".so") files.push_back(path / entry->path().filename());
  }
  if (error) throw unusable(path, error.message());
  if (files.empty()) throw unusable(path, "the folder has no .so file");
  std::ranges::sort(files);
  return files;
}

std::vector<std::string> PluginDir::own_libraries() const try {
  std::vector<std::string> files = libraries(".");
  for (std::string& file : files) file = fs::path(file).filename();
  return files;
} catch (const protocol::CommandError&) {
  return {};
}

std::string PluginDir::read(std::string_view path) const {
  const std::string resolved = resolve(path);
  std::error_code error;
  if (!fs::is_regular_file(resolved, error)) {
    throw unusable(path, error ? error.message() : "it is not a regular file");
  }
  const std::uintmax_t size = fs::file_size(resolved, error);
  if (error) throw unusable(path, error.message());
  if (size > kMaxFileSize) throw unusable(path, "it is larger than the limit of 1 GB");

  std::ifstream file(resolved, std::ios::binary);
  if (!file) throw unusable(path, std::generic_category().message(errno));
  std::string bytes(size, '\0');
  bytes.resize(file.read(bytes.data(), std::ssize(bytes)).gcount());
  return bytes;
}

std::string PluginDir::read_code(std::string_view path) const {
  std::string image = read(path);
  if (!key_) return image;
  std::string_view cause = "its signature does not match plugin-public-key";
  try {
    if (key_->verifies(read(std::string(path) + ".sig"), image)) return image;
  } catch (const protocol::CommandError&) {
    cause = "plugin-public-key is set, and it has no signature in a .sig file beside it";
  }
  throw protocol::CommandError(fmt::format("ERR cannot load '{:.1024}': {}", path, cause));
}

std::string PluginDir::resolve(std::string_view path) const {
  if (path.empty() || path.find('\0') != std::string_view::npos) {
    throw protocol::CommandError("ERR a path must not be empty or hold a zero byte");
  }
  std::error_code error;
  const fs::path root = fs::canonical(root_, error);
  if (error) throw unusable(path, fmt::format("plugin-dir {}: {}", root_, error.message()));
  // Before asking whether it exists, so that the answer tells nothing of files elsewhere.
  const fs::path resolved = fs::weakly_canonical(root / path, error);
  if (error) throw unusable(path, error.message());
  if (std::ranges::mismatch(root, resolved).in1 != root.end()) {
    throw unusable(path, "it is outside plugin-dir");
  }
  // A ".." after a missing folder is dropped unseen, and what follows it may still be a link.
  if (fs::canonical(root / path, error).empty()) throw unusable(path, error.message());
  return resolved;
}

}  // namespace cairn::plugins
