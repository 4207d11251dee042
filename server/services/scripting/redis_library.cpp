// The `redis` table: redis.call and the other functions by which a script reaches the server.
#include <array>
#include <cmath>

#include <absl/container/inlined_vector.h>
#include <fmt/core.h>

#include "protocol/error.hpp"
#include "protocol/numbers.hpp"
#include "server/config/version.hpp"
#include "server/services/scripting/conversions.hpp"
#include "server/services/scripting/interpreter.hpp"
#include "server/services/scripting/lua_libraries.hpp"
#include "txn/scheduler.hpp"

namespace cairn::server::lua {
namespace {

using protocol::CommandError;
using protocol::NumberText;

enum class OnError : bool { raise, give };

// Wraps each function of `redis`. A CommandError becomes an {err = ...} table, which is raised or
// returned as `Then` says. A restart or a park dooms the script.
template <lua_CFunction Function, OnError Then = OnError::raise>
int entry(lua_State* state) {
  try {
    return Function(state);
  } catch (const CommandError& error) {
    push_error(state, error.what());
  } catch (const txn::Interruption&) {
    Interpreter::of(state).doom(state);
  }
  if (Then == OnError::raise) raise(state);
  return 1;
}

// The arguments on the Lua stack, as the words of a command.
class Request {
 public:
  explicit Request(lua_State* state)
      : digits_(Interpreter::of(state).digits), words_(lua_gettop(state)) {
    if (words_.empty()) {
      throw CommandError("ERR Please specify at least one argument for this redis lib call");
    }
    numbers_.reserve(words_.size());
    for (int index = 0; std::string_view & word : words_) {
      const int type = lua_type(state, ++index);
      if (type != LUA_TSTRING && type != LUA_TNUMBER) {
        throw CommandError("ERR Lua redis lib command arguments must be strings or integers");
      }
      word = type == LUA_TSTRING ? view(state, index) : keep(lua_tonumber(state, index));
    }
  }

  protocol::Words words() const { return words_; }

 private:
  // Lua's own conversion would keep only 14 digits.
  std::string_view keep(double number) {
    // From here on, Redis 7.0 and the newer servers each write an exponent.
    const double limit = digits_ == protocol::Digits::seventeen ? 1e17 : 0x1p62;
    const bool is_whole = number == std::floor(number) && std::abs(number) < limit && number != 0;
    return (is_whole ? numbers_.emplace_back(static_cast<std::int64_t>(number))
                     : numbers_.emplace_back(number, digits_))
        .view();
  }

  protocol::Digits digits_;
  absl::InlinedVector<std::string_view, 16> words_;
  absl::InlinedVector<NumberText, 16> numbers_;
};

int call(lua_State* state) {
  Interpreter& lua = Interpreter::of(state);
  lua.check_room(state, 0);
  lua.results.rewind(0);
  lua.host.call(Request(state).words(), lua.results);
  protocol::ReplyReader reader(lua.results.buffer().view());
  if (lua.results.buffer().view().starts_with('-'))
    throw CommandError(std::string(reader.next().text));
  push_reply(state, reader, lua.results.version());
  return 1;
}

int acl_check_cmd(lua_State* state) {
  lua_pushboolean(state, Interpreter::of(state).host.may_call(Request(state).words()) ? 1 : 0);
  return 1;
}

std::string_view only_string(lua_State* state) {
  if (lua_gettop(state) == 1 && lua_type(state, 1) == LUA_TSTRING) return lua_tostring(state, 1);
  throw CommandError("ERR wrong number or type of arguments");
}

int status_reply(lua_State* state) {
  only_string(state);
  wrap_in_table(state, "ok");
  return 1;
}

int error_reply(lua_State* state) {
  std::string_view text = only_string(state);
  if (text.starts_with('-')) text.remove_prefix(1);
  const std::size_t space = text.find(' ');
  const std::string_view code = space == std::string_view::npos ? "ERR" : text.substr(0, space);
  text.remove_prefix(space + 1);
  text.remove_prefix(std::min(text.find_first_not_of("\r\n"), text.size()));
  push_error(state, fmt::format("{} {}", code, text.substr(0, text.find_last_not_of("\r\n") + 1)));
  return 1;
}

int sha1hex(lua_State* state) {
  if (lua_gettop(state) != 1) throw CommandError("ERR wrong number of arguments");
  push(state, sha1(view(state, 1)));
  return 1;
}

int setresp(lua_State* state) {
  if (lua_gettop(state) != 1) throw CommandError("ERR redis.setresp() requires one argument.");
  const lua_Integer version = lua_tointeger(state, 1);
  if (version != 2 && version != 3) throw CommandError("ERR RESP version must be 2 or 3.");
  Interpreter::of(state).results.set_version(static_cast<protocol::Version>(version));
  return 0;
}

int log(lua_State* state) {
  constexpr std::size_t kLongestLine = 1024;
  if (lua_gettop(state) < 2) throw CommandError("ERR redis.log() requires two arguments or more.");
  if (lua_isnumber(state, 1) == 0)
    throw CommandError("ERR First argument must be a number (log level).");
  const lua_Integer level = lua_tointeger(state, 1);
  if (level < 0 || level > static_cast<int>(LogLevel::warning))
    throw CommandError("ERR Invalid debug level.");
  std::string line;
  for (int i = 2; i <= lua_gettop(state) && line.size() < kLongestLine; ++i) {
    if (lua_isstring(state, i) != 0)
      line.append(i > 2 ? " " : "").append(view(state, i).substr(0, kLongestLine));
  }
  Interpreter::of(state).host.log(static_cast<LogLevel>(level), line.substr(0, kLongestLine));
  return 0;
}

constexpr int kReplicateAll = 3;

int set_repl(lua_State* state) {
  if (lua_gettop(state) != 1) throw CommandError("ERR redis.set_repl() requires two arguments.");
  const lua_Integer targets = lua_tointeger(state, 1);
  if (targets < 0 || targets > kReplicateAll) {
    throw CommandError(
        "ERR Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE.");
  }
  if (targets != kReplicateAll) {
    Interpreter::of(state).host.log(
        LogLevel::verbose, "redis.set_repl has no effect: every write is logged and replicated");
  }
  return 0;
}

template <int Value>
int constant(lua_State* state) {
  lua_pushboolean(state, Value);
  return 1;
}

// Reads the value on top of the stack. `which` names the argument in the error.
std::string string_argument(lua_State* state, std::string_view which) {
  if (lua_isstring(state, -1) != 0) return std::string(view(state, -1));
  throw CommandError(fmt::format("ERR {} to redis.register_function must be a string", which));
}

ScriptFlags flags_argument(lua_State* state) {
  if (!lua_istable(state, -1)) {
    throw CommandError(
        "ERR flags argument to redis.register_function must be a table representing function "
        "flags");
  }
  ScriptFlags flags;
  for (int i = 1; lua_rawgeti(state, -1, i), !lua_isnil(state, -1); ++i, lua_pop(state, 1)) {
    if (!flags.add(protocol::to_lower(view(state, -1))))
      throw CommandError("ERR unknown flag given");
  }
  lua_pop(state, 1);
  return flags;
}

// Leaves the callback on top.
Library::Function read_named_arguments(lua_State* state) {
  constexpr int kCallback = 2;
  if (!lua_istable(state, 1)) {
    throw CommandError(
        "ERR calling redis.register_function with a single argument is only applicable to Lua "
        "table (representing named arguments).");
  }
  Library::Function function;
  bool is_named = false;
  lua_settop(state, kCallback);
  for (lua_pushnil(state); lua_next(state, 1) != 0; lua_pop(state, 1)) {
    const std::string key =
        lua_type(state, -2) == LUA_TSTRING ? protocol::to_lower(view(state, -2)) : "";
    if (key == "function_name") {
      function.name = string_argument(state, "function_name argument given");
      is_named = true;
    } else if (key == "description") {
      function.description = string_argument(state, "description argument given");
    } else if (key == "flags") {
      function.flags = flags_argument(state);
    } else if (key != "callback") {
      throw CommandError("ERR unknown argument given to redis.register_function");
    } else if (lua_isfunction(state, -1)) {
      lua_pushvalue(state, -1);
      lua_replace(state, kCallback);
    } else {
      throw CommandError(
          "ERR callback argument given to redis.register_function must be a function");
    }
  }
  if (!is_named)
    throw CommandError("ERR redis.register_function must get a function name argument");
  if (lua_isnil(state, kCallback))
    throw CommandError("ERR redis.register_function must get a callback argument");
  return function;
}

int register_function(lua_State* state) {
  Library::Function function;
  if (lua_gettop(state) == 1) {
    function = read_named_arguments(state);
  } else if (lua_gettop(state) == 2) {
    lua_insert(state, 1);
    function.name = string_argument(state, "first argument");
    lua_pop(state, 1);
    if (!lua_isfunction(state, 1)) {
      throw CommandError("ERR second argument to redis.register_function must be a function");
    }
  } else {
    throw CommandError("ERR wrong number of arguments to redis.register_function");
  }
  Interpreter::of(state).register_function(state, std::move(function));
  return 0;
}

void add_numbers(lua_State* state, std::initializer_list<std::pair<const char*, int>> numbers) {
  for (const auto& [name, number] : numbers) {
    lua_pushinteger(state, number);
    lua_setfield(state, -2, name);
  }
}

void push_common(lua_State* state) {
  // Scripts choose features by the versions, which are those of the servers that Cairn stands in
  // for.
  constexpr std::string_view kValkeyVersion = "9.1.0";
  constexpr int kValkeyVersionNumber = 0x090100;
  lua_newtable(state);
  add_functions(state, {{"log", entry<log>}});
  add_numbers(state, {{"LOG_DEBUG", 0},
                      {"LOG_VERBOSE", 1},
                      {"LOG_NOTICE", 2},
                      {"LOG_WARNING", 3},
                      {"REDIS_VERSION_NUM", kRedisVersionNumber},
                      {"VALKEY_VERSION_NUM", kValkeyVersionNumber}});
  using Text = std::pair<const char*, std::string_view>;
  for (const auto& [name, text] : {Text{"REDIS_VERSION", kRedisVersion},
                                   {"VALKEY_VERSION", kValkeyVersion},
                                   {"SERVER_NAME", "cairn"}}) {
    push(state, text);
    lua_setfield(state, -2, name);
  }
}

}  // namespace

void push_redis(lua_State* state) {
  push_common(state);
  add_functions(state, {{"call", entry<call>},
                        {"pcall", entry<call, OnError::give>},
                        {"acl_check_cmd", entry<acl_check_cmd>},
                        {"status_reply", entry<status_reply, OnError::give>},
                        {"error_reply", entry<error_reply, OnError::give>},
                        {"sha1hex", entry<sha1hex>},
                        {"setresp", entry<setresp>},
                        {"set_repl", entry<set_repl>},
                        {"replicate_commands", constant<1>},
                        // As in Redis, while no debugger is attached
                        {"breakpoint", constant<0>},
                        {"debug", [](lua_State*) { return 0; }}});
  add_numbers(state, {{"REPL_NONE", 0},
                      {"REPL_AOF", 1},
                      {"REPL_SLAVE", 2},
                      {"REPL_REPLICA", 2},
                      {"REPL_ALL", kReplicateAll}});
}

void push_redis_for_loading(lua_State* state) {
  push_common(state);
  add_functions(state, {{"register_function", entry<register_function>}});
}

}  // namespace cairn::server::lua
