#pragma once

#include <deque>
#include <initializer_list>
#include <memory>
#include <string_view>
#include <vector>

#include "server/commands/command.hpp"

namespace cairn::server {

// Every built-in command. Each family's file ends by adding its rows:
//
//   table.add(Group::string, {{"get", get, 2, ...}, {"set", set, -3, ...}});
//
// Filled before the server starts; after that any thread may read it.
class CommandTable {
 public:
  CommandTable();
  CommandTable(const CommandTable&) = delete;
  CommandTable& operator=(const CommandTable&) = delete;
  ~CommandTable();

  // A subcommand comes after its parent, which gets a HELP subcommand made from the rows, unless
  // the last of them is one.
  void add(Group group, std::initializer_list<Command> rows);

  // By a top-level name in any letter case, or null.
  const Command* find(std::string_view name) const;
  // The row that would run `request`: its subcommand's, if it names one. Null if there is none.
  const Command* find(protocol::Words request) const;

  // By a whole name, such as "config|get", or null.
  const Command* named(std::string_view name) const;

  // With the subcommands, by id.
  const std::deque<Command>& rows() const;
  // The top-level commands, in the order they were added.
  const std::vector<const Command*>& all() const { return all_; }

 private:
  struct Index;

  std::unique_ptr<Index> index_;
  std::vector<const Command*> all_;
};

}  // namespace cairn::server
