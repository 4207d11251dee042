#include "server/table/command_table.hpp"

#include <algorithm>
#include <deque>
#include <stdexcept>
#include <string>

#include "protocol/name_index.hpp"
#include "server/table/categories.hpp"
#include "server/table/context.hpp"
#include "server/table/type_commands.hpp"

namespace cairn::server {
namespace {

using storage::LockMode;

constexpr std::string_view kHelp = "help";

// A key spec describes what happens to the user's data, which is not always what happens to the
// stored value: PFCOUNT's says RW and XREADGROUP's says RO. Where a spec and the command's
// kReadOnly or kWrite flag disagree, the flag decides the lock.
LockMode lock_mode(const Command& row, const KeySpec& spec) {
  const auto reads = [](const KeySpec& each) { return (each.use & kRO) != 0; };
  if ((spec.use & kNotKey) != 0) return LockMode::none;
  if (row.has(kReadOnly)) return LockMode::shared;
  if (row.has(kWrite) && std::ranges::all_of(row.keys, reads)) return LockMode::exclusive;
  return reads(spec) ? LockMode::shared : LockMode::exclusive;
}

void choose_locks(Command& row) {
  for (KeySpec& spec : row.keys) spec.lock = lock_mode(row, spec);
  const bool has_one = row.keys.size() == 1 && row.keys[0].is_single() && row.keys[0].first == 1;
  if (has_one && !row.accepts(1)) row.only_key = row.keys[0].lock;
}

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
  std::deque<std::string> new_names;
  protocol::NameIndex<Command> by_name;

  Command& add(Command row) {
    row.id = rows.size();
    row.categories = categories_of(row);
    choose_locks(row);
    row.has_sources = row.has(kWrite) && std::ranges::any_of(row.keys, &KeySpec::is_source);
    return rows.emplace_back(std::move(row));
  }

  void add_help(Command& parent) {
    Definition<Context> definition{
        .name = help_names.emplace_back(std::string(parent.name).append("|").append(kHelp)),
        .run = [&parent](Context& ctx, Args) { reply_help(ctx.reply, parent); },
        .arity = 2,
        .flags = kLoading | kStale |
                 (parent.flags & (kAclConnection | kLoadsCode | kYieldsToPlugins)) |
                 parent.subcommand_flags,
        .summary = "Describe the subcommands.",
    };
    Command& help = add({std::move(definition), parent.group});
    help.name_words = 2;
    parent.subcommands.push_back(&help);
  }
};

CommandTable::CommandTable() : index_(std::make_unique<Index>()) {}
CommandTable::~CommandTable() = default;

void CommandTable::add_row(Command row) {
  Command& command = index_->add(std::move(row));
  if (const std::size_t bar = command.name.find('|'); bar != std::string_view::npos) {
    Command& parent = *index_->by_name.find(command.name.substr(0, bar));
    if (parent.subcommands.empty()) index_->add_help(parent);
    command.name_words = 2;
    command.flags |= parent.subcommand_flags | (parent.flags & kYieldsToPlugins);
    const auto help = parent.subcommands.end() - 1;
    subcommand_name(command) == kHelp ? void(*help = &command)
                                      : void(parent.subcommands.insert(help, &command));
  } else if (find(command.name) == nullptr) {
    command.subcommand_flags = command.flags & kForSubcommands;
    command.flags &= ~kForSubcommands;
    if (command.since > "7.1") command.flags |= kYieldsToPlugins;
    index_->by_name.set(command.name, &command);
    all_.push_back(&command);
  } else {
    throw std::logic_error("command name is taken: " + std::string(command.name));
  }
}

void CommandTable::rename(std::string_view name, std::string_view new_name) {
  // The errors leave the new name out, since it may be a secret.
  const auto refusal = [&](std::string_view cause) {
    return std::runtime_error("rename-command " + std::string(name) + ": " + std::string(cause));
  };
  const Command* renamed = find_for_client({&name, 1});
  if (renamed == nullptr) throw refusal("No such command");
  // A command's own name stays taken even when clients have lost it, since logs still use it.
  for (const Command* holder : {named(new_name), find_for_client({&new_name, 1})}) {
    if (holder != nullptr && holder != renamed) throw refusal("Target command name already exists");
  }

  const std::string& kept = index_->new_names.emplace_back(new_name);
  for (Command& row : index_->rows) {
    if (row.first_word() == renamed->name) row.new_name = kept;
  }
  if (!kept.empty()) index_->by_name.set(kept, &index_->rows[renamed->id]);
  has_renamed_ = true;
}

const Command* CommandTable::find(std::string_view name) const {
  return index_->by_name.find(name);
}

const Command& CommandTable::row_of_effect(protocol::Words effect) const {
  const Command* row = find(effect);
  return row != nullptr ? *row : type_write_row();
}

const Command* CommandTable::named(std::string_view name) const {
  const std::size_t bar = name.find('|');
  const Command* row = bar == std::string_view::npos
                           ? find(name)
                           : find(std::array{name.substr(0, bar), name.substr(bar + 1)});
  return row != nullptr && protocol::equals_ignoring_case(row->name, name) ? row : nullptr;
}

const std::deque<Command>& CommandTable::rows() const {
  return index_->rows;
}

const Command* CommandTable::find(protocol::Words request) const {
  const Command* command = find(request[0]);
  if (command == nullptr || command->subcommands.empty() || request.size() == 1) return command;
  for (const Command* subcommand : command->subcommands) {
    const std::size_t prefix = command->name.size() + 1;
    if (subcommand->name.size() == prefix + request[1].size() &&
        protocol::equals_ignoring_case(subcommand->name.substr(prefix), request[1])) {
      return subcommand;
    }
  }
  return nullptr;
}

}  // namespace cairn::server
