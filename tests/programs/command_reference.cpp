// Prints docs/commands.md, from the command table. `./dev docs` runs it.

#include <algorithm>
#include <iostream>
#include <map>
#include <string>
#include <string_view>

#include "server/server.hpp"
#include "server/table/categories.hpp"
#include "server/table/command_table.hpp"

namespace cairn::server {
namespace {

constexpr std::string_view kIntroduction =
    R"(<!-- Made from the command table by ./dev docs. -->
# Commands

Commands follow [Redis and Valkey](compatibility.md) in their arguments and replies. Those marked † are Cairn's own.
A command with subcommands also has `HELP`. Plugins add more commands: `COMMAND LIST` names all
that a running server has.
)";

// A bar would end a table's cell, even in code.
std::string cell(std::string_view text) {
  std::string escaped;
  for (const char c : text) escaped.append(c == '|' ? "\\" : "").push_back(c);
  return escaped;
}

void print_row(const Command& command) {
  std::string usage = protocol::to_upper(command.name);
  std::ranges::replace(usage, '|', ' ');
  if (!command.syntax.empty()) usage.append(" ").append(command.syntax);

  std::cout << "| `" << cell(usage) << (command.since.empty() ? "` † | " : "` | ")
            << cell(command.summary) << " |";
  for (const auto category : category_names(categories_of(command))) {
    std::cout << ' ' << category.substr(1);
  }
  std::cout << " |\n";
}

std::string heading_of(std::string_view group) {
  if (group == "bf") return "Bloom filter";
  if (group == "json") return "JSON";
  return protocol::to_upper(group.substr(0, 1)).append(group.substr(1));
}

void print_reference(const CommandTable& table) {
  std::map<std::string_view, std::map<std::string_view, const Command*>> groups;
  for (const Command* command : table.all()) {
    auto& rows = groups[name_of(command->group)];
    if (command->run) rows[command->name] = command;
    for (const Command* subcommand : command->subcommands) {
      if (!subcommand->name.ends_with("|help")) rows[subcommand->name] = subcommand;
    }
  }

  std::cout << kIntroduction;
  for (const auto& [group, rows] : groups) {
    std::cout << "\n## " << heading_of(group) << "\n\n"
              << "| command | does | ACL categories |\n| --- | --- | --- |\n";
    for (const auto& [name, command] : rows) print_row(*command);
  }
}

}  // namespace
}  // namespace cairn::server

int main() {
  cairn::server::print_reference(*cairn::server::Server::built_in_commands());
}
