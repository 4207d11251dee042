#include "server/services/scripting/sandbox.hpp"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <ctime>
#include <limits>

#include <fmt/core.h>

#include "server/services/scripting/interpreter.hpp"
#include "server/services/scripting/lua_libraries.hpp"
#include "server/services/scripting/outside_memory.hpp"

namespace cairn::server::lua {
namespace {

constexpr const char* kReadOnly = "Attempt to modify a readonly table";

// Its address, stored at index 1 of a metatable, marks a read-only proxy. No script can forge it.
constexpr char kProxyMark = 0;

// Pushes the real table, if the first argument is a proxy.
bool push_target(lua_State* state) {
  if (lua_getmetatable(state, 1) == 0) return false;
  lua_rawgeti(state, -1, 1);
  const bool is_proxy = lua_istable(state, 1) && lua_touserdata(state, -1) == &kProxyMark;
  if (is_proxy) {
    lua_getfield(state, -2, "__index");
    lua_insert(state, -3);
  }
  lua_pop(state, 2);
  return is_proxy;
}

// Replaces the table on top of the stack with a read-only proxy.
void seal(lua_State* state) {
  lua_newtable(state);
  lua_insert(state, -2);
  wrap_in_table(state, "__index");
  lua_pushlightuserdata(state, const_cast<char*>(&kProxyMark));
  lua_rawseti(state, -2, 1);
  add_functions(state, {{"__newindex", [](lua_State* s) -> int { fail(s, kReadOnly); }}});
  lua_pushvalue(state, -2);
  lua_setfield(state, -2, "__metatable");  // so getmetatable returns the read-only proxy itself
  lua_setmetatable(state, -2);
}

// Makes reading a missing name an error, in the table on top of the stack.
void refuse_absent_names(lua_State* state) {
  lua_newtable(state);
  add_functions(
      state, {{"__index", [](lua_State* s) -> int {
                 fail(s, fmt::format("Script attempted to access nonexistent global variable '{}'",
                                     view(s, 2)));
               }}});
  lua_setmetatable(state, -2);
}

// Wrappers for the functions that ignore metatables (rawset, next...), and so would miss a proxy.

int writes_table(lua_State* state) {
  if (!push_target(state)) return call_guarded(state);
  push(state, kReadOnly);
  raise(state);
}

int reads_table(lua_State* state) {
  if (push_target(state)) lua_replace(state, 1);
  return call_guarded(state);
}

int pairs(lua_State* state) {
  luaL_checktype(state, 1, LUA_TTABLE);
  lua_pushvalue(state, lua_upvalueindex(1));
  lua_pushvalue(state, 1);
  lua_pushnil(state);
  return 3;
}

// Guards against what would crash Lua 5.1.

int unpack(lua_State* state) {
  luaL_checktype(state, 1, LUA_TTABLE);
  const double first = luaL_optint(state, 2, 1);
  const double last = luaL_optint(state, 3, lua_objlen(state, 1));
  if (last - first >= LUAI_MAXCSTACK) fail(state, "too many results to unpack");
  if (last >= first && last == std::numeric_limits<int>::max()) fail(state, "index is too large");
  return call_guarded(state);
}

// Lua's pattern matcher recurses for each repeat and capture, so too many overflow the C stack.
int takes_pattern(lua_State* state) {
  constexpr std::ptrdiff_t kMaxRepeats = 5000;
  const auto recurses = [](char c) {
    return std::string_view("?*+-()").find(c) != std::string_view::npos;
  };
  if (lua_type(state, 2) == LUA_TSTRING && lua_objlen(state, 2) > kMaxRepeats &&
      std::ranges::count_if(view(state, 2), recurses) > kMaxRepeats) {
    fail(state, "pattern has more than the limit of 5000 repeats and captures");
  }
  return call_guarded(state);
}

int find(lua_State* state) {
  const bool is_plain = lua_toboolean(state, 4) != 0;
  return is_plain ? call_guarded(state) : takes_pattern(state);
}

int repeat(lua_State* state) {
  const std::size_t size = check_view(state, 1).size();
  const auto times = static_cast<std::size_t>(std::max(luaL_checkint(state, 2), 0));
  Interpreter::of(state).check_room(state, size * times);
  if (size > 0) return call_guarded(state);
  push(state, "");
  return 1;
}

// Builds the results of pcall and xpcall. A script can catch its own errors, but not being doomed.

int finish_protected(lua_State* state, int status) {
  Interpreter::of(state).check_caught(state, status);
  lua_pushboolean(state, status == 0 ? 1 : 0);
  lua_insert(state, 1);
  return lua_gettop(state);
}

int pcall(lua_State* state) {
  luaL_checkany(state, 1);
  const int status = lua_pcall(state, lua_gettop(state) - 1, LUA_MULTRET, 0);
  // As in Redis, the error of a command is caught as its text.
  if (status != 0 && lua_istable(state, 1)) {
    push_field(state, 1, "err") == LUA_TSTRING ? lua_replace(state, 1) : lua_pop(state, 1);
  }
  return finish_protected(state, status);
}

// Skips xpcall's handler in a doomed script: Lua disables hooks while the hook's error is handled,
// so nothing could stop a handler that loops.
int handle_unless_doomed(lua_State* state) {
  if (Interpreter::of(state).is_doomed()) return 1;
  lua_pushvalue(state, lua_upvalueindex(1));
  lua_insert(state, 1);
  lua_call(state, lua_gettop(state) - 1, 1);
  return 1;
}

int xpcall(lua_State* state) {
  luaL_checkany(state, 2);
  lua_settop(state, 2);
  lua_pushcclosure(state, handle_unless_doomed, 1);
  lua_insert(state, 1);
  const int status = lua_pcall(state, 0, LUA_MULTRET, 1);
  lua_remove(state, 1);
  return finish_protected(state, status);
}

int resume(lua_State* state) {
  const int results = call_guarded(state);
  Interpreter::of(state).check_caught(state, 0);
  return results;
}

int give_chunk(lua_State* state, std::string_view source, const char* name) {
  const int status = load_source(state, source, name);
  if (status == 0) return 1;
  Interpreter::of(state).check_caught(state, status);
  lua_pushnil(state);
  lua_insert(state, -2);
  return 2;
}

int loadstring(lua_State* state) {
  const std::string_view source = check_view(state, 1);
  return give_chunk(state, source, luaL_optstring(state, 2, source.begin()));
}

// Reads the whole source before parsing: Lua's parser is not safe against a garbage collection that
// the reader function triggers.
int load(lua_State* state) {
  luaL_checktype(state, 1, LUA_TFUNCTION);
  const char* name = luaL_optstring(state, 2, "=(load)");
  for (TextBuilder source(state);; lua_pop(state, 1)) {
    lua_pushvalue(state, 1);
    lua_call(state, 0, 1);
    if (view(state, -1).empty()) return give_chunk(state, source.view(), name);
    source.append(view(state, -1));
    Interpreter::of(state).check_room(state, source.size());
  }
}

// Refuses the options that would change the collector for later scripts.
int collect_garbage(lua_State* state) {
  const std::string_view option = luaL_optstring(state, 1, "collect");
  if (option != "stop" && option != "setpause" && option != "setstepmul")
    return call_guarded(state);
  fail(state, fmt::format("collectgarbage('{}') is not allowed in a script", option));
}

// The generator is POSIX's lrand48, as in Redis, so that a seed gives the same numbers.

int random(lua_State* state) {
  constexpr std::uint64_t kRange = std::numeric_limits<std::int32_t>::max();
  std::uint64_t& seed = Interpreter::of(state).random_seed;
  seed = (seed * 0x5deece66d + 0xb) % (std::uint64_t{1} << 48);
  const double fraction = static_cast<double>((seed >> 17) % kRange) / kRange;
  const int bounds = lua_gettop(state);
  if (bounds > 2) fail(state, "wrong number of arguments");
  if (bounds == 0) {
    lua_pushnumber(state, fraction);
    return 1;
  }
  const double least = bounds == 2 ? luaL_checkint(state, 1) : 1;
  const double greatest = luaL_checkint(state, bounds);
  luaL_argcheck(state, least <= greatest, bounds, "interval is empty");
  lua_pushnumber(state, std::floor(fraction * (greatest - least + 1)) + least);
  return 1;
}

int random_seed(lua_State* state) {
  const std::uint64_t seed = static_cast<std::uint32_t>(luaL_checkint(state, 1));
  Interpreter::of(state).random_seed = seed << 16 | 0x330e;
  return 0;
}

// The processor time of this thread, not of the process, in which other scripts run meanwhile.
int thread_clock(lua_State* state) {
  timespec used{};
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &used);
  lua_pushnumber(state, static_cast<double>(used.tv_sec) + static_cast<double>(used.tv_nsec) / 1e9);
  return 1;
}

void push_os(lua_State* state) {
  lua_newtable(state);
  add_functions(state, {{"clock", thread_clock}});
}

// Valkey's name for `redis`, in the table of globals on top of the stack.
void add_server_alias(lua_State* state) {
  lua_getfield(state, -1, "redis");
  lua_setfield(state, -2, "server");
}

void remove(lua_State* state, std::initializer_list<const char*> names) {
  for (const char* name : names) {
    lua_pushnil(state);
    lua_setfield(state, -2, name);
  }
}

void push_standard(lua_State* state, lua_CFunction open) {
  lua_pushcfunction(state, open);
  lua_call(state, 0, 1);
}

// Adds the library on top to the table below it.
void install(lua_State* state, const char* name) {
  seal(state);
  lua_setfield(state, -2, name);
}

// Removes or wraps the unsafe base functions. The table of globals is on top of the stack.
void restrict_base(lua_State* state) {
  remove(state, {"dofile", "loadfile", "getfenv", "setfenv", "newproxy", "print"});
  for (const char* name : {"rawset", "setmetatable"}) guard(state, name, writes_table);
  for (const char* name : {"rawget", "next"}) guard(state, name, reads_table);
  guard(state, "unpack", unpack);
  guard(state, "collectgarbage", collect_garbage);
  add_functions(state,
                {{"pcall", pcall}, {"xpcall", xpcall}, {"load", load}, {"loadstring", loadstring}});
  lua_getfield(state, -1, "next");
  lua_pushcclosure(state, pairs, 1);
  lua_setfield(state, -2, "pairs");

  lua_getfield(state, -1, "coroutine");
  guard(state, "resume", resume);
  install(state, "coroutine");
}

void install_string(lua_State* state) {
  push_standard(state, luaopen_string);
  remove(state, {"dump"});
  guard(state, "find", find);
  guard(state, "rep", repeat);
  for (const char* name : {"match", "gmatch", "gfind", "gsub"}) guard(state, name, takes_pattern);
  install(state, "string");

  push(state, "");
  lua_getmetatable(state, -1);
  lua_getfield(state, -3, "string");
  wrap_in_table(state, "__index");
  seal(state);
  lua_setfield(state, -2, "__metatable");
  lua_pop(state, 2);
}

}  // namespace

void open_sandbox(lua_State* state) {
  push_standard(state, luaopen_base);
  lua_pop(state, 1);
  lua_pushvalue(state, LUA_GLOBALSINDEX);
  restrict_base(state);
  install_string(state);

  push_standard(state, luaopen_table);
  for (const char* name : {"insert", "remove", "sort"}) guard(state, name, writes_table);
  install(state, "table");
  push_standard(state, luaopen_math);
  add_functions(state, {{"random", random}, {"randomseed", random_seed}});
  install(state, "math");

  using Opener = std::pair<const char*, void (*)(lua_State*)>;
  for (const auto& [name, open] : {Opener{"bit", push_bit},
                                   {"cjson", push_cjson},
                                   {"cmsgpack", push_cmsgpack},
                                   {"os", push_os},
                                   {"struct", push_struct},
                                   {"redis", push_redis}}) {
    open(state);
    install(state, name);
  }
  add_server_alias(state);
  refuse_absent_names(state);
  lua_pushvalue(state, -1);
  seal(state);
  lua_pushvalue(state, -1);
  lua_setfield(state, -3, "_G");
  lua_replace(state, LUA_GLOBALSINDEX);

  lua_newtable(state);
  push_redis_for_loading(state);
  refuse_absent_names(state);
  install(state, "redis");
  add_server_alias(state);
  refuse_absent_names(state);
}

void use_globals(lua_State* state, int index) {
  lua_getmetatable(state, LUA_GLOBALSINDEX);
  lua_pushvalue(state, index);
  lua_setfield(state, -2, "__index");
  lua_pop(state, 1);
}

int load_source(lua_State* state, std::string_view source, const char* name) {
  constexpr std::size_t kMaxSource = 64 << 20;
  if (source.size() <= kMaxSource && !source.starts_with(LUA_SIGNATURE[0])) {
    return luaL_loadbuffer(state, source.begin(), source.size(), name);
  }
  push(state, source.size() > kMaxSource ? "the source is larger than the limit of 64 MB"
                                         : "bytecode is not allowed");
  return LUA_ERRSYNTAX;
}

}  // namespace cairn::server::lua
