#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include <absl/functional/function_ref.h>
#include <cairn/abi.h>

#include "plugins/host/variable.hpp"

namespace cairn::plugins {

enum class Severity : std::uint8_t { verbose, notice, warning };
// The server's log. Any thread may call it.
struct LogSink {
  std::function<bool(Severity)> wants;
  std::function<void(Severity, std::string_view)> write;
};

// The directive `plugin-settings`, by <plugin>.<setting> in lower case.
using SettingValues = std::map<std::string, std::string>;

// What one loaded copy of a plugin gets from the server outside its calls: the log, its variables
// and types, and the passing of its state to the next version. Once the plugin has started, any
// thread may call it.
class Services : public cairn_services {
 public:
  // All that a plugin starts from.
  struct Start {
    const std::vector<std::string>& args;
    const SettingValues& configured;
    const Services* predecessor = nullptr;  // whose counters and gauges it takes over
    std::optional<std::string_view> state;
    int state_version = 0;
  };

  Services(std::string plugin_name, LogSink sink);

  // The plugin may add variables only while `run` runs. Throws std::runtime_error if one of them is
  // refused.
  void during_start(const Start& start, absl::FunctionRef<void()> run);
  // Before the plugin's code is unloaded.
  void release_hook() noexcept;

  // Cuts a long line short, and past a rate drops lines.
  void write_log(Severity severity, std::string_view line);

  const std::vector<std::shared_ptr<Variable>>& variables() const { return variables_; }
  // As CONFIG knows it.
  std::string full_name(const Variable& setting) const;

  // As the plugin has described them. Their names last as long as this does.
  const std::vector<cairn_type>& types() const { return types_; }

  bool hands_over() const { return hook_.write != nullptr; }
  // Asks the plugin, one thread at a time. Throws std::runtime_error with the plugin's reason.
  std::string write_state();

 private:
  struct Table;
  struct Hook {
    cairn_status (*write)(void*, cairn_services*) = nullptr;
    void* data = nullptr;
    void (*release)(void*) = nullptr;
  };

  Variable& declare(const cairn_variable_spec& spec);
  void give_first_value(Variable& setting) const;

  const std::string plugin_name_;
  const LogSink sink_;
  const Start* start_ = nullptr;
  std::optional<std::string> refusal_;
  std::vector<std::shared_ptr<Variable>> variables_;
  std::vector<cairn_type> types_;
  std::deque<std::string> type_names_;
  Hook hook_;
  std::optional<std::string> given_;  // by give_state; none if there was no memory for it

  std::mutex log_mutex_;  // for what follows
  std::chrono::steady_clock::time_point second_began_;
  std::size_t lines_this_second_ = 0;
};

}  // namespace cairn::plugins
