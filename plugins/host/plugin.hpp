#pragma once

#include <chrono>
#include <cstdint>
#include <deque>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include <cairn/abi.h>

#include "plugins/host/shared_library.hpp"
#include "protocol/words.hpp"

namespace cairn::plugins {

inline std::string_view view(cairn_slice slice) {
  return {slice.data, slice.size};
}

inline cairn_slice to_slice(std::string_view text) {
  return {text.data(), text.size()};
}

// One loaded copy of a plugin, and the classes that it offers. Registrations share it, so its code
// stays until the last running call ends. Any thread may read it.
class Plugin {
 public:
  // Loads `image`, the bytes of the file at `path`. Throws CommandError, naming the path.
  Plugin(std::string_view path, std::string_view image, protocol::Words args);
  // One class of the program that embeds the server.
  explicit Plugin(const cairn_class& code);
  Plugin(const Plugin&) = delete;
  Plugin& operator=(const Plugin&) = delete;
  ~Plugin();

  const std::string& name() const { return name_; }
  int version() const { return version_; }
  const std::string& path() const { return path_; }
  const std::vector<std::string>& args() const { return args_; }
  bool is_part_of_program() const { return !library_; }
  bool was_loaded_from(std::string_view image) const;
  std::chrono::steady_clock::time_point loaded_at() const { return loaded_at_; }

  const std::deque<cairn_class>& classes() const { return classes_; }

 private:
  struct Loader;

  void load(protocol::Words args);
  void add_class(const cairn_class& given);
  void release_classes() noexcept;

  std::optional<SharedLibrary> library_;
  std::string name_;
  int version_ = 0;
  std::string path_;
  std::vector<std::string> args_;
  std::uint64_t digest_ = 0;
  std::chrono::steady_clock::time_point loaded_at_ = std::chrono::steady_clock::now();
  std::deque<std::string> names_;  // that the classes point to
  std::deque<cairn_class> classes_;
};

// Whether it can stand in a request, a reply and a log line as it is, and is no id.
bool is_valid_name(std::string_view name);
inline constexpr std::string_view kNameRule =
    "1 to 128 letters, digits or characters of _-.:, and not a number";

}  // namespace cairn::plugins
