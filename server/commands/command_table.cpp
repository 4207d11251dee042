#include "server/commands/command_table.hpp"

#include <algorithm>
#include <deque>
#include <stdexcept>
#include <string>

#include <absl/container/flat_hash_map.h>

#include "server/commands/context.hpp"

namespace cairn::server {
namespace {

constexpr std::string_view kHelp = "help";

// Every request looks a name up, so these take it as it was typed and copy nothing.
struct NameHash {
  std::size_t operator()(std::string_view name) const {
    if (name.empty()) return 0;
    const auto letter = [&](std::size_t at) {
      return std::uint64_t{static_cast<std::uint8_t>(name[at] | 0x20)};
    };
    const std::size_t last = name.size() - 1;
    const std::uint64_t sample = letter(0) | letter(last / 3) << 8 | letter(2 * last / 3) << 16 |
                                 letter(last) << 24 | name.size() << 32;
    return sample * 0x9e3779b97f4a7c15 >> 32;
  }
};

struct SameName {
  bool operator()(std::string_view a, std::string_view b) const {
    return protocol::equals_ignoring_case(a, b);
  }
};

std::string_view subcommand_name(const Command& command) {
  return command.name.substr(command.name.find('|') + 1);
}

void reply_help(protocol::Reply& reply, const Command& parent) {
  reply.array(1 + 2 * parent.subcommands.size());
  reply.status(protocol::to_upper(parent.name) +
               " <subcommand> [<arg> [value] [opt] ...]. Subcommands are:");
  for (const Command* subcommand : parent.subcommands) {
    std::string usage = protocol::to_upper(subcommand_name(*subcommand));
    if (!subcommand->syntax.empty()) usage.append(" ").append(subcommand->syntax);
    reply.status(usage);
    reply.status(std::string("    ").append(subcommand->summary));
  }
}

}  // namespace

struct CommandTable::Index {
  std::deque<Command> rows;
  std::deque<std::string> help_names;
  absl::flat_hash_map<std::string_view, Command*, NameHash, SameName> by_name;

  void add_help(Command& parent) {
    const Command& help = rows.emplace_back(Command{
        .name = help_names.emplace_back(std::string(parent.name).append("|").append(kHelp)),
        .run = [&parent](Context& ctx, Args) { reply_help(ctx.reply, parent); },
        .arity = 2,
        .flags = kLoading | kStale | (parent.flags & (kAclConnection | kLoadsCode)),
        .summary = "Describe the subcommands.",
        .group = parent.group,
        .name_words = 2,
    });
    parent.subcommands.push_back(&help);
  }
};

CommandTable::CommandTable() : index_(std::make_unique<Index>()) {}
CommandTable::~CommandTable() = default;

void CommandTable::add(Group group, std::initializer_list<Command> rows) {
  for (const Command& row : rows) {
    Command& command = index_->rows.emplace_back(row);
    command.group = group;
    if (const std::size_t bar = row.name.find('|'); bar != std::string_view::npos) {
      Command& parent = *index_->by_name.at(row.name.substr(0, bar));
      if (parent.subcommands.empty()) index_->add_help(parent);
      command.name_words = 2;
      parent.subcommands.insert(parent.subcommands.end() - 1, &command);
    } else if (index_->by_name.emplace(row.name, &command).second) {
      all_.push_back(&command);
    } else {
      throw std::logic_error("command name is taken: " + std::string(row.name));
    }
  }
}

const Command* CommandTable::find(std::string_view name) const {
  const auto found = index_->by_name.find(name);
  return found != index_->by_name.end() ? found->second : nullptr;
}

const Command* CommandTable::find(protocol::Words request) const {
  const Command* command = find(request[0]);
  if (command == nullptr || command->subcommands.empty() || request.size() == 1) return command;
  for (const Command* subcommand : command->subcommands) {
    if (protocol::equals_ignoring_case(subcommand_name(*subcommand), request[1])) return subcommand;
  }
  return nullptr;
}

}  // namespace cairn::server
