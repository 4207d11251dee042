#pragma once

#include <optional>
#include <string_view>

#include "plugins/host/catalog.hpp"
#include "server/clients/acl/selector.hpp"
#include "server/table/command_table.hpp"
#include "txn/published.hpp"

namespace cairn::server {

// What a request names: a row of the table, or a custom command. A procedure has RUNTXP's row, and
// a command of a plugin's type has one from type_commands.hpp.
struct Route {
  const Command& row;
  const plugins::Registration* custom = nullptr;

  bool is_procedure() const { return custom != nullptr && custom->type == nullptr; }
  Flags flags() const {
    const bool only_reads = custom != nullptr && custom->kind == plugins::Kind::read;
    return row.flags | (only_reads ? kReadOnly : 0);
  }
};

// The request as access rules see it.
Subject subject_of(const Route& route, protocol::Words request);

// Finds the command that a request names, among those built in and those of plugins.
// Each thread has one.
class Router {
 public:
  Router(const CommandTable& commands, const txn::Published<plugins::Catalog>& catalog);

  // As the table's, but null for a built-in command that a plugin's hides: see kYieldsToPlugins.
  const Command* find(protocol::Words request) const {
    return unless_hidden(commands_.find(request), request);
  }
  const Command* find_for_client(protocol::Words request) const {
    return unless_hidden(commands_.find_for_client(request), request);
  }
  const Command* unless_hidden(const Command* row, protocol::Words request) const {
    const bool is_hidden =
        row != nullptr && row->has(kYieldsToPlugins) && catalog_->find(request[0]) != nullptr;
    return is_hidden ? nullptr : row;
  }

  // Both throw CommandError for an unknown command, or a wrong number of arguments. `row` is what
  // find() has given for the request.
  Route route(const Command* row, protocol::Words request) const;
  Route route(protocol::Words request) const { return route(find(request), request); }
  // By a whole name, such as "config|get". None if no command has it.
  std::optional<Route> named(std::string_view name) const;

  const CommandTable& commands() const { return commands_; }
  const plugins::Catalog& catalog() const { return *catalog_; }

  // Between requests: catches up with registrations. An idle thread lets go of the catalog instead,
  // so that it keeps no unloaded plugin in memory.
  void refresh() { catalog_.refresh(); }
  void release() { catalog_.release(); }

 private:
  Route route_to(const plugins::Registration& custom) const;

  const CommandTable& commands_;
  const Command& runtxp_;
  txn::Published<plugins::Catalog>::Cache catalog_;
};

}  // namespace cairn::server
