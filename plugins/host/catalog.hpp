#pragma once

#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include <absl/functional/function_ref.h>
#include <cairn/abi.h>

#include "plugins/host/description.hpp"
#include "plugins/host/ledger.hpp"
#include "plugins/host/shared_counter.hpp"
#include "protocol/error.hpp"
#include "protocol/name_index.hpp"
#include "storage/types/builtin_types.hpp"

namespace cairn::plugins {

class Plugin;
class ValueType;
class Variable;

enum class Kind : std::uint8_t {
  transaction = CAIRN_KIND_TXN,
  procedure = CAIRN_KIND_PROC,
  read = CAIRN_KIND_READ,
  read_modify_write = CAIRN_KIND_RMW,
  type_read = CAIRN_KIND_TYPE_READ,
  type_write = CAIRN_KIND_TYPE_WRITE,
};

// As PROC INFO gives it.
std::string_view name_of(Kind kind);

// A plugin's class under a command name. It keeps the plugin's code loaded.
struct Registration {
  static constexpr int kAnyParams = -1;
  static constexpr std::chrono::milliseconds kKeepExpiry{0};
  static constexpr std::chrono::milliseconds kClearExpiry{-1};

  std::int64_t id = 0;
  std::string name;
  // The name in lower case. It lasts as long as the Registry does, for CLIENT LIST.
  const std::string* label = nullptr;
  Kind kind = Kind::transaction;
  int params = kAnyParams;
  std::chrono::milliseconds expiry = kKeepExpiry;  // what a write by an RMW command leaves
  std::shared_ptr<const Plugin> plugin;
  const cairn_class* code = nullptr;
  // For a command of a plugin's type: that type, and the name of the command's keyspace event.
  const ValueType* type = nullptr;
  std::string event;
  std::optional<CommandInfo> info;
  std::optional<CommandDocs> docs;

  mutable SharedCounter calls;
  mutable SharedCounter failures;
  // Errors in finalize that no client got, since the outcome was final.
  mutable std::atomic<std::uint64_t> finalize_failures = 0;

  bool is_string_command() const { return kind == Kind::read || kind == Kind::read_modify_write; }
  bool starts_with_key() const { return is_string_command() || type != nullptr; }
  bool only_reads() const { return kind == Kind::read || kind == Kind::type_read; }
  // How to make it again, but for its descriptions.
  Ledger::Origin origin() const;
  // As in the command table: with the name, and negative for "at least".
  int arity() const {
    if (params != kAnyParams) return params + 1;
    return starts_with_key() ? -2 : -1;
  }
  // Throws CommandError unless it takes this many arguments after its name.
  void check_count(std::size_t args) const;
};

protocol::CommandError no_such_procedure(std::string_view name);

// The custom commands at one moment. The Registry publishes it, and any thread may then read it.
class Catalog {
 public:
  using Entry = std::shared_ptr<const Registration>;

  // By name in any letter case, or by id. Null if there is none.
  const Registration* find(std::string_view name) const { return by_name_.find(name); }
  const Registration* find(std::int64_t id) const;

  // Also true of a name whose plugin is missing for now. It must be in lower case.
  bool remembers(std::string_view name) const {
    return ledger_.entries.contains(std::string(name));
  }

  // In the order of their ids.
  const std::vector<Entry>& commands() const { return commands_; }
  // The plugins that were loaded whole, or that a command comes from: the newest of each name.
  std::vector<std::shared_ptr<const Plugin>> plugins() const;
  // Every version of each of those, oldest first.
  std::vector<std::shared_ptr<const Plugin>> versions() const;
  // The newest version of the plugin with that name, or null.
  std::shared_ptr<const Plugin> plugin_named(std::string_view name) const;
  bool uses(const Plugin& plugin) const;

  // Visits the settings of every version, oldest first, with the names that CONFIG knows.
  void for_each_setting(absl::FunctionRef<void(const std::string&, Variable&)> visit) const;

  // The built-in types, and those of the plugins that were loaded whole.
  const storage::TypeRegistry& types() const { return types_; }

  // See manifest.hpp. The text is the same object until the commands change.
  const std::shared_ptr<const std::string>& manifest() const { return manifest_; }

 private:
  friend class Registry;

  // Gives it the id that its name has in the ledger, or else the next one.
  void add(std::shared_ptr<Registration> registration, std::optional<Ledger::Origin> origin);
  void remove_if(absl::FunctionRef<bool(const Registration&)> unwanted);
  // In place of any other version that was loaded whole.
  void set_module(const std::shared_ptr<const Plugin>& plugin);
  void write_manifest();

  std::vector<Entry> commands_;
  protocol::NameIndex<const Registration> by_name_;
  std::vector<std::shared_ptr<const Plugin>> modules_;
  storage::TypeRegistry types_ = storage::builtin_types();
  Ledger ledger_;
  std::shared_ptr<const std::string> manifest_;
};

}  // namespace cairn::plugins
