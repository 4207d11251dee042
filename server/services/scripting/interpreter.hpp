#pragma once

#include <cstdint>
#include <exception>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include <absl/functional/function_ref.h>

#include "protocol/heap.hpp"
#include "protocol/reply.hpp"
#include "protocol/words.hpp"
#include "server/config/settings.hpp"
#include "server/services/scripting/script.hpp"

struct lua_State;  // NOLINT(readability-identifier-naming)

namespace cairn::server {

// What a running script can ask of the server.
class ScriptHost {
 public:
  virtual ~ScriptHost() = default;
  // redis.call, redis.acl_check_cmd and redis.log. The script can catch a CommandError from these.
  // Any other exception aborts the script.
  virtual void call(protocol::Words request, protocol::Reply& result) = 0;
  virtual bool may_call(protocol::Words request) = 0;
  virtual void log(LogLevel level, std::string_view text) = 0;
  // Called every 10,000 instructions, and from library calls. Any exception aborts the
  // script.
  virtual void check_interrupt() = 0;
};

// A sandboxed Lua state, which knows nothing of keys or transactions.
//
//   const Interpreter::Code code = lua.compile(script);
//   const auto error = lua.run({code, script.digest, keys, args}, reply);
//
// A script can fail in two ways. Its own errors, which it may catch, are returned by run(). An
// exception from the host, or an exceeded limit, *dooms* the script: pcall cannot catch that, and
// run() rethrows the exception.
//
// Each thread that runs scripts has its own Interpreter.
class Interpreter {
 public:
  // A compiled function's reference in the Lua registry. Valid until release().
  using Code = int;

  struct Call {
    Code code;
    std::string_view name;
    protocol::Words keys;
    protocol::Words args;
    bool is_function = false;  // FCALL: keys and args are parameters, not KEYS and ARGV
  };

  explicit Interpreter(ScriptHost& server);
  Interpreter(const Interpreter&) = delete;
  Interpreter& operator=(const Interpreter&) = delete;
  ~Interpreter();

  // These throw CommandError. load() runs a library's source, appends what it registers to
  // `functions`, and returns their code in the same order.
  Code compile(const Script& script);
  std::vector<Code> load(std::string_view source, std::vector<Library::Function>& functions);
  void release(Code code);
  // Runs a full collection, to free released code. No script may be running.
  void collect_garbage();

  // Writes the script's reply, or returns its error, in which case `reply` may hold a partial
  // reply.
  std::optional<std::string> run(const Call& call, protocol::Reply& reply);

  std::size_t bytes() const { return bytes_; }

  // How far one run may grow Lua's heap: `script-memory-max`.
  std::size_t max_bytes = 0;

  // The rest is for the Lua libraries (redis, cjson and so on). `state` is the calling coroutine.

  static Interpreter& of(lua_State* state);

  bool is_doomed() const { return doom_ != nullptr; }
  // Aborts the script with the C++ exception that is being handled, unless it is doomed already.
  [[noreturn]] void doom(lua_State* state);
  // Call after a protected call, with its status. Raises again if the script is doomed or out of
  // memory.
  void check_caught(lua_State* state, int status);
  // Dooms the script if `bytes`, held outside Lua's heap, exceed max_bytes, and checks for SCRIPT
  // KILL. Loops in C++ must call this, since the instruction hook does not fire in them.
  void check_room(lua_State* state, std::size_t bytes);
  // For redis.register_function. Pops the callback from the top of the stack.
  void register_function(lua_State* state, Library::Function function);

  ScriptHost& host;
  protocol::Digits digits = protocol::Digits::seventeen;  // of a double that leaves a script
  // Receives the reply of each redis.call. Its version is the one chosen by redis.setresp.
  protocol::Reply results{protocol::Version::resp2, protocol::Numbers::binary};
  std::uint64_t random_seed;   // the state of math.random
  bool changed_cjson = false;  // cjson's settings must be reset after this run

 private:
  struct Loading;

  static void* allocate(void* self, void* block, std::size_t old_size, std::size_t size);
  static int describe_error(lua_State* state);
  void on_hook(lua_State* state);
  std::optional<std::string> protect(absl::FunctionRef<void()> work);
  void call_script(const Call& call);
  void set_global(int name);
  std::exception_ptr out_of_memory() const;

  heap::Overhead memory_;       // of Lua's heap, as the allocator counts it
  std::int64_t uncharged_ = 0;  // allocated, and not yet added to memory_
  std::size_t bytes_ = 0;
  std::size_t ceiling_ = SIZE_MAX;  // allocate() fails beyond this many bytes
  std::exception_ptr doom_;         // why the script is being aborted, or null
  std::string place_;               // "source:line" of the last error
  Loading* loading_ = nullptr;      // set while load() runs
  lua_State* state_;
};

}  // namespace cairn::server
