#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <deque>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include <cairn/abi.h>

#include "plugins/host/ledger.hpp"
#include "plugins/host/services.hpp"
#include "plugins/host/shared_library.hpp"
#include "plugins/host/value_type.hpp"
#include "protocol/words.hpp"
#include "storage/shard_lock.hpp"

namespace cairn::plugins {

inline std::string_view view(cairn_slice slice) {
  return {slice.data, slice.size};
}

inline cairn_slice to_slice(std::string_view text) {
  return {text.data(), text.size()};
}

inline bool is_type_command(const cairn_class& code) {
  return code.kinds == CAIRN_KIND_TYPE_READ || code.kinds == CAIRN_KIND_TYPE_WRITE;
}

// One loaded copy of a plugin, and the classes and types that it offers. Registrations and values
// share it, so its code stays until the last running call ends and the last value is gone. Any
// thread may read it.
class Plugin : public std::enable_shared_from_this<Plugin> {
 public:
  // Opens `image`, the bytes of the file at `path`. This and start() throw CommandError, naming the
  // path.
  Plugin(std::string_view path, std::string_view image, const LogSink& log);
  // One class of the program that embeds the server. It needs no start.
  Plugin(const cairn_class& code, const LogSink& log);
  Plugin(const Plugin&) = delete;
  Plugin& operator=(const Plugin&) = delete;
  ~Plugin();

  // Runs the plugin's own start-up code. `state` is what `predecessor`, if any, has handed over.
  void start(std::vector<std::string> args, const SettingValues& configured,
             const Plugin* predecessor, const std::optional<std::string>& state);

  const std::string& name() const { return name_; }
  int version() const { return version_; }
  const std::string& path() const { return path_; }
  const std::vector<std::string>& args() const { return args_; }
  bool is_part_of_program() const { return !library_; }
  // For a process that exits without destroying it.
  void remove_copy() const {
    if (library_) library_->copy().remove_from_disk();
  }
  // The SHA-256 of its file. Empty if it is part of the program.
  const std::string& digest() const { return digest_; }
  Ledger::Source source() const { return {name_, path_, args_}; }
  std::chrono::steady_clock::time_point loaded_at() const { return loaded_at_; }

  const std::deque<cairn_class>& classes() const { return classes_; }
  const std::deque<ValueType>& types() const { return types_; }
  const ValueType* type_named(std::string_view name) const;
  Services& services() const { return *services_; }

  // If it hands its state over, each call holds the entrance shared, and a Succession exclusive.
  bool hands_over() const { return services_->hands_over(); }
  storage::ShardLock& entrance() const { return entrance_; }
  // Once its state has gone to another version, no call may begin.
  bool is_retired() const { return is_retired_; }
  void retire() const { is_retired_ = true; }

 private:
  struct Loader;

  void load(const Services::Start& start);
  void add_class(const cairn_class& given);
  void release_classes() noexcept;

  mutable std::optional<Services> services_;  // outlasts the library, whose destructors may log
  std::optional<SharedLibrary> library_;
  std::string name_;
  int version_ = 0;
  std::string path_;
  std::vector<std::string> args_;
  std::string digest_;
  std::chrono::steady_clock::time_point loaded_at_ = std::chrono::steady_clock::now();
  std::deque<std::string> names_;  // that the classes point to
  std::deque<cairn_class> classes_;
  std::deque<ValueType> types_;
  mutable storage::ShardLock entrance_;
  mutable std::atomic<bool> is_retired_ = false;
};

// Whether it can stand in a request, a reply and a log line as it is, and is no id.
bool is_valid_name(std::string_view name);
inline constexpr std::string_view kNameRule =
    "1 to 128 letters, digits or characters of _-.:, and not a number";

}  // namespace cairn::plugins
