#include "fuzz/sandbox.hpp"

#include "fuzz/targets.hpp"
#include "protocol/error.hpp"

namespace cairn::fuzz {
namespace {

using test::command;

constexpr std::size_t kDatabases = 2;

constexpr const char* kFunctions = R"(#!lua name=libraries
local function add(name, body)
  redis.register_function(name, function(keys, args) return {body(unpack(args))} end)
end
add('call', function(...) return redis.pcall(...) end)
add('msgpack', function(text) return cmsgpack.pack(cmsgpack.unpack(text)) end)
add('json', function(text) return cjson.encode(cjson.decode(text)) end)
add('struct', function(form, text) return struct.pack(form, struct.unpack(form, text)) end)
add('bit', function(name, ...) return bit[name](...) end)
)";

}  // namespace

Sandbox& Sandbox::instance() {
  static Sandbox sandbox;
  return sandbox;
}

Sandbox::Sandbox()
    : server_(
          {.proto_max_bulk_len = 1 << 20, .databases = kDatabases, .script_memory_max = 64 << 20}) {
  client_(command("FUNCTION", "LOAD", kFunctions));
  client_(command("ACL", "SETUSER", "default", "-@admin", "-migrate", "-@scripting", "+fcall",
                  "-wait", "-waitaof"));
}

void Sandbox::send(std::string_view requests) {
  try {
    client_.run(requests);
  } catch (const protocol::ProtocolError&) {
    client_.reconnect();
  }
}

void Sandbox::check_and_clear() {
  client_.reconnect();
  for (const std::string& word : client_({"SCOPE", "LIST"})) {
    client_.run(test::encode({"SCOPE", "DETACH", word}));  // some of the words are names
  }
  for (std::size_t db = 0; db < kDatabases; ++db) {
    if (client_.run(test::encode(command("SELECT", db)) + "DBSIZE\n").ends_with(":0\r\n")) continue;
    for (const std::string& key : client_({"KEYS", "*"})) {
      for (const std::string& payload : client_({"DUMP", key})) {  // none, if it has just expired
        const auto restore = test::encode({"RESTORE", key, "0", payload, "REPLACE"});
        require(client_.run(restore) == "+OK\r\n", "what DUMP gives can be restored");
      }
    }
    client_({"FLUSHDB"});
  }
  client_.reconnect();
}

}  // namespace cairn::fuzz
