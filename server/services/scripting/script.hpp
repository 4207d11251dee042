#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

// The source and metadata of scripts and function libraries, independent of any interpreter. Any
// thread may use them.
namespace cairn::server {

// The flags, such as no-writes, that a shebang or redis.register_function declares.
struct ScriptFlags {
  static constexpr std::uint8_t kNoWrites = 1U << 0;
  static constexpr std::uint8_t kAllowOom = 1U << 1;
  static constexpr std::uint8_t kAllowStale = 1U << 2;
  static constexpr std::uint8_t kNoCluster = 1U << 3;
  static constexpr std::uint8_t kAllowCrossSlotKeys = 1U << 4;

  // Returns false if there is no such flag.
  bool add(std::string_view name);
  bool has(std::uint8_t any) const { return (bits & any) != 0; }
  std::vector<std::string_view> names() const;

  std::uint8_t bits = 0;
};

// The SHA-1 digest, in lower-case hexadecimal.
std::string sha1(std::string_view text);

struct Script {
  // Throws CommandError for a bad shebang.
  explicit Script(std::string_view text);

  std::string source;
  std::string digest;
  // Empty without a shebang. Such a script may write, and each command is checked as it is called.
  std::optional<ScriptFlags> flags;
};

struct Library {
  struct Function {
    std::string name;
    std::optional<std::string> description;
    ScriptFlags flags;
  };

  // Parses the shebang, or throws CommandError. Interpreter::load() fills in `functions`.
  explicit Library(std::string_view text);

  std::string source;
  std::string name;
  std::vector<Function> functions;
};

// Throws CommandError unless `name` is valid for a library or a function.
void check_library_name(std::string_view name);

// Strips any shebang, but keeps its newline so that lines keep their numbers.
std::string_view without_shebang(std::string_view source);

}  // namespace cairn::server
