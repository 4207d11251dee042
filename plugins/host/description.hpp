#pragma once

#include <memory>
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

// A parsed file. Whatever is malformed throws std::runtime_error, naming the field.
//
//   registration.info = Descriptions(json).info("PAY");
class Descriptions {
 public:
  explicit Descriptions(std::string_view json);

  // The entry for `command`, if there is one.
  std::optional<CommandInfo> info(std::string_view command) const;
  std::optional<CommandDocs> docs(std::string_view command) const;

 private:
  struct Document;

  std::shared_ptr<const Document> document_;
};

}  // namespace cairn::plugins
