#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

// What COMMAND INFO and COMMAND DOCS say of a custom command, as REGISTERCS reads it from JSON.
namespace cairn::plugins {

struct CommandInfo {
  std::vector<std::string> flags;           // as COMMAND INFO spells them: "write", "denyoom"
  std::vector<std::string> acl_categories;  // "@write"
  int first_key = 0;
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
