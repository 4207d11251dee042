#include "plugins/host/plugin_value.hpp"

#include <exception>
#include <new>
#include <string>

#include <fmt/core.h>

#include "plugins/host/plugin.hpp"
#include "protocol/error.hpp"
#include "storage/persist/format_error.hpp"

namespace cairn::plugins {
namespace {

// Takes what a plugin writes. No exception may cross into the plugin, so one is kept for later.
class ByteSink : public cairn_sink {
 public:
  explicit ByteSink(absl::FunctionRef<void(std::string_view)> take)
      : cairn_sink{on_bytes, on_failure}, take_(take) {}

  void rethrow() const {
    if (interruption_) std::rethrow_exception(interruption_);
  }

  std::string reason = "it gave no reason";

 private:
  static cairn_status on_bytes(cairn_sink* sink, cairn_slice bytes) noexcept {
    auto& self = *static_cast<ByteSink*>(sink);
    return self.attempt([&] { self.take_(view(bytes)); });
  }
  static void on_failure(cairn_sink* sink, cairn_slice text) noexcept {
    auto& self = *static_cast<ByteSink*>(sink);
    self.attempt([&] { self.reason = view(text); });
  }

  cairn_status attempt(absl::FunctionRef<void()> step) noexcept {
    try {
      if (!interruption_) step();
    } catch (...) {
      interruption_ = std::current_exception();
    }
    return interruption_ ? CAIRN_FAILED : CAIRN_OK;
  }

  absl::FunctionRef<void(std::string_view)> take_;
  std::exception_ptr interruption_;
};

void* unless_null(void* object) {
  if (object == nullptr) throw protocol::CommandError(protocol::kAllocationFailed);
  return object;
}

}  // namespace

PluginValue::PluginValue(const ValueType& type, absl::FunctionRef<void*()> make)
    : type_(type), plugin_(type.plugin.shared_from_this()) {
  type.census->add();
  try {
    object_ = make();
  } catch (...) {
    type.census->remove();
    throw;
  }
}

PluginValue::~PluginValue() {
  delete converted_.load();
  type_.code.destroy(object_);
  type_.census->remove();
}

std::unique_ptr<PluginValue> PluginValue::create(const ValueType& type) {
  return std::unique_ptr<PluginValue>(
      new PluginValue(type, [&] { return unless_null(type.code.create()); }));
}

std::unique_ptr<PluginValue> PluginValue::load(const ValueType& type, std::string_view bytes,
                                               std::uint32_t version) {
  const auto ignore = [](std::string_view /*bytes*/) {};
  return std::unique_ptr<PluginValue>(new PluginValue(type, [&] {
    ByteSink failure(ignore);
    if (void* object = type.code.load(to_slice(bytes), version, &failure)) return object;
    throw protocol::CommandError(
        fmt::format("ERR plugin {} cannot load a value of its type '{}': {:.256}",
                    type.plugin.name(), type.name, failure.reason));
  }));
}

void PluginValue::save(absl::FunctionRef<void(std::string_view)> take) const {
  ByteSink sink(take);
  const cairn_status status = type_.code.save(object_, &sink);
  sink.rethrow();
  if (status == CAIRN_OK) return;
  throw storage::Unsupported(fmt::format("plugin {} cannot save a value of its type '{}': {:.256}",
                                         plugin_->name(), type_.name, sink.reason),
                             0);
}

std::unique_ptr<PluginValue> PluginValue::copy_as(const ValueType& type) const {
  if (&type == &type_) {
    return std::unique_ptr<PluginValue>(
        new PluginValue(type, [&] { return unless_null(type.code.clone(object_)); }));
  }
  std::string bytes;
  try {
    save([&](std::string_view piece) { bytes += piece; });
  } catch (const storage::Unsupported& error) {
    throw protocol::CommandError(std::string("ERR ") + error.what());
  }
  return load(type, bytes, type_.code.version);
}

const PluginValue& PluginValue::as(const ValueType& type) const {
  if (&type == &type_) return *this;
  // Copies that versions since this one have made form a chain.
  for (const PluginValue* link = this;;) {
    PluginValue* next = link->converted_.load(std::memory_order_acquire);
    if (next == nullptr) {
      auto copy = copy_as(type);
      if (link->converted_.compare_exchange_strong(next, copy.get())) return *copy.release();
    }
    if (&next->type_ == &type) return *next;
    link = next;
  }
}

void* PluginValue::object_to_edit() {
  if (converted_.load(std::memory_order_relaxed) != nullptr) delete converted_.exchange(nullptr);
  return object_;
}

bool PluginValue::vacant() const {
  return type_.code.is_empty != nullptr && type_.code.is_empty(object_) != 0;
}

std::size_t PluginValue::allocations() const {
  constexpr std::size_t kGuessedBytesEach = 128;
  return 2 + (bytes() / kGuessedBytesEach);
}

}  // namespace cairn::plugins
