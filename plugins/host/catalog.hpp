#pragma once

#include <array>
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
#include "protocol/error.hpp"
#include "protocol/name_index.hpp"

namespace cairn::plugins {

class Plugin;

enum class Kind : std::uint8_t {
  transaction = CAIRN_KIND_TXN,
  procedure = CAIRN_KIND_PROC,
  read = CAIRN_KIND_READ,
  read_modify_write = CAIRN_KIND_RMW,
};

// As PROC INFO gives it.
std::string_view name_of(Kind kind);

// A count that many threads add to, spread out so that they do not share a cache line.
class SharedCounter {
 public:
  void increment(std::size_t thread) {
    stripes_[thread % stripes_.size()].count.fetch_add(1, std::memory_order_relaxed);
  }
  std::uint64_t total() const;

 private:
  struct alignas(64) Stripe {
    std::atomic<std::uint64_t> count = 0;
  };
  std::array<Stripe, 16> stripes_;
};

// A plugin's class under a command name. It keeps the plugin's code loaded.
struct Registration {
  static constexpr int kAnyParams = -1;
  static constexpr std::chrono::milliseconds kKeepExpiry{0};
  static constexpr std::chrono::milliseconds kClearExpiry{-1};

  std::int64_t id = 0;
  std::string name;
  Kind kind = Kind::transaction;
  int params = kAnyParams;
  std::chrono::milliseconds expiry = kKeepExpiry;  // what a write by an RMW command leaves
  std::shared_ptr<const Plugin> plugin;
  const cairn_class* code = nullptr;
  std::optional<CommandInfo> info;
  std::optional<CommandDocs> docs;

  mutable SharedCounter calls;
  mutable SharedCounter failures;

  bool is_string_command() const { return kind == Kind::read || kind == Kind::read_modify_write; }
  // As in the command table: with the name, and negative for "at least".
  int arity() const {
    if (params != kAnyParams) return params + 1;
    return is_string_command() ? -2 : -1;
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

 private:
  friend class Registry;

  // Gives it the id that its name has in the ledger, or else the next one.
  void add(std::shared_ptr<Registration> registration, std::optional<Ledger::Origin> origin);
  void remove_if(absl::FunctionRef<bool(const Registration&)> unwanted);
  // Every version of each, oldest first.
  std::vector<std::shared_ptr<const Plugin>> plugins_in_use() const;

  std::vector<Entry> commands_;
  protocol::NameIndex<const Registration> by_name_;
  std::vector<std::shared_ptr<const Plugin>> modules_;
  Ledger ledger_;
};

}  // namespace cairn::plugins
