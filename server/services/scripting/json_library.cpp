// `cjson` wraps lua-cjson, which allocates outside `script-memory-max` and exits the process if an
// allocation fails. So the memory that each call needs is measured first.
#include <array>
#include <cstdlib>
#include <new>

#include "server/services/scripting/interpreter.hpp"
#include "server/services/scripting/json_arrays.hpp"
#include "server/services/scripting/json_size.hpp"
#include "server/services/scripting/lua_libraries.hpp"
#include "server/services/scripting/outside_memory.hpp"

extern "C" {
#include <lua-cjson.h>
}

namespace cairn::server::lua {
namespace {

// cjson reserves six times each string's length, and keeps sizes in an int.
constexpr double kMaxBytes = 256 << 20;
constexpr const char* kTooLarge = "JSON is larger than the limit of 256 MB";
// cjson's buffer starts with this size, and doubles.
constexpr std::size_t kFirstBufferBytes = 1023;
constexpr const char* kDefaults = "cjson defaults";
constexpr const char* kMarksArrays = "decode_array_with_array_mt";

constexpr std::array kSettings{"encode_sparse_array",     "encode_max_depth",
                               "decode_max_depth",        "encode_keep_buffer",
                               "encode_number_precision", "encode_invalid_numbers",
                               "decode_invalid_numbers",  kMarksArrays};

// The upvalues of encode(), which are functions of its own copy of cjson.
constexpr int kSparseArray = lua_upvalueindex(2);
constexpr int kPrecision = lua_upvalueindex(3);
constexpr int kKeepBuffer = lua_upvalueindex(4);

// Calls the wrapped cjson function, which has upvalues and so cannot use call_guarded().
int call_cjson(lua_State* state) {
  lua_pushvalue(state, lua_upvalueindex(1));
  lua_insert(state, 1);
  return lua_pcall(state, lua_gettop(state) - 1, LUA_MULTRET, 0);
}

// Returns call_cjson()'s results, or raises its error with the script's line, which that error
// lacks.
int give_outcome(lua_State* state, int status) {
  if (status == 0) return lua_gettop(state);
  Interpreter::of(state).check_caught(state, status);
  fail(state, view(state, -1));
}

int forward(lua_State* state) {
  return give_outcome(state, call_cjson(state));
}

JsonStyle style_of_encoder(lua_State* state) {
  lua_pushvalue(state, kSparseArray);
  lua_call(state, 0, 3);
  lua_pushvalue(state, kPrecision);
  lua_call(state, 0, 1);
  const JsonStyle style{lua_tonumber(state, -3), lua_tonumber(state, -2),
                        static_cast<int>(lua_tointeger(state, -1))};
  lua_pop(state, 4);
  return style;
}

// cjson would keep its largest buffer for good. Toggling encode_keep_buffer frees it.
void free_buffer(lua_State* state) {
  lua_pushvalue(state, kKeepBuffer);
  lua_call(state, 0, 1);
  const bool is_kept = lua_toboolean(state, -1) != 0;
  lua_pop(state, 1);
  if (!is_kept) return;
  for (const int keep : {0, 1}) {
    lua_pushvalue(state, kKeepBuffer);
    lua_pushboolean(state, keep);
    lua_call(state, 1, 0);
  }
}

// Throws std::bad_alloc if malloc cannot supply `bytes`. That aborts only the script, where cjson
// would exit the process.
void check_system_has(std::size_t bytes) {
  constexpr std::size_t kWorthTrying = 1 << 20;
  if (bytes < kWorthTrying) return;
  void* volatile block = std::malloc(bytes);
  if (block == nullptr) throw std::bad_alloc();
  std::free(block);
}

// Pushes a closure of `function` with the first `count` upvalues of the running function.
void push_sibling(lua_State* state, lua_CFunction function, int count) {
  for (int i = 1; i <= count; ++i) lua_pushvalue(state, lua_upvalueindex(i));
  lua_pushcclosure(state, function, count);
}

int encode(lua_State* state) {
  if (lua_gettop(state) != 1) return forward(state);
  const JsonSize size = measure_json(state, style_of_encoder(state), kMaxBytes);
  if (size.has_marked_arrays) {
    push_sibling(state, encode, 4);
    return give_outcome(state, encode_marked_arrays(state));
  }
  if (size.bytes > kMaxBytes) fail(state, kTooLarge);
  const auto bytes = static_cast<std::size_t>(size.bytes);
  std::size_t capacity = kFirstBufferBytes;
  while (capacity <= bytes + 5 * size.longest_string) capacity *= 2;
  if (capacity == kFirstBufferBytes) return forward(state);

  Interpreter::of(state).check_room(state, bytes);
  check_system_has(capacity + capacity / 2);  // the old buffer exists too while it doubles
  const ForeignBuffer buffer(bytes);          // pages past `bytes` are never touched
  const int status = call_cjson(state);
  free_buffer(state);
  return give_outcome(state, status);
}

int decode_plainly(lua_State* state) {
  const std::size_t bytes = lua_type(state, 1) == LUA_TSTRING ? lua_objlen(state, 1) : 0;
  if (bytes > kMaxBytes) fail(state, kTooLarge);
  if (bytes <= kFirstBufferBytes) return forward(state);
  check_system_has(bytes);
  const ForeignBuffer buffer(bytes);
  return forward(state);
}

// The setter for kMarksArrays, in the manner of cjson's own. Its upvalue is the setting.
int set_marking(lua_State* state) {
  constexpr std::array<const char*, 3> kWords{"off", "on", nullptr};
  luaL_argcheck(state, lua_gettop(state) <= 1, 2, "found too many arguments");
  if (!lua_isnoneornil(state, 1)) {
    lua_pushboolean(state, lua_isboolean(state, 1)
                               ? lua_toboolean(state, 1)
                               : luaL_checkoption(state, 1, nullptr, kWords.data()));
    lua_replace(state, lua_upvalueindex(1));
  }
  lua_pushvalue(state, lua_upvalueindex(1));
  return 1;
}

void add_marking_setter(lua_State* state) {
  lua_pushboolean(state, 0);
  lua_pushcclosure(state, set_marking, 1);
  lua_setfield(state, -2, kMarksArrays);
}

// Its upvalues are cjson's decode, and that library's set_marking().
int decode(lua_State* state) {
  lua_getupvalue(state, lua_upvalueindex(2), 1);
  const bool marks_arrays = lua_toboolean(state, -1) != 0;
  lua_pop(state, 1);
  if (!marks_arrays || lua_gettop(state) != 1) return decode_plainly(state);
  push_sibling(state, decode_plainly, 1);
  return give_outcome(state, decode_marking_arrays(state));
}

int configure(lua_State* state) {
  Interpreter::of(state).changed_cjson = true;
  return forward(state);
}

int limit_depth(lua_State* state) {
  if (lua_tonumber(state, 1) > kMaxJsonDepth) fail(state, "the limit for JSON's nesting is 1000");
  return configure(state);
}

lua_CFunction guard_for(std::string_view setting) {
  return setting.ends_with("max_depth") ? limit_depth : configure;
}

int make(lua_State* state);

void add_guards(lua_State* state) {
  const int library = lua_gettop(state);
  for (const char* name :
       {"encode", "encode_sparse_array", "encode_number_precision", "encode_keep_buffer"}) {
    lua_getfield(state, library, name);
  }
  lua_pushcclosure(state, encode, 4);
  lua_setfield(state, library, "encode");
  for (const char* name : {"decode", kMarksArrays}) lua_getfield(state, library, name);
  lua_pushcclosure(state, decode, 2);
  lua_setfield(state, library, "decode");
  guard(state, "new", make);
  for (const char* name : kSettings) guard(state, name, guard_for(name));
}

int make(lua_State* state) {
  forward(state);
  add_marking_setter(state);
  add_guards(state);
  return 1;
}

}  // namespace

void push_cjson(lua_State* state) {
  lua_pushcfunction(state, luaopen_cjson);
  lua_call(state, 0, 1);
  add_marking_setter(state);

  // Record the defaults for reset_cjson(), as {setter, values...} for each setting. A setter that
  // is called with no arguments returns the current values.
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
