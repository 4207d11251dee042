#include "server/services/scripting/json_arrays.hpp"

#include <string>

#include "server/services/scripting/interpreter.hpp"
#include "server/services/scripting/outside_memory.hpp"
#include "storage/random.hpp"

namespace cairn::server::lua {
namespace {

constexpr const char* kArrayMark = "__is_cjson_array";
constexpr int kArgument = 1;
constexpr int kCodec = 2;

struct Filler {
  std::string text = storage::random_hex(16);
  std::string as_array = "[\"" + text + "\"]";
};

int length_of(lua_State* state, int table) {
  return static_cast<int>(lua_objlen(state, table));
}

int push_new_table(lua_State* state) {
  lua_newtable(state);
  return lua_gettop(state);
}

// Appends a copy of the value at `index` to the list at the positive index `list`.
void append_to(lua_State* state, int list, int index) {
  lua_pushvalue(state, index);
  lua_rawseti(state, list, length_of(state, list) + 1);
}

// Replaces the value on top of the stack with the codec's result for it.
int call_codec(lua_State* state) {
  lua_pushvalue(state, kCodec);
  lua_insert(state, -2);
  return lua_pcall(state, 1, 1, 0);
}

int leave_only_top(lua_State* state, int status) {
  lua_replace(state, 1);
  lua_settop(state, 1);
  return status;
}

// Pushes valid `json` with the filler in each empty array. Pushes nothing if it has none.
bool push_filled(lua_State* state, std::string_view json, const Filler& filler) {
  TextBuilder filled(state);
  std::size_t copied = 0;
  bool in_string = false;
  for (std::size_t at = 0; at < json.size(); ++at) {
    if (json[at] == '"') in_string = !in_string;
    if (json[at] == '\\') ++at;
    if (in_string || json[at] != '[') continue;
    const std::size_t next = json.find_first_not_of(" \t\r\n", at + 1);
    if (next == std::string_view::npos || json[next] != ']') continue;
    filled.append(json.substr(copied, at - copied));
    filled.append(filler.as_array);
    Interpreter::of(state).check_room(state, filled.size());
    copied = next + 1;
  }
  if (copied == 0) return false;
  filled.append(json.substr(copied));
  push(state, filled.view());
  return true;
}

// Marks the arrays in the decoded value on top of the stack, and takes the fillers out.
void mark_arrays(lua_State* state, const Filler& filler) {
  const int value = lua_gettop(state);
  lua_pushboolean(state, 1);
  wrap_in_table(state, kArrayMark);
  const int metatable = lua_gettop(state);
  const int tables = push_new_table(state);
  if (lua_istable(state, value)) append_to(state, tables, value);
  for (int i = 1; i <= length_of(state, tables); ++i, lua_settop(state, tables)) {
    lua_rawgeti(state, tables, i);
    const int table = lua_gettop(state);
    for (lua_pushnil(state); lua_next(state, table) != 0; lua_pop(state, 1)) {
      if (lua_istable(state, -1)) append_to(state, tables, -1);
    }
    lua_rawgeti(state, table, 1);
    if (lua_isnil(state, -1)) continue;  // an object, whose keys are all strings
    if (lua_type(state, -1) == LUA_TSTRING && view(state, -1) == filler.text) {
      lua_pushnil(state);
      lua_rawseti(state, table, 1);
    }
    lua_pushvalue(state, metatable);
    lua_setmetatable(state, table);
  }
  lua_settop(state, value);
}

// Pushes a plain table that lua-cjson encodes as Redis would the marked array on top of the stack.
void push_stand_in(lua_State* state, const Filler& filler) {
  const int length = length_of(state, -1);
  lua_createtable(state, length, 0);
  for (int i = 1; i <= length; ++i) {
    lua_rawgeti(state, -2, i);
    if (lua_isnil(state, -1)) {
      lua_pop(state, 1);
      lua_pushlightuserdata(state, nullptr);  // cjson.null
    }
    lua_rawseti(state, -2, i);
  }
  if (length > 0) return;
  push(state, filler.text);
  lua_rawseti(state, -2, 1);
}

// Pushes a flat list with a table, a key and a stand-in for each place below `root` that holds a
// marked array. Visits each table once, so cycles and shared tables cost nothing more.
void push_exchanges(lua_State* state, int root, const Filler& filler) {
  const int exchanges = push_new_table(state);
  const int shown = push_new_table(state);  // for each table met: itself, or its stand-in
  const int tables = push_new_table(state);
  append_to(state, tables, root);
  for (int i = 1; i <= length_of(state, tables); ++i, lua_settop(state, tables)) {
    lua_rawgeti(state, tables, i);
    const int parent = lua_gettop(state);
    const int key = parent + 1;
    const int child = parent + 2;
    for (lua_pushnil(state); lua_next(state, parent) != 0; lua_settop(state, key)) {
      if (!lua_istable(state, child)) continue;
      lua_pushvalue(state, child);
      lua_rawget(state, shown);
      if (lua_isnil(state, -1)) {
        lua_settop(state, child);
        is_marked_array(state) ? push_stand_in(state, filler) : lua_pushvalue(state, child);
        append_to(state, tables, -1);
        lua_pushvalue(state, child);
        lua_pushvalue(state, -2);
        lua_rawset(state, shown);
      }
      if (lua_rawequal(state, child, -1) != 0) continue;
      for (const int index : {parent, key, -1}) append_to(state, exchanges, index);
    }
  }
  lua_settop(state, exchanges);
}

// Swaps each listed value with the one in its place, so a second call undoes the first. It cannot
// fail halfway, since it allocates nothing. Copying the parents instead would reorder their keys.
void exchange_all(lua_State* state, int exchanges) {
  for (int i = 1; i < length_of(state, exchanges); i += 3) {
    for (const int part : {0, 1, 2, 1}) lua_rawgeti(state, exchanges, i + part);
    lua_rawget(state, -4);
    lua_rawseti(state, exchanges, i + 2);
    lua_rawset(state, -3);
    lua_pop(state, 1);
  }
}

}  // namespace

bool is_marked_array(lua_State* state) {
  if (lua_getmetatable(state, -1) == 0) return false;
  push_field(state, lua_gettop(state), kArrayMark);
  const bool is_marked = lua_toboolean(state, -1) != 0;
  lua_pop(state, 2);
  return is_marked;
}

int decode_marking_arrays(lua_State* state) {
  const Filler filler;
  // The text is decoded as it is first, so that an error gives the right position.
  lua_pushvalue(state, kArgument);
  int status = call_codec(state);
  if (status == 0 && push_filled(state, view(state, kArgument), filler)) status = call_codec(state);
  if (status == 0) mark_arrays(state, filler);
  return leave_only_top(state, status);
}

int encode_marked_arrays(lua_State* state) {
  const Filler filler;
  const int holder = push_new_table(state);  // so that the argument has a parent too
  append_to(state, holder, kArgument);
  push_exchanges(state, holder, filler);
  const int exchanges = lua_gettop(state);
  exchange_all(state, exchanges);
  lua_rawgeti(state, holder, 1);
  const int status = call_codec(state);
  exchange_all(state, exchanges);
  if (status == 0) luaL_gsub(state, lua_tostring(state, -1), filler.as_array.c_str(), "[]");
  return leave_only_top(state, status);
}

}  // namespace cairn::server::lua
