#pragma once

#include <deque>
#include <initializer_list>
#include <memory>
#include <string_view>
#include <type_traits>
#include <vector>

#include "server/table/command.hpp"

namespace cairn::server {

// Every built-in command. Each family's file ends by adding its rows:
//
//   table.add(Group::string, {{"get", get, 2, ...}, {"set", set, -3, ...}});
//
// `rename-command` changes only what clients and scripts may type. Their requests are looked up
// with find_for_client(), and get the command's own name back before they run. So queues,
// workspaces, effects and plugins know nothing of new names.
//
// Filled before the server starts; after that any thread may read it.
class CommandTable {
 public:
  CommandTable();
  CommandTable(const CommandTable&) = delete;
  CommandTable& operator=(const CommandTable&) = delete;
  ~CommandTable();

  // List a subcommand after its parent. The parent gets a generated HELP subcommand, unless its
  // last subcommand is named "help". For functions that take an AdminContext, call
  // add<AdminContext>(): the context is downcast to `ContextType` without a check.
  template <class ContextType = Context>
  void add(Group group, std::initializer_list<Definition<std::type_identity_t<ContextType>>> rows) {
    constexpr Flags kImplied = std::is_same_v<ContextType, Context> ? 0 : kSeesServer;
    for (const Definition<ContextType>& row : rows) {
      add_row({{row.name, with_downcast(row.run), row.arity, row.flags | kImplied, row.keys,
                row.since, row.syntax, row.summary, row.redact},
               group});
    }
  }

  // Applies a `rename-command`, after every row is added. Throws std::runtime_error.
  void rename(std::string_view name, std::string_view new_name);
  bool has_renamed() const { return has_renamed_; }

  // Looks up a top-level command by its own name or a new one, ignoring case. Null if there is
  // none.
  const Command* find(std::string_view name) const;
  // The row that would run `request`: its subcommand's, if it names one. Null if there is none.
  const Command* find(protocol::Words request) const;

  // The same, but null if `rename-command` has taken the request's first word away.
  const Command* find_for_client(protocol::Words request) const {
    const Command* row = find(request);
    const bool is_hidden = row != nullptr && row->new_name &&
                           !protocol::equals_ignoring_case(request[0], *row->new_name);
    return is_hidden ? nullptr : row;
  }

  // An effect that is no built-in command is one of a plugin's type.
  const Command& row_of_effect(protocol::Words effect) const;

  // Looks up a command's own full name, such as "get" or "config|get". Null if there is none.
  const Command* named(std::string_view name) const;

  // Every row, subcommands included, indexed by Command::id.
  const std::deque<Command>& rows() const;
  // The top-level commands, in the order they were added.
  const std::vector<const Command*>& all() const { return all_; }

 private:
  struct Index;

  template <class ContextType>
  static std::function<void(Context&, Args)> with_downcast(
      const std::function<void(ContextType&, Args)>& run) {
    if constexpr (std::is_same_v<ContextType, Context>) {
      return run;
    } else {
      if (!run) return nullptr;
      return [run](Context& ctx, Args args) { run(static_cast<ContextType&>(ctx), args); };
    }
  }
  void add_row(Command row);

  std::unique_ptr<Index> index_;
  std::vector<const Command*> all_;
  bool has_renamed_ = false;
};

// A request that starts with its command's own name, though it may have been typed with a new one.
//
//   const CanonicalRequest request(table.find_for_client(typed), typed);
//   run(request.row, request.words);
class CanonicalRequest {
 public:
  CanonicalRequest(const Command* found, protocol::Words typed) : row(found), words(typed) {
    if (row == nullptr || !row->new_name) return;
    copy_.assign(typed.begin(), typed.end());
    copy_[0] = row->first_word();
    words = copy_;
  }
  CanonicalRequest(const CanonicalRequest&) = delete;
  CanonicalRequest& operator=(const CanonicalRequest&) = delete;
  ~CanonicalRequest() = default;

  const Command* row;  // null for a plugin's command or an unknown one
  protocol::Words words;

 private:
  std::vector<std::string_view> copy_;
};

}  // namespace cairn::server
