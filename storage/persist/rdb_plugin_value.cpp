#include "storage/persist/rdb_plugin_value.hpp"

#include "storage/persist/rdb_fields.hpp"

namespace cairn::storage::rdb {
namespace {

constexpr std::string_view kPluginMarkStart = "cairn-plugin ";

bool is_at_string_field(Input in) {
  return in.left() > 0 && in.byte() == static_cast<std::uint8_t>(fields::Tag::string);
}

}  // namespace

TypeId plugin_type_id(std::string_view type, unsigned version) {
  constexpr std::size_t kLetters = 9;
  std::string name(type);
  name.resize(kLetters, '-');
  return {name, version};
}

void write_plugin_mark(Output& out, const PluginMark& mark) {
  fields::write_string(out, std::string(kPluginMarkStart) + mark.plugin + ' ' + mark.type);
}

std::optional<PluginMark> read_plugin_mark(Input& in) {
  if (!is_at_string_field(in)) return std::nullopt;
  Input ahead = in;
  std::string scratch;
  std::string_view text = fields::read_string(ahead, scratch);
  if (!text.starts_with(kPluginMarkStart)) return std::nullopt;
  text.remove_prefix(kPluginMarkStart.size());
  const std::size_t space = text.find(' ');
  if (space == std::string_view::npos) return std::nullopt;
  in = ahead;
  return PluginMark{std::string(text.substr(0, space)), std::string(text.substr(space + 1))};
}

std::string read_plugin_bytes(Input& in) {
  std::string bytes;
  for (std::string scratch; is_at_string_field(in);) bytes += fields::read_string(in, scratch);
  fields::read_tag(in, fields::Tag::end);
  return bytes;
}

bool skip_plugin_value(std::uint8_t type_byte, Input& in) {
  Input ahead = in;
  if (!TypeId::read(type_byte, ahead).is_module() || !read_plugin_mark(ahead)) return false;
  read_plugin_bytes(ahead);
  in = ahead;
  return true;
}

}  // namespace cairn::storage::rdb
