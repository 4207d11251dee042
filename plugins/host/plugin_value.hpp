#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <string_view>

#include <absl/functional/function_ref.h>

#include "plugins/host/value_type.hpp"
#include "storage/value.hpp"

namespace cairn::plugins {

// A value of a plugin's type: an object that only the copy of the plugin that made it understands,
// and which keeps that copy loaded. Whatever the plugin fails to do throws CommandError.
class PluginValue final : public storage::Value {
 public:
  static std::unique_ptr<PluginValue> create(const ValueType& type);
  static std::unique_ptr<PluginValue> load(const ValueType& type, std::string_view bytes,
                                           std::uint32_t version);
  PluginValue(const PluginValue&) = delete;
  PluginValue& operator=(const PluginValue&) = delete;
  ~PluginValue() override;

  const ValueType& value_type() const { return type_; }
  const void* object() const { return object_; }
  // Gives the bytes in pieces. If the plugin fails, it throws storage::Unsupported.
  void save(absl::FunctionRef<void(std::string_view)> take) const;

  // A copy for this or another version of the plugin, which gets it by save and load.
  std::unique_ptr<PluginValue> copy_as(const ValueType& type) const;
  // The same for a reader. The copy is kept until this value changes.
  const PluginValue& as(const ValueType& type) const;

  // For a change in place, after which the caller pushes an undo step that calls this again.
  void* object_to_edit();

  storage::Type type() const override { return &type_; }
  std::string_view encoding() const override { return "raw"; }
  std::unique_ptr<Value> clone() const override { return copy_as(type_); }
  bool vacant() const override;
  std::size_t allocations() const override;
  std::size_t bytes() const override { return sizeof *this + type_.code.bytes(object_); }
  std::uint64_t move_parts(storage::Mover& /*mover*/, std::uint64_t /*cursor*/) override {
    return 0;
  }
  std::unique_ptr<Value> move_whole(storage::Mover& /*mover*/) override { return nullptr; }

  // While a snapshot is saving it in pieces. Guarded by its key's lock.
  mutable bool is_frozen = false;

 private:
  // `make` gives the object, or throws.
  PluginValue(const ValueType& type, absl::FunctionRef<void*()> make);

  const ValueType& type_;
  std::shared_ptr<const Plugin> plugin_;
  void* object_ = nullptr;
  mutable std::atomic<PluginValue*> converted_ = nullptr;
};

}  // namespace cairn::plugins
