// `cjson` is lua-cjson. It allocates outside Lua's limit, and exits if that fails, so each call is
// measured first.
#include <algorithm>
#include <array>

#include "server/scripting/interpreter.hpp"
#include "server/scripting/lua_libraries.hpp"

extern "C" {
#include <lua-cjson.h>
}

namespace cairn::server::lua {
namespace {

// Escaping makes a string up to six times as long, and cjson counts in an int.
constexpr double kMaxBytes = 256 << 20;
constexpr const char* kTooLarge = "JSON is larger than the limit of 256 MB";
constexpr int kMaxDepth = 1000;
constexpr const char* kDefaults = "cjson defaults";

constexpr std::array kSettings{"encode_sparse_array",     "encode_max_depth",
                               "decode_max_depth",        "encode_keep_buffer",
                               "encode_number_precision", "encode_invalid_numbers",
                               "decode_invalid_numbers"};

// Adds a lower bound on the size of the JSON for the value on top. Returns false where cjson will
// stop, at its limit on nesting.
bool measure(lua_State* state, int depth, double& bytes) {
  const int type = lua_type(state, -1);
  bytes += 2 + (type == LUA_TSTRING ? lua_objlen(state, -1) : 0);
  if (type == LUA_TTABLE) {
    if (depth > kMaxDepth) return false;
    luaL_checkstack(state, 3, "JSON is nested too deeply");
    double last_index = 0;
    for (lua_pushnil(state); lua_next(state, -2) != 0; lua_pop(state, 1)) {
      const int key = lua_type(state, -2);
      if (key == LUA_TSTRING) bytes += lua_objlen(state, -2);
      if (key == LUA_TNUMBER) last_index = std::max(last_index, lua_tonumber(state, -2));
      if (!measure(state, depth + 1, bytes)) return false;
    }
    if (Interpreter::of(state).json_fills_gaps) bytes += last_index;
  }
  if (bytes > kMaxBytes) fail(state, kTooLarge);
  return true;
}

// cjson's functions have upvalues, and so need a frame of their own. From there their errors have
// no line in the script, which is added here.
int forward(lua_State* state) {
  lua_pushvalue(state, lua_upvalueindex(1));
  lua_insert(state, 1);
  const int status = lua_pcall(state, lua_gettop(state) - 1, LUA_MULTRET, 0);
  if (status == 0) return lua_gettop(state);
  Interpreter::of(state).check_caught(state, status);
  fail(state, view(state, -1));
}

int encode(lua_State* state) {
  const int arguments = lua_gettop(state);
  double bytes = 0;
  if (arguments == 1) measure(state, 1, bytes);
  lua_settop(state, arguments);
  return forward(state);
}

int decode(lua_State* state) {
  if (lua_type(state, 1) == LUA_TSTRING && lua_objlen(state, 1) > kMaxBytes) fail(state, kTooLarge);
  return forward(state);
}

int configure(lua_State* state) {
  Interpreter::of(state).changed_cjson = true;
  return forward(state);
}

int limit_depth(lua_State* state) {
  if (lua_tonumber(state, 1) > kMaxDepth) fail(state, "the limit for JSON's nesting is 1000");
  return configure(state);
}

// By default, cjson does not fill an array's large gaps with nulls.
int allow_gaps(lua_State* state) {
  if (lua_gettop(state) > 1) Interpreter::of(state).json_fills_gaps = true;
  return configure(state);
}

lua_CFunction guard_for(std::string_view setting) {
  if (setting == "encode_sparse_array") return allow_gaps;
  return setting.ends_with("max_depth") ? limit_depth : configure;
}

int make(lua_State* state);

void add_guards(lua_State* state) {
  guard(state, "encode", encode);
  guard(state, "decode", decode);
  guard(state, "new", make);
  for (const char* name : kSettings) guard(state, name, guard_for(name));
}

int make(lua_State* state) {
  forward(state);
  add_guards(state);
  return 1;
}

}  // namespace

void push_cjson(lua_State* state) {
  lua_pushcfunction(state, luaopen_cjson);
  lua_call(state, 0, 1);

  // For each setting: {its function, its arguments...}. Called with none, it gives them.
  const int library = lua_gettop(state);
  lua_newtable(state);
  for (int row = 0; const char* name : kSettings) {
    lua_newtable(state);
    lua_getfield(state, library, name);
    lua_pushvalue(state, -1);
    lua_call(state, 0, LUA_MULTRET);
    for (int i = lua_gettop(state) - library - 2; i > 0; --i) lua_rawseti(state, library + 2, i);
    lua_rawseti(state, library + 1, ++row);
  }
  lua_setfield(state, LUA_REGISTRYINDEX, kDefaults);
  add_guards(state);
}

void reset_cjson(lua_State* state) {
  lua_getfield(state, LUA_REGISTRYINDEX, kDefaults);
  for (lua_pushnil(state); lua_next(state, -2) != 0; lua_pop(state, 1)) {
    const int row = lua_gettop(state);
    const auto size = static_cast<int>(lua_objlen(state, row));
    for (int i = 1; i <= size; ++i) lua_rawgeti(state, row, i);
    lua_call(state, size - 1, 0);
  }
  lua_pop(state, 1);
}

}  // namespace cairn::server::lua
