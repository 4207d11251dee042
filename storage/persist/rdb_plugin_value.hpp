#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "storage/persist/rdb_bytes.hpp"
#include "storage/persist/rdb_type_id.hpp"

// A value of a plugin's type, in the RDB format. It is a module's value whose fields are all
// strings: a mark, and then the pieces of what the plugin has saved. So a reader without the plugin
// can say which is needed, or pass over the value. Reading throws FormatError.
namespace cairn::storage::rdb {

struct PluginMark {
  std::string plugin;
  std::string type;
};

// The module id has the first nine letters of the type's name, which must be valid in one.
TypeId plugin_type_id(std::string_view type, unsigned version);

void write_plugin_mark(Output& out, const PluginMark& mark);
// `in` is after the module id. If no mark is there, it stays where it is.
std::optional<PluginMark> read_plugin_mark(Input& in);
// Reads from after the mark to the end of the value.
std::string read_plugin_bytes(Input& in);

// If the value that has `type_byte` is a plugin's, moves `in` past it and returns true.
bool skip_plugin_value(std::uint8_t type_byte, Input& in);

}  // namespace cairn::storage::rdb
