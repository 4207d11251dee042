#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

// What COMMAND INFO and COMMAND DOCS say of a custom command, as REGISTERCS reads it from JSON.
// docs/plugin-descriptions.md has the format. Any thread may call these.
namespace cairn::plugins {

struct CommandInfo {
  std::vector<std::string> flags;           // as COMMAND INFO spells them: "write", "denyoom"
  std::vector<std::string> acl_categories;  // "@write"
  int arity = 0;                            // 0 if not given
  int first_key = 0;                        // 0 if it has no keys
  int last_key = 0;
  int key_step = 0;
};

struct CommandDocs {
  struct Argument {
    std::string name;
    std::string type;  // as COMMAND DOCS spells it: "key", "string", "oneof"
    std::string token;
    bool optional = false;
    bool multiple = false;
    bool multiple_token = false;  // each repetition has the token too
    std::vector<Argument> arguments;
  };

  std::string summary;
  std::string since;
  std::string group;
  std::string complexity;
  std::vector<Argument> arguments;
};

// The entry for `command`, if the document has one. A malformed one throws std::runtime_error.
std::optional<CommandInfo> read_command_info(std::string_view json, std::string_view command);
std::optional<CommandDocs> read_command_docs(std::string_view json, std::string_view command);

}  // namespace cairn::plugins
