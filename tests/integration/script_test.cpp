#include <future>
#include <sstream>
#include <string>
#include <vector>

#include "data_dir.hpp"
#include "stage.hpp"
#include "workload/contents.hpp"
#include "workload/known_differences.hpp"
#include "workload/reference.hpp"

namespace cairn::test {
namespace {

constexpr const char* kForever = "redis.call('SET', 'k', 'new') while true do end";
constexpr const char* kLibrary = R"lua(#!lua name=lib
redis.register_function('run', function(keys, args) return redis.call(unpack(args)) end)
redis.register_function{function_name='fail', callback=function() error('x') end,
                        flags={'no-writes', 'allow-oom'}, description='fails'}
redis.register_function('spin', function() redis.call('SET', 'k', 'new') while true do end end))lua";

void agree_with_redis(const std::vector<Command>& requests) {
  const ServerProcess cairn;
  const ServerProcess redis({.program = kRedisServer});
  for (const auto connect : {&ServerProcess::client, &ServerProcess::resp3_client}) {
    Client ours = (cairn.*connect)();
    Client theirs = (redis.*connect)();
    for (const Command& request : requests) {
      INFO(shown(request));
      CHECK(ours(request) == theirs(request));
    }
  }
}

}  // namespace

TEST_CASE("scripts and their libraries answer as in Redis") {
  std::vector<Command> requests{{"SET", "s", "x"}, {"HSET", "h", "a", "1"}};
  std::istringstream lines(read_file(source_path("tests/integration/scripts.txt")));
  for (std::string line; std::getline(lines, line);) requests.push_back({"EVAL", line, "0"});
  REQUIRE(requests.size() > 100);
  for (const std::string line :
       {"#!lua", "#!js", "#!lua flags=x", "#!lua x=1", "#!lua flags=", "#!lua \"a",
        "#!lua flags=no-writes", "#!lua flags=allow-oom,allow-stale,no-cluster"}) {
    for (const char* verb : {"EVAL", "EVAL_RO"}) {
      requests.push_back({verb, line, "0"});
      requests.push_back({verb, line + "\nreturn redis.call('SET', 'a', 1)", "0"});
      requests.push_back({verb, line + "\nreturn redis.call('PUBLISH', 'a', 1)", "0"});
    }
  }
  const std::string digest = "E0E1F9FABFC9D4800C877A703B823AC0578FF8DB";
  for (const char* keys : {"x", "-1", "1", "0"}) requests.push_back({"EVAL", "return 1", keys});
  requests.insert(requests.end(), {{"EVALSHA", digest, "0"},
                                   {"SCRIPT", "EXISTS", digest, "x"},
                                   {"SCRIPT", "FLUSH", "x"},
                                   {"SCRIPT", "FLUSH"},
                                   {"EVALSHA", digest, "0"},
                                   {"SCRIPT", "LOAD", "return 1"},
                                   {"EVALSHA_RO", digest, "0"},
                                   {"SCRIPT", "LOAD", "("},
                                   {"SCRIPT", "KILL"},
                                   {"SCRIPT", "DEBUG", "x"}});
  agree_with_redis(requests);
}

TEST_CASE("FUNCTION and FCALL answer as in Redis") {
  std::vector<Command> requests{{"FUNCTION", "FLUSH"}, {"FUNCTION", "DUMP"}, {"SET", "s", "x"}};
  for (const char* source :
       {"x", "#!lua", "#!lua\n", "#!lua name=a-b\n", "#!js name=a\n", "#!lua x=1\n",
        "#!lua name=a name=b\n", "#!LUA name=a\n", "#!lua name=a\n(", "#!lua name=a\nx=1",
        "#!lua name=a\nredis.call('ping')", "#!lua name=a\nmath.random()"}) {
    requests.push_back({"FUNCTION", "LOAD", source});
  }
  for (const std::string arguments :
       {"()", "(1)", "({}, 2)", "('a', 2)", "('a-', function() end)", "{}", "{function_name='a'}",
        "{x=1}", "{callback=1}", "{description={}}", "{flags=1}", "{flags={'x'}}",
        "{function_name='f', callback=function() end, flags={'no-writes'}}"}) {
    requests.push_back({"FUNCTION", "LOAD", "#!lua name=a\nredis.register_function" + arguments});
  }
  requests.insert(requests.end(), {{"FUNCTION", "LIST", "WITHCODE"},
                                   {"FUNCTION", "LIST", "LIBRARYNAME", "b*"},
                                   {"FUNCTION", "LIST", "x"},
                                   {"FUNCTION", "LOAD", kLibrary},
                                   {"FUNCTION", "LOAD", kLibrary},
                                   {"FUNCTION", "LOAD", "REPLACE", kLibrary},
                                   {"FUNCTION", "STATS"},
                                   {"FCALL", "RUN", "0", "PING"},
                                   {"FCALL", "run", "0", "INCR", "s"},
                                   {"FCALL_RO", "run", "0"},
                                   {"FCALL_RO", "fail", "0"},
                                   {"FCALL", "run", "x"},
                                   {"FCALL", "run", "1"},
                                   {"FUNCTION", "DELETE", "lib"},
                                   {"FUNCTION", "DELETE", "lib"},
                                   {"FCALL", "run", "0"},
                                   {"FUNCTION", "RESTORE", "x"},
                                   {"FUNCTION", "RESTORE", "x", "y"},
                                   {"FUNCTION", "KILL"}});
  agree_with_redis(requests);
}

TEST_CASE("commands behave in scripts as in Redis", "[differential]") {
  const ServerProcess cairn;
  const ServerProcess redis({.program = kRedisServer});
  for (int seed = 1; seed <= from_environment("TEST_SEEDS", 2); ++seed) {
    Client ours = seed % 2 == 0 ? cairn.resp3_client() : cairn.client();
    Client theirs = seed % 2 == 0 ? redis.resp3_client() : redis.client();
    for (Client* client : {&ours, &theirs}) (*client)(set_encoding_limits(seed));
    const std::string script =
        "redis.setresp(" + std::to_string(3 - seed % 2) + ") return redis.pcall(unpack(ARGV))";
    Workload workload(seed);
    workload.exclude([](std::string_view name) { return find_generator(name)->mirror != nullptr; });
    for (int sent = 0; sent < 2 * from_environment("TEST_COMMANDS", 2000); ++sent) {
      const auto [words, generator, dialect] = workload.next();
      const Value our_reply = ours("EVAL", script, 0, words);
      const std::vector<Command> requests = generator->requests_for(dialect, words, our_reply);
      if (requests.empty()) continue;
      Value their_reply;
      for (const Command& request : requests) their_reply = theirs("EVAL", script, 0, request);
      const Workload::Step step{words, generator, dialect};
      if (!generator->agree(our_reply, their_reply) &&
          !is_known_difference(theirs, step, our_reply, their_reply, Reader::client))
        FAIL(shown(words) << ": " << our_reply << " against " << their_reply);
    }
    CHECK_THAT(difference(contents(ours), contents(theirs), Times::approximate), Equals(""));
  }
}

TEST_CASE_METHOD(Stage, "a script's error keeps its writes, unless auto-rollback is on") {
  for (const std::string ending :
       {"error('x')", "redis.call('NOPE')", "return redis.error_reply('NO way')"}) {
    client("TXN", "AUTOROLLBACK", "OFF");
    CHECK_THAT(client("EVAL", "redis.call('INCR', 'kept') " + ending, 0), IsError());
    client("TXN", "AUTOROLLBACK", "ON");
    CHECK_THAT(client("EVAL", "redis.call('INCR', 'undone') " + ending, 0), IsError());
  }
  CHECK(client("MGET", "kept", "undone") == list("3", null));
  CHECK(client("EVAL", "redis.call('INCR', 'kept') redis.pcall('NOPE') return 1", 0) == 1);
  CHECK(client("GET", "kept") == "4");
}

TEST_CASE_METHOD(Stage, "scripts call procedures, and run inside MULTI, TXN and scopes") {
  const Command pay{"EVAL", "return redis.pcall('TRANSFER', 'a', 'b', 4)", "0"};
  Client other = server.client();
  client("SET", "a", 17);
  CHECK(client(pay) == 13);
  CHECK(client.pipeline({{"MULTI"}, pay, {"EXEC"}}).back() == list(9));
  CHECK(client.pipeline({{"TXN", "BEGIN"}, pay}).back() == 5);
  CHECK(other("GET", "a") == "9");
  client("TXN", "COMMIT");
  client("SCOPE", "CREATE", "s");
  CHECK(client("SCOPE", "DO", "s", pay) == 1);
  CHECK_THAT(client("SCOPE", "DO", "s", pay), IsError("INSUFFICIENT"));
  CHECK(other("GET", "a") == "5");
  client("SCOPE", "COMMIT", "s");
  CHECK(other("MGET", "a", "b") == list("1", "16"));

  CHECK_THAT(client("EVAL_RO", "return redis.call('TRANSFER', 'b', 'a', 1)", 0),
             IsError("ERR Write commands"));
  for (const char* verb : {"TXN", "SCOPE"}) {
    CHECK_THAT(client("EVAL", "return redis.call(ARGV[1], 'ROLLBACK')", 0, verb),
               IsError("ERR", "not allowed from script"));
  }
  CHECK(client("EVAL", "redis.call('SELECT', 1) return redis.call('DBSIZE')", 0) == 0);
  CHECK(client("DBSIZE") == 2);
}

TEST_CASE_METHOD(Stage, "a script cannot see or catch its restart") {
  Client holder = start("SLOWPLAY", "lock held", "SET held 1; wait");
  client.send("EVAL", R"lua(
    redis.call('INCR', 'runs')
    redis.log(redis.LOG_WARNING, 'one line')
    local caught = 0
    for _, protect in ipairs{pcall, function(f) return xpcall(f, function() end) end,
                             function(f) return coroutine.resume(coroutine.create(f)) end} do
      if not protect(function() return redis.pcall('INCR', 'held') end) then caught = caught + 1 end
    end
    return caught)lua",
              0);
  Client other = server.client();
  REQUIRE(
      eventually([&] { return info_field(other, "txn_lock_waits") != "0" || client.has_reply(); }));
  let_pass();
  CHECK(client.read() == 0);
  CHECK(client("MGET", "runs", "held") == list("1", "4"));
  CHECK(server.log().find("one line") == server.log().rfind("one line"));
  CHECK_THAT(server.log(), Contains("one line"));
}

TEST_CASE_METHOD(Stage, "SCRIPT KILL rolls back a script that has written, on a single thread") {
  client.pipeline({{"SET", "k", "old"}, {"FUNCTION", "LOAD", kLibrary}});
  const std::string write =
      "redis.call('SET', 'k', 'new') local function spin() while true do end end ";
  for (const Command& request : std::vector<Command>{
           {"EVAL", kForever, "0"},
           {"EVAL", write + "while true do pcall(spin) end", "1", "k"},
           {"EVAL", write + "while true do xpcall(spin, spin) end", "0"},
           {"EVAL", write + "while true do coroutine.resume(coroutine.create(spin)) end", "0"},
           {"FCALL", "spin", "0"}}) {
    Client runner = server.client();
    runner.send(request);
    REQUIRE(eventually(
        [&] { return client(request[0] == "EVAL" ? "SCRIPT" : "FUNCTION", "KILL") == "OK"; }));
    CHECK_THAT(runner.read(), IsError("ERR Script killed by user"));
    CHECK(client("GET", "k") == "old");
  }
}

TEST_CASE_METHOD(Stage, "past the threshold, only who needs a script's keys is told BUSY") {
  client("CONFIG", "SET", "lua-time-limit", 50);
  Client runner = server.client();
  runner.send("EVAL", kForever, 0);
  REQUIRE(eventually([&] { return client("GET", "k").text.starts_with("BUSY"); }));
  CHECK(client("PING") == "PONG");
  CHECK_THAT(client("FUNCTION", "KILL"), IsError("BUSY", "SCRIPT KILL"));
  // The server must also stop with it still running.
}

TEST_CASE_METHOD(Stage, "a script cannot leave its sandbox, or exhaust the server") {
  for (const std::string name : {"io", "debug", "package", "require", "ffi", "jit", "loadfile",
                                 "dofile", "setfenv", "getfenv", "newproxy", "print", "module"}) {
    CHECK_THAT(client("EVAL", "return " + name, 0), IsError("ERR", "nonexistent global"));
  }
  client("CONFIG", "SET", "script-memory-max", "8mb");
  const std::string bomb = "local t = {string.rep('x', 1e5)} for i = 1, 15 do t = {t, t, t} end ";
  for (const auto& [script, cause] : std::vector<std::pair<std::string, std::string>>{
           {"return string.dump(pcall)", "'dump'"},
           {"return os.getenv('HOME')", "'getenv'"},
           {"assert(loadstring('\\27Lua'))", "bytecode"},
           {"local s = '\\27Lua' assert(load(function() local t = s s = nil return t end))",
            "bytecode"},
           {"local n, t = pairs(string) t.len = 1", "readonly"},
           {"error({})", "unknown error"},
           {"unpack({}, -2^31, 2^31 - 1)", "too many results"},
           {"string.find(('a'):rep(3e5), ('a?'):rep(3e5))", "limit of 5000"},
           {"cmsgpack.unpack(('\\145'):rep(1e5))", "nesting"},
           {"cjson.decode_max_depth(1e6)", "nesting"},
           {"cjson.encode_sparse_array(false, 0) cjson.encode{[1e9] = 1}", "256 MB"},
           {bomb + "cjson.encode(t)", "256 MB"},
           {bomb + "cmsgpack.pack(t)", "script-memory-max"},
           {"redis.call('SET', 'k', 1) pcall(string.rep, 'x', 1e9)", "script-memory-max"},
           {"redis.call('SET', 'k', 1) pcall(function() local t = {} for i = 1, 1e9 do t[i] = {} "
            "end end)",
            "script-memory-max"}}) {
    INFO(script);
    CHECK_THAT(client("EVAL", script, 0), IsError("ERR", cause));
  }
  CHECK(client("GET", "k") == null);
  CHECK_THAT(client("EVAL", "return cjson.encode{[1000] = 1}", 0), IsError("ERR", "sparse"));
  CHECK_THAT(to_string(client("EVAL", "local t = {} t[1] = t return t", 0)),
             Contains("stack limit"));
  CHECK_THAT(client("FUNCTION", "LOAD", "#!lua name=a\nwhile true do end"),
             IsError("ERR", "timeout"));
}

TEST_CASE("every thread sees the same scripts and functions") {
  const ServerProcess server{"--threads", "2"};
  Client one = server.client();
  Client two = server.client();
  const std::string digest = one("SCRIPT", "LOAD", "return 7").string();
  one("FUNCTION", "LOAD", kLibrary);
  CHECK(two("EVALSHA", digest, 0) == 7);
  CHECK(two("FCALL", "run", 0, "ECHO", "x") == "x");
  one("SCRIPT", "FLUSH");
  one("FUNCTION", "LOAD", "REPLACE",
      "#!lua name=lib\nredis.register_function('run', function() return 2 end)");
  CHECK_THAT(two("EVALSHA", digest, 0), IsError("NOSCRIPT"));
  CHECK(two("FCALL", "run", 0) == 2);

  one("TXN", "AUTOROLLBACK", "ON");
  CHECK_THAT(
      one.pipeline({{"MULTI"}, {"FUNCTION", "FLUSH"}, {"FCALL", "run", "0"}, {"EXEC"}}).back(),
      IsError("EXECABORT", "Function not found"));
  CHECK(one("FCALL", "run", 0) == 2);
}

TEST_CASE("functions are saved with the data, and go to Redis and back") {
  DataDir data;
  data.start("--appendonly", "yes")
      .pipeline({{"FUNCTION", "LOAD", kLibrary}, {"FCALL", "run", "0", "INCR", "n"}});
  data.crash();
  Client client = data.start();
  CHECK(client("FCALL", "run", 0, "INCR", "n") == 2);
  const std::string payload = client("FUNCTION", "DUMP").string();
  client("SAVE");

  client = data.start_redis();
  CHECK(client("FCALL", "run", 0, "INCR", "n") == 3);
  CHECK(client("FUNCTION", "RESTORE", payload, "FLUSH") == "OK");
  const std::string theirs = client("FUNCTION", "DUMP").string();
  client("SAVE");

  client = data.start();
  CHECK(client("FCALL", "run", 0, "INCR", "n") == 4);
  CHECK_THAT(client("FUNCTION", "RESTORE", theirs), IsError("ERR Library lib already exists"));
  CHECK(client("FUNCTION", "RESTORE", theirs, "REPLACE") == "OK");
}

}  // namespace cairn::test
