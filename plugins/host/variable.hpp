#pragma once

#include <atomic>
#include <cstdint>
#include <mutex>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include <cairn/abi.h>

#include "plugins/host/shared_counter.hpp"

struct cairn_variable {};  // NOLINT(readability-identifier-naming): the ABI fixes the name

namespace cairn::plugins {

// A plugin's setting, counter or gauge. The server keeps the value, so that CONFIG, INFO and the
// metrics run none of the plugin's code. Any thread may call it.
class Variable : public cairn_variable {
 public:
  // Throws std::runtime_error if the name or the role is not valid.
  explicit Variable(const cairn_variable_spec& spec);

  const std::string& name() const { return name_; }
  std::int32_t role() const { return role_; }
  bool is_setting() const { return role_ != CAIRN_COUNTER && role_ != CAIRN_GAUGE; }

  // For a setting: why it cannot take this value, if it cannot.
  std::optional<std::string> fault_in(std::string_view value) const;
  // The value must have no fault.
  void assign(std::string_view value);
  std::string text() const;
  // Returns the size of a setting's text, and copies that if there is room.
  std::size_t copy_text(std::span<char> room) const;

  std::int64_t number() const;
  // These leave a setting as it is, and never lower a counter.
  void add(std::int64_t amount);
  void set(std::int64_t value);

  // What a setting is while no directive sets it. Fixed once the plugin has started.
  std::string initial;

 private:
  std::string name_;
  std::int32_t role_;
  std::int64_t least_;
  std::int64_t most_;
  std::atomic<std::int64_t> number_ = 0;
  SharedCounter count_;
  mutable std::mutex mutex_;
  std::string text_;
};

}  // namespace cairn::plugins
