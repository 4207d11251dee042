#pragma once

namespace cairn::server {

class CommandTable;

// The families that need nothing but their Context. Each is one file.
void add_string_commands(CommandTable& table);

inline void add_data_commands(CommandTable& table) {
  add_string_commands(table);
}

}  // namespace cairn::server
