#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace cairn::plugins {

// What outlasts the process of the registrations: each name's id, and for those that clients made,
// how to make them again. An entry stays while its plugin is missing, so that the command comes
// back with the file. docs/file-formats.md has its text. Not thread-safe.
struct Ledger {
  struct Source {
    std::string plugin;  // its name
    std::string path;
    std::vector<std::string> args;

    auto operator<=>(const Source&) const = default;
  };

  struct Origin {
    Source source;
    std::string class_name;
    std::uint8_t kind = 0;
    int params = 0;
    std::int64_t expiry = 0;  // in milliseconds
    std::string info_file;    // empty for none
    std::string docs_file;
  };

  struct Entry {
    std::string name;
    std::int64_t id = 0;
    std::optional<Origin> origin;  // none if the configuration or the program registers it
  };

  // Returns the name's id.
  std::int64_t enter(std::string_view name, std::optional<Origin> origin);

  std::string to_text() const;
  // Throws std::runtime_error, naming the line.
  static Ledger from_text(std::string_view text);

  std::map<std::string, Entry> entries;  // by name in lower case
  std::vector<Source> modules;           // that MODULE LOAD loaded
  std::int64_t next_id = 0;
};

}  // namespace cairn::plugins
