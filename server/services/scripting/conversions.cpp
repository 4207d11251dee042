#include "server/services/scripting/conversions.hpp"

#include <cstdint>
#include <limits>

#include "protocol/numbers.hpp"
#include "server/services/scripting/interpreter.hpp"

namespace cairn::server::lua {
namespace {

using protocol::Reply;
using protocol::ReplyReader;
using protocol::Version;
using Type = ReplyReader::Type;

void push_wrapped(lua_State* state, const char* name, std::string_view text) {
  push(state, text);
  wrap_in_table(state, name);
}

void push_aggregate(lua_State* state, const ReplyReader::Element& header, ReplyReader& reader,
                    Version version) {
  luaL_checkstack(state, 4, "the reply is nested too deeply");
  const auto size = static_cast<int>(header.number);
  const bool is_array = header.type == Type::array;
  lua_createtable(state, is_array ? size : 0, 0);
  for (int i = 1; i <= size; ++i) {
    push_reply(state, reader, version);
    if (is_array) {
      lua_rawseti(state, -2, i);
      continue;
    }
    header.type == Type::map ? push_reply(state, reader, version) : lua_pushboolean(state, 1);
    lua_rawset(state, -3);
  }
  if (!is_array) wrap_in_table(state, header.type == Type::map ? "map" : "set");
}

class Writer {
 public:
  Writer(lua_State* state, Reply& reply, Version version)
      : state_(state), reply_(reply), version_(version) {}

  void write(int depth) {
    switch (lua_type(state_, -1)) {
      case LUA_TSTRING:
        return reply_.bulk(view(state_, -1));
      case LUA_TNUMBER:
        return reply_.integer(truncated(lua_tonumber(state_, -1)));
      case LUA_TBOOLEAN:
        return write_boolean(lua_toboolean(state_, -1) != 0);
      case LUA_TTABLE:
        return write_table(depth + 1);
      default:
        return reply_.null();
    }
  }

 private:
  static std::int64_t truncated(double number) {
    const bool fits = number >= -0x1p63 && number < 0x1p63;
    return fits ? static_cast<std::int64_t>(number) : std::numeric_limits<std::int64_t>::min();
  }

  void write_boolean(bool value) {
    if (version_ == Version::resp3) return reply_.boolean(value);
    value ? reply_.integer(1) : reply_.null();
  }

  void write_table(int depth) {
    constexpr int kMaxDepth = 1000;
    if (depth > kMaxDepth || lua_checkstack(state_, 8) == 0) {
      return reply_.error("ERR reached lua stack limit");
    }
    // Check the limits as the reply grows: tables that share subtables can expand enormously.
    Interpreter::of(state_).check_room(state_, 0);
    const int table = lua_gettop(state_);
    if (!write_tagged(table, depth)) write_array(table, depth);
    lua_settop(state_, table);
  }

  // Whether the field `name` has that Lua type. If so, leaves the field on top of the stack.
  bool has(int table, std::string_view name, int type) {
    if (push_field(state_, table, name) == type) return true;
    lua_pop(state_, 1);
    return false;
  }

  bool write_tagged(int table, int depth) {
    if (has(table, "err", LUA_TSTRING)) {
      reply_.error(lua_tostring(state_, -1));
    } else if (has(table, "ok", LUA_TSTRING)) {
      reply_.status(lua_tostring(state_, -1));
    } else if (has(table, "double", LUA_TNUMBER)) {
      reply_.real(lua_tonumber(state_, -1), Interpreter::of(state_).digits);
    } else if (has(table, "big_number", LUA_TSTRING)) {
      reply_.big_number(view(state_, -1));
    } else if (has(table, "verbatim_string", LUA_TTABLE) && has(table + 1, "format", LUA_TSTRING) &&
               has(table + 1, "string", LUA_TSTRING)) {
      reply_.verbatim(view(state_, -1), view(state_, -2));
    } else if (has(table, "map", LUA_TTABLE)) {
      write_entries(Type::map, depth);
    } else if (has(table, "set", LUA_TTABLE)) {
      write_entries(Type::set, depth);
    } else {
      return false;
    }
    return true;
  }

  void write_entries(Type kind, int depth) {
    std::size_t size = 0;
    for (lua_pushnil(state_); lua_next(state_, -2) != 0; lua_pop(state_, 1)) ++size;
    kind == Type::map ? reply_.map(size) : reply_.set(size);
    for (lua_pushnil(state_); lua_next(state_, -2) != 0; lua_pop(state_, 1)) {
      lua_pushvalue(state_, -2);
      write(depth);
      lua_pop(state_, 1);
      if (kind == Type::map) write(depth);
    }
  }

  // As in Redis, the array ends at the first nil.
  void write_array(int table, int depth) {
    int size = 0;
    for (; lua_rawgeti(state_, table, size + 1), !lua_isnil(state_, -1); lua_pop(state_, 1)) ++size;
    reply_.array(size);
    for (int i = 1; i <= size; ++i, lua_pop(state_, 1)) {
      lua_rawgeti(state_, table, i);
      write(depth);
    }
  }

  lua_State* state_;
  Reply& reply_;
  Version version_;
};

}  // namespace

void push_reply(lua_State* state, ReplyReader& reader, Version version) {
  constexpr std::size_t kFormatSize = 3;
  const ReplyReader::Element next = reader.next();
  switch (next.type) {
    case Type::null:
      return version == Version::resp3 ? lua_pushnil(state) : lua_pushboolean(state, 0);
    case Type::integer:
      return lua_pushnumber(state, static_cast<double>(next.number));
    case Type::boolean:
      return lua_pushboolean(state, static_cast<int>(next.number));
    case Type::bulk:
      return push(state, next.text);
    case Type::status:
      return push_wrapped(state, "ok", next.text);
    case Type::error:
      return push_error(state, next.text);
    case Type::big_number:
      return push_wrapped(state, "big_number", next.text);
    case Type::real:
      lua_pushnumber(state, protocol::parse_double(next.text).value_or(0));
      return wrap_in_table(state, "double");
    case Type::verbatim:
      push_wrapped(state, "string", next.text.substr(kFormatSize + 1));
      push(state, next.text.substr(0, kFormatSize));
      lua_setfield(state, -2, "format");
      return wrap_in_table(state, "verbatim_string");
    case Type::array:
    case Type::set:
    case Type::map:
      return push_aggregate(state, next, reader, version);
  }
}

void write_reply(lua_State* state, Reply& reply, Version version) {
  Writer(state, reply, version).write(0);
}

void push_error(lua_State* state, std::string_view text) {
  push_wrapped(state, "err", text);
}

}  // namespace cairn::server::lua
