#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include <cairn/abi.h>

#include "storage/type_info.hpp"

namespace cairn::plugins {

class Plugin;

// Counts the values of one type, whichever version of its plugin has made them. Any thread may call
// it.
class Census {
 public:
  using Clock = std::chrono::steady_clock;

  // Throws CommandError once it is closed.
  void add();
  void remove() noexcept;
  std::int64_t count() const { return count_; }
  // When a value was last destroyed, if ever.
  std::optional<Clock::time_point> last_removal() const;

  // Before the type is taken away. Returns false, and stays open, if there are values.
  bool close();
  void reopen();

 private:
  static constexpr std::int64_t kClosed = INT64_MIN / 2;

  std::atomic<std::int64_t> count_ = 0;
  std::atomic<Clock::time_point> last_removal_ = Clock::time_point::min();
};

// A type of value, as one loaded copy of a plugin defines it. Each copy's is a type of its own to
// the store, and they know each other by name. It belongs to its Plugin.
class ValueType : public storage::TypeInfo {
 public:
  // Throws std::runtime_error if the description is faulty.
  ValueType(const Plugin& its_plugin, const cairn_type& given);
  ValueType(const ValueType&) = delete;
  ValueType& operator=(const ValueType&) = delete;
  ~ValueType() = default;

  // Null if `type` is a built-in one.
  static const ValueType* of(storage::Type type);

  const Plugin& plugin;
  const cairn_type code;
  // Set by the Registry, before any command of the type can run.
  mutable std::shared_ptr<Census> census;

 private:
  std::string name_;
  std::vector<storage::RdbForm> forms_;
};

}  // namespace cairn::plugins
