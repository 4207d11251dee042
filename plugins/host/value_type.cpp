#include "plugins/host/value_type.hpp"

#include <algorithm>
#include <stdexcept>

#include <fmt/core.h>

#include "plugins/host/plugin.hpp"
#include "plugins/host/plugin_value.hpp"
#include "protocol/error.hpp"
#include "storage/persist/rdb_fields.hpp"
#include "storage/persist/rdb_plugin_value.hpp"

namespace cairn::plugins {
namespace {

namespace rdb = storage::rdb;

void check_type(const cairn_type& code) {
  constexpr std::size_t kLongestName = 32;
  constexpr std::uint32_t kMostVersions = 1023;
  const std::string_view name = view(code.name);
  const auto refusal = [&](std::string_view cause) {
    return std::runtime_error(fmt::format("type '{:.128}' {}", name, cause));
  };
  if (!is_valid_name(name) || name.size() > kLongestName ||
      name.find_first_of(".:") != std::string_view::npos) {
    throw refusal("needs a name of 1 to 32 letters, digits, '_' or '-'");
  }
  if (code.version < 1 || code.version > kMostVersions)
    throw refusal("needs a version of 1 to 1023");
  if (code.create == nullptr || code.clone == nullptr || code.destroy == nullptr ||
      code.bytes == nullptr || code.save == nullptr || code.load == nullptr) {
    throw refusal("lacks a function");
  }
}

void write_plugin_value(rdb::Output& out, const PluginValue& value, storage::Pause pause) {
  constexpr std::size_t kPieceBytes = 64 << 10;
  const ValueType& type = value.value_type();
  rdb::write_plugin_mark(out, {type.plugin.name(), std::string(type.name)});
  value.save([&](std::string_view bytes) {
    for (std::size_t at = 0; at < bytes.size(); at += kPieceBytes, pause())
      rdb::fields::write_string(out, bytes.substr(at, kPieceBytes));
  });
  rdb::fields::write_tag(out, rdb::fields::Tag::end);
}

void save_plugin_value(rdb::Output& out, const storage::Record& record) {
  write_plugin_value(out, static_cast<const PluginValue&>(*record.value()), [] {});
}

// A frozen value is not edited: a command changes a clone instead.
class FrozenPluginValue final : public rdb::FrozenValue {
 public:
  explicit FrozenPluginValue(const PluginValue& value) : value_(value) { value.is_frozen = true; }
  FrozenPluginValue(const FrozenPluginValue&) = delete;
  FrozenPluginValue& operator=(const FrozenPluginValue&) = delete;
  ~FrozenPluginValue() override { value_.is_frozen = false; }

  void write(rdb::Output& out, storage::Pause pause) override {
    write_plugin_value(out, value_, pause);
  }

 private:
  const PluginValue& value_;
};

std::unique_ptr<rdb::FrozenValue> freeze_plugin_value(const storage::Value& value) {
  return std::make_unique<FrozenPluginValue>(static_cast<const PluginValue&>(value));
}

storage::Record::Ptr load_plugin_value(const storage::Loading& loading) {
  const auto& type = static_cast<const ValueType&>(*loading.type);
  const auto mark = rdb::read_plugin_mark(loading.in);
  if (!mark || mark->type != type.name) {
    throw storage::Unsupported(
        fmt::format("it has another type than '{}' under that one's RDB id", type.name),
        loading.in.offset());
  }
  try {
    const std::string bytes = rdb::read_plugin_bytes(loading.in);
    return loading.make_record(PluginValue::load(type, bytes, loading.id.module_version()));
  } catch (const protocol::CommandError& error) {
    throw storage::Unsupported(std::string(error.message()), loading.in.offset());
  }
}

storage::TypeInfo info_for(const cairn_type& code) {
  check_type(code);
  return {.acl_category = "keyspace",
          .rdb_id = rdb::plugin_type_id(view(code.name), code.version),
          .save = save_plugin_value,
          .freeze = freeze_plugin_value};
}

}  // namespace

void Census::add() {
  if (count_.fetch_add(1) >= 0) return;
  --count_;
  throw protocol::CommandError("ERR the plugin of this type is being unloaded");
}

void Census::remove() noexcept {
  last_removal_.store(Clock::now(), std::memory_order_relaxed);
  --count_;
}

std::optional<Census::Clock::time_point> Census::last_removal() const {
  const Clock::time_point time = last_removal_;
  return time != Clock::time_point::min() ? std::optional(time) : std::nullopt;
}

bool Census::close() {
  std::int64_t none = 0;
  return count_.compare_exchange_strong(none, kClosed);
}

void Census::reopen() {
  if (count_ < 0) count_ -= kClosed;
}

ValueType::ValueType(const Plugin& its_plugin, const cairn_type& given)
    : TypeInfo(info_for(given)), plugin(its_plugin), code(given), name_(view(given.name)) {
  for (std::uint32_t version = code.version; version > 0; --version)
    forms_.push_back({rdb::plugin_type_id(name_, version), load_plugin_value});
  name = name_;
  rdb_forms = forms_;
}

const ValueType* ValueType::of(storage::Type type) {
  return type->save == save_plugin_value ? static_cast<const ValueType*>(type) : nullptr;
}

}  // namespace cairn::plugins
