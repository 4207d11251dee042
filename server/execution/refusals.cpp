#include "server/execution/refusals.hpp"

#include <algorithm>
#include <string>

#include <fmt/core.h>

#include "server/table/command_table.hpp"

namespace cairn::server {
namespace {

using protocol::CommandError;

constexpr std::size_t kMaxEchoed = 128;

// The part of a client's word that an error may quote. As in Redis, it ends at a NUL.
std::string_view echoed(std::string_view word, std::size_t at_most = kMaxEchoed) {
  return word.substr(0, std::min(word.find('\0'), at_most));
}

}  // namespace

CommandError unknown_command(const CommandTable& table, protocol::Words request) {
  if (table.find_for_client(request.first(1)) != nullptr) {
    return CommandError{fmt::format("ERR unknown subcommand '{}'. Try {} HELP.", echoed(request[1]),
                                    protocol::to_upper(request[0]))};
  }
  std::string args;
  for (const std::string_view word : request.subspan(1)) {
    if (args.size() >= kMaxEchoed) break;
    args += fmt::format("'{}' ", echoed(word, kMaxEchoed - args.size()));
  }
  return CommandError{fmt::format("ERR unknown command '{}', with args beginning with: {}",
                                  echoed(request[0]), args)};
}

CommandError not_enabled(std::string_view command, std::string_view directive) {
  return CommandError{fmt::format(
      "ERR {} command not allowed. If the {} option is set to \"local\", you "
      "can run it from a local connection, otherwise you need to set this option in the "
      "configuration file, and then restart the server.",
      protocol::to_upper(command), directive)};
}

CommandError not_while_subscribed(std::string_view command) {
  return CommandError{fmt::format(
      "ERR Can't execute '{}': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are "
      "allowed in this context",
      protocol::to_lower(command))};
}

CommandError exec_refused(const CommandError& cause) {
  const std::string_view text =
      cause.code() == protocol::ErrorCode::generic ? cause.message() : cause.what();
  return CommandError{fmt::format("EXECABORT Transaction discarded because of: {}", text)};
}

CommandError not_from_procedure(const Command& row) {
  return CommandError{fmt::format("ERR '{}' is not allowed from a procedure", row.name)};
}

CommandError only_reads_allowed(std::string_view command) {
  return CommandError{
      fmt::format("ERR '{}' is not allowed here: prepare and READ commands only read",
                  protocol::to_lower(command))};
}

}  // namespace cairn::server
