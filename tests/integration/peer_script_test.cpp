// What scripts have gained in Redis 8.8 and Valkey 9.1.
#include <string>
#include <vector>

#include "peers.hpp"

namespace cairn::test {
namespace {

void agree_with_peer(Dialect dialect, const std::vector<Command>& requests) {
  const ServerProcess cairn;
  const ServerProcess peer({.program = peer_program(dialect)});
  Client ours = cairn.client();
  Client theirs = peer.client();
  for (const Command& request : requests) {
    CAPTURE(request);
    CHECK(ours(request) == theirs(request));
  }
}

// The keys that are invalidated after `script`, if all that it might track are then written.
std::vector<std::string> tracked_by(const ServerProcess& server, const Command& script) {
  Client reader = server.resp3_client();
  Client writer = server.client();
  reader("CLIENT", "TRACKING", "ON");
  REQUIRE_FALSE(reader(script).is_error());
  reader("GET", "last");
  for (const char* key : {"declared", "other", "last"}) writer("SET", key, 1);
  std::vector<std::string> keys;
  while (keys.empty() || keys.back() != "last") keys.push_back(reader.read()[1][0].string());
  return keys;
}

}  // namespace

TEST_CASE("cjson marks and encodes arrays as in Redis 8.8") {
  if (!has_peer(Dialect::redis_8)) return;
  const std::string mark = "local mark = {__is_cjson_array = true} ";
  const std::string on = "cjson.decode_array_with_array_mt(true) ";
  std::vector<Command> requests{
      {"EVAL", "return {cjson.decode_array_with_array_mt(), cjson.encode(cjson.decode('[]'))}",
       "0"}};
  for (const char* json :
       {"[]", " [ \n] ", "{}", "1", "null", R"("[]")", R"(["\"[]", "\\", []])", "[[],{},[[]],null]",
        R"({"a":[],"b":{},"c":[[],1],"[]":{"1":[]},"e":5})", "[[],", "[[] x"}) {
    requests.push_back({"EVAL", on + "return cjson.encode(cjson.decode(ARGV[1]))", "0", json});
  }
  for (const std::string& script : {
           on + "local t = cjson.decode('[]') return {#t, next(t) == nil, "
                "getmetatable(t).__is_cjson_array}",
           on + "local t = cjson.decode('[]') t[1] = 5 return cjson.encode(t)",
           on + "local t = cjson.decode('[1]') t.x = 2 t[30] = 4 return cjson.encode(t)",
           on + "return cjson.encode(cjson.new().decode('[]'))",
           on + "cjson.decode_array_with_array_mt('off') return cjson.encode(cjson.decode('[]'))",
           mark + "return cjson.encode(setmetatable({1, nil, 3}, mark))",
           mark + "local e = setmetatable({}, mark) return cjson.encode({e, {e}, e})",
           mark + "local t = setmetatable({}, mark) t[1] = t return cjson.encode(t)",
           mark + "local e = setmetatable({}, mark) local t = {e, type} pcall(cjson.encode, t) "
                  "return {t[1] == e, #e}",
           mark + "mark.__is_cjson_array = false return cjson.encode(setmetatable({}, mark))",
           std::string("local c = cjson.new() c.decode_array_with_array_mt(true) "
                       "return c.encode(c.decode('[]'))"),
       }) {
    requests.push_back({"EVAL", script, "0"});
  }
  agree_with_peer(Dialect::redis_8, requests);

  const ServerProcess cairn;
  Client client = cairn.client();
  CHECK(client("EVAL", on + "return 1", 0) == 1);
  CHECK(client("EVAL", "return cjson.encode(cjson.decode('[]'))", 0) == "{}");
  CHECK_THAT(client("EVAL", "cjson.decode_array_with_array_mt('x')", 0),
             IsError("ERR", "invalid option"));
}

TEST_CASE("`server` and SCRIPT SHOW are as in Valkey") {
  if (!has_peer(Dialect::valkey_9)) return;
  const std::string digest = "E0E1F9FABFC9D4800C877A703B823AC0578FF8DB";
  agree_with_peer(Dialect::valkey_9,
                  {{"EVAL", "#!LUA\nreturn {server == redis, server.call('SET', 'k', 1)}", "0"},
                   {"EVAL", "return {server.VALKEY_VERSION, server.VALKEY_VERSION_NUM}", "0"},
                   {"FUNCTION", "LOAD",
                    "#!lua name=a\nserver.register_function('f', function() return "
                    "server.call('GET', 'k') end)"},
                   {"FCALL", "f", "0"},
                   {"SCRIPT", "SHOW", digest},
                   {"SCRIPT", "LOAD", "return 1"},
                   {"SCRIPT", "SHOW", digest},
                   {"SCRIPT", "SHOW", "x"}});
  CHECK(ServerProcess().client()("EVAL", "return server.SERVER_NAME", 0) == "cairn");
}

TEST_CASE("os.clock, and SORT of a set in a script, are as in the peers") {
  const Dialect dialect = GENERATE(Dialect::redis_8, Dialect::valkey_9);
  if (!has_peer(dialect)) return;
  const std::string call = "return redis.call(unpack(ARGV))";
  agree_with_peer(
      dialect,
      {{"EVAL",
        "local names = {} for name in pairs(os) do names[#names + 1] = name end return names", "0"},
       {"EVAL", "local start = os.clock() while os.clock() < start + 0.001 do end return 1", "0"},
       {"SADD", "s", "c", "a", "e", "10", "9"},
       {"SADD", "i", "10", "9", "100"},
       {"RPUSH", "l", "c", "a", "b"},
       {"EVAL", call, "0", "SORT", "s", "BY", "nosort"},
       {"EVAL", call, "0", "SORT_RO", "i", "BY", "nosort", "DESC", "LIMIT", "0", "2"},
       {"EVAL", call, "0", "SORT", "l", "BY", "nosort"}});
}

TEST_CASE("a script tracks the keys that it reads, declared or not, as in the peers") {
  const Dialect dialect = GENERATE(Dialect::redis_8, Dialect::valkey_9);
  if (!has_peer(dialect)) return;
  const ServerProcess cairn;
  const ServerProcess peer({.program = peer_program(dialect)});
  for (const char* verb : {"EVAL", "EVAL_RO"}) {
    for (const char* source :
         {"return redis.call('GET', KEYS[1])", "return redis.call('GET', 'other')",
          "return redis.call('DBSIZE')", "return 1"}) {
      const Command script{verb, source, "1", "declared"};
      CAPTURE(script);
      CHECK(tracked_by(cairn, script) == tracked_by(peer, script));
    }
  }
}

}  // namespace cairn::test
