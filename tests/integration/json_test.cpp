// The JSON commands. The peers' builds lack them, so the replies are those of Redis's reference.

#include <fmt/format.h>

#include "data_dir.hpp"
#include "support/rdb.hpp"

namespace cairn::test {
namespace {

struct Documents {
  void put(const std::string& text) { REQUIRE(client("JSON.SET", "k", "$", text) == "OK"); }
  Value get() { return client("JSON.GET", "k"); }

  ServerProcess server;
  Client client = server.client();
};

std::string nested_arrays(int depth) {
  return std::string(depth, '[') + std::string(depth, ']');
}

}  // namespace

TEST_CASE_METHOD(Documents, "JSON text comes back as Redis spells it") {
  for (const auto& [given, stored] : std::vector<std::pair<std::string, std::string>>{
           {R"( { "b" : [ 1 , null ] , "a" : true } )", R"({"b":[1,null],"a":true})"},
           {R"({"a":1,"b":2,"\u0061":3})", R"({"a":3,"b":2})"},
           {"[1.0,1e2,0.10,-0.0,1e-5,1e-6,1.5E+16,1e15,5e-324]",
            "[1.0,100.0,0.1,-0.0,0.00001,1e-6,1.5e16,1000000000000000.0,5e-324]"},
           {"[-9223372036854775808,18446744073709551615]",
            "[-9223372036854775808,18446744073709551615]"},
           {R"([100000000000000000000,-9223372036854775809,"\"100000000000000000000"])",
            R"([1e20,-9.223372036854776e18,"\"100000000000000000000"])"},
           {R"("\u00e9\ud83d\ude00\/\u0000\u001F\n\\\"")", R"("é😀/\u0000\u001f\n\\\"")"},
           {nested_arrays(128), nested_arrays(128)},
       }) {
    put(given);
    CHECK(get() == stored);
  }
  put("1");
  for (const char* bad : {"", " ", "{", "[1,]", "{a:1}", "'a'", "01", "1 2", "nul", "1e999", "NaN",
                          "\"\xff\"", R"("\ud800")", "\"a\nb\"", "[1]]"}) {
    CAPTURE(bad);
    CHECK_THAT(client("JSON.SET", "k", "$", bad), IsError("ERR expected valid JSON"));
  }
  CHECK(get() == "1");
  CHECK(client("TYPE", "k") == "ReJSON-RL");
}

TEST_CASE_METHOD(Documents, "JSON.SET creates only a root or a last member, and keeps the expiry") {
  CHECK_THAT(client("JSON.SET", "k", "$.a", 1), IsError("ERR new objects must be created"));
  CHECK(client("JSON.SET", "k", "$", 1, "XX") == null);
  CHECK(client("JSON.SET", "k", ".", R"({"a":{"x":1},"b":{"x":2},"l":[0]})", "NX") == "OK");
  client("EXPIRE", "k", 1000);
  CHECK(client("JSON.SET", "k", "$", 1, "NX") == null);
  CHECK(client("JSON.SET", "k", "$..x", 3) == "OK");
  CHECK(client("JSON.SET", "k", "$.a.x", 4, "NX") == null);
  CHECK(client("JSON.SET", "k", "$.a.y", 4, "XX") == null);
  CHECK(client("JSON.SET", "k", "a['y z']", "[]") == "OK");
  CHECK(client("JSON.SET", "k", "$.c.d", 1) == null);
  CHECK(client("JSON.SET", "k", "$.l.d", 1) == null);
  CHECK_THAT(client("JSON.SET", "k", "$.l[1]", 1), IsError("ERR index out of bounds"));
  CHECK_THAT(client("JSON.SET", "k", "$..none", 1), IsError("ERR wrong static path"));
  CHECK_THAT(client("JSON.SET", "k", "$", 1, "NX", "XX"), IsError("ERR syntax"));
  CHECK(get() == R"({"a":{"x":3,"y z":[]},"b":{"x":3},"l":[0]})");

  CHECK(client("JSON.SET", "k", "$", "[[1,2049,0.1],[1,2],[0.1,null]]", "FPHA", "FP16") == "OK");
  CHECK(get() == "[[1.0,2048.0,0.1],[1,2],[0.1,null]]");
  CHECK_THAT(client("JSON.SET", "k", "$", "[7e4]", "FPHA", "FP16"),
             IsError("ERR value out of range"));
  CHECK(client("JSON.SET", "k", "$", "[0.123456789]", "FPHA", "FP32") == "OK");
  CHECK(get() == "[0.12345679]");
  CHECK(client("TTL", "k").integer() > 0);
}

TEST_CASE_METHOD(Documents, "a JSON path selects by name, index, slice, descent and filter") {
  put(R"({"n":[0,1,2,3,4],"least":2,"a b":{"é\"":1},"$x":5,"items":[)"
      R"({"id":1,"p":9.5,"s":"Alloy","t":[1],"re":"^A"},{"id":2,"p":2,"s":"tin","ok":true},)"
      R"({"id":3,"p":2.0,"s":"a\nb","t":[1],"ok":null}]})");
  for (const auto& [path, found] : std::vector<std::pair<std::string, std::string>>{
           {"$.n[1]", "[1]"},
           {"$.n[-1]", "[4]"},
           {"$.n[5]", "[]"},
           {"$.n[-6]", "[]"},
           {"$.n[ 3 , 0,3 ]", "[3,0,3]"},
           {"$.n[1:3]", "[1,2]"},
           {"$.n[-2:]", "[3,4]"},
           {"$.n[::2]", "[0,2,4]"},
           {"$.n[1:99:9223372036854775807]", "[1]"},
           {"$.n.*", "[0,1,2,3,4]"},
           {"$['least','$x','none']", "[2,5]"},
           {R"($["a b"]['\u00e9"'])", "[1]"},
           {"$..id", "[1,2,3]"},
           {"$..t[0]", "[1,1]"},
           {"$.items[*].ok", "[true,null]"},
           {"$.least.more", "[]"},
           {"$.n[?(@ > 2)]", "[3,4]"},
           {"$.n[?@<=$.least]", "[0,1,2]"},
           {"$.items[?(@.p==2)].id", "[2,3]"},
           {"$.items[?(@.p!=2)].id", "[1]"},
           {"$.items[?(@.ok)].id", "[2,3]"},
           {"$.items[?(!@.ok)].id", "[1]"},
           {"$.items[?(@.ok==null || @.p>=9 && @.id<2)].id", "[1,3]"},
           {"$.items[?((@.ok==null || @.p>=9) && @.id<2)].id", "[1]"},
           {R"($.items[?(@.s=="a\nb")].id)", "[3]"},
           {"$.items[?(@.s<'a!')].id", "[1,3]"},
           {"$.items[?(@.s>1)].id", "[]"},
           {"$.items[?(@.t==$.items[0].t)].id", "[1,3]"},
           {R"($.items[?(@.s=~"(?i)^a\w")].id)", "[1]"},
           {"$.items[?(@.s=~@.re)].id", "[1]"},
           {"$..[?(@.t[?(@==1)])].id", "[1,3]"},
           {".least", "2"},
           {"$x", "5"},
           {"items[1]['s']", "\"tin\""},
           {"['n'].[2]", "2"},
           {"..id", "1"},
       }) {
    CAPTURE(path);
    CHECK(client("JSON.GET", "k", path) == found);
  }
  for (const char* bad : {"", "$.", "$..", "$[", "$[1", "$['a]", "$[a]", "$[::0]", "$.a b",
                          "$[?(@.a]", "$[?(@==)]", "$[?(@==x)]", "$[99999999999999999999]"}) {
    CAPTURE(bad);
    CHECK_THAT(client("JSON.GET", "k", bad), IsError("ERR Error occurred on position"));
  }
  CHECK_THAT(client("JSON.GET", "k", "$..[?(@=~'(')]"), IsError("ERR invalid pattern"));
}

TEST_CASE_METHOD(Documents,
                 "JSON.GET takes several paths and a style, and JSON.MGET several keys") {
  put(R"({"a":[1,{}],"b":"x"})");
  CHECK(client("JSON.GET", "k", ".b", "a[0]", ".b") == R"({".b":"x","a[0]":1})");
  CHECK(client("JSON.GET", "k", R"($["b"])", ".c") == R"({"$[\"b\"]":["x"],".c":[]})");
  CHECK_THAT(client("JSON.GET", "k", ".c"), IsError("ERR Path '.c' does not exist"));
  CHECK_THAT(client("JSON.GET", "k", ".b", ".c"), IsError("ERR Path '.c' does not exist"));
  CHECK(client("JSON.GET", "k", "INDENT", "-", "NEWLINE", "|", "SPACE", "_", "noescape", "$") ==
        R"([|-{|--"a":_[|---1,|---{}|--],|--"b":_"x"|-}|])");
  CHECK(client("JSON.GET", "absent", "$") == null);
  client("SET", "text", 1);
  CHECK_THAT(client("JSON.GET", "text"), IsError("WRONGTYPE"));
  CHECK_THAT(client("JSON.SET", "text", "$.a", 1), IsError("WRONGTYPE"));
  CHECK(client("JSON.MGET", "k", "absent", "text", "$.b") == list(R"(["x"])", null, null));
  CHECK(client("JSON.MGET", "k", ".c") == list(null));
}

TEST_CASE_METHOD(Documents, "a JSONPath gets an answer for each match, and a legacy path one") {
  put(R"({"s":"é\n","a":[1,2.5,[1],1.0],"o":{"x\"":null,"y":false}})");
  CHECK(client("JSON.TYPE", "k", "$..*") == list("string", "array", "object", "integer", "number",
                                                 "array", "number", "integer", "null", "boolean"));
  CHECK(client("JSON.TYPE", "k") == "object");
  CHECK(client("JSON.STRLEN", "k", "$.*") == list(3, null, null));
  CHECK(client("JSON.ARRLEN", "k", "$.*") == list(null, 4, null));
  CHECK(client("JSON.OBJLEN", "k") == 3);
  CHECK(client("JSON.OBJKEYS", "k", "$.*") == list(null, null, list("x\"", "y")));
  CHECK(client("JSON.RESP", "k") == list("{", "s", "é\n", "a",
                                         list("[", 1, "2.5", list("[", 1), "1"), "o",
                                         list("{", "x\"", null, "y", "false")));
  CHECK(client("JSON.DEBUG", "MEMORY", "k").integer() >
        client("JSON.DEBUG", "MEMORY", "k", "$.a")[0].integer());
  CHECK(client("JSON.ARRINDEX", "k", "$.*", "1.0") == list(null, 3, null));
  CHECK(client("JSON.ARRINDEX", "k", "a", "[1]") == 2);
  CHECK(client("JSON.ARRINDEX", "k", "a", "2.5", -3, -2) == 1);
  CHECK(client("JSON.ARRINDEX", "k", "a", "2.5", 0, 1) == -1);
  CHECK(client("JSON.ARRINDEX", "k", "a", "1", 1, 0) == -1);

  CHECK_THAT(client("JSON.STRLEN", "k", "a"),
             IsError("WRONGTYPE", "expected string but found array"));
  CHECK_THAT(client("JSON.ARRLEN", "k", "none"), IsError("ERR Path 'none' does not exist"));
  for (const char* name : {"JSON.OBJLEN", "JSON.OBJKEYS", "JSON.TYPE"})
    CHECK(client(name, "k", "none") == null);
  for (const char* name : {"JSON.STRLEN", "JSON.ARRLEN", "JSON.OBJLEN", "JSON.OBJKEYS"}) {
    CHECK(client(name, "absent") == null);
    CHECK_THAT(client(name, "absent", "$"), IsError("ERR", "key that doesn't exist"));
  }
}

TEST_CASE_METHOD(Documents, "JSON numbers, booleans and strings are edited where they are") {
  put(R"({"n":1,"in":{"n":"a","t":true},"r":{"n":0.5}})");
  CHECK(client("JSON.NUMINCRBY", "k", "$..n", 2) == "[3,null,2.5]");
  CHECK(client("JSON.NUMMULTBY", "k", "..n", 2) == "5.0");
  CHECK(client("JSON.NUMINCRBY", "k", "$['n','n']", 1) == "[7,8]");
  CHECK(client("JSON.TOGGLE", "k", "$.in.*") == list(null, 0));
  CHECK(client("JSON.TOGGLE", "k", "in.t") == "true");
  CHECK(client("JSON.STRAPPEND", "k", "$..n", R"("\"b")") == list(null, 3, null));
  const std::string edited = R"({"n":8,"in":{"n":"a\"b","t":true},"r":{"n":5.0}})";
  CHECK(get() == edited);

  // The last match is edited first, so each of these fails halfway.
  CHECK_THAT(client("JSON.NUMMULTBY", "k", "$..n", "9223372036854775807"),
             IsError("ERR", "overflow"));
  CHECK_THAT(client("JSON.NUMMULTBY", "k", "$..n", "3e307"), IsError("ERR result is not a number"));
  CHECK_THAT(client("JSON.NUMINCRBY", "k", "in", 1), IsError("ERR Path 'in'", "not a number"));
  CHECK_THAT(client("JSON.NUMINCRBY", "k", "n", "\"1\""), IsError("ERR expected a number"));
  CHECK_THAT(client("JSON.STRAPPEND", "k", "in.n", 1), IsError("ERR expected a JSON string"));
  CHECK_THAT(client("JSON.TOGGLE", "absent", "$"), IsError("ERR", "key that doesn't exist"));
  CHECK(get() == edited);

  Client resp3 = server.resp3_client();
  const Value numbers = resp3("JSON.NUMINCRBY", "k", "$..n", 0);
  CHECK(numbers == list(8, null, "5"));
  CHECK(numbers[2].type == Value::Type::real);
  CHECK(resp3("JSON.NUMINCRBY", "k", "n", 0) == list(8));
  CHECK(resp3("JSON.TYPE", "k", "$.n") == list(list("integer")));
  CHECK(resp3("JSON.TYPE", "absent") == list(null));
  CHECK(resp3("JSON.GET", "k") == edited);
}

TEST_CASE_METHOD(Documents, "JSON arrays grow and shrink, also where one match is inside another") {
  put(R"({"a":[[1],2],"s":""})");
  CHECK(client("JSON.ARRINSERT", "k", "$..*", 0, 0) == list(3, null, 2, null, null));
  CHECK(client("JSON.ARRAPPEND", "k", "a", "null", "{}") == 5);
  CHECK(client("JSON.ARRINSERT", "k", "a", -1, 9) == 6);
  CHECK_THAT(client("JSON.ARRINSERT", "k", "$..*", 3, 9), IsError("ERR index out of bounds"));
  CHECK(get() == R"({"a":[0,[0,1],2,null,9,{}],"s":""})");
  CHECK(client("JSON.ARRPOP", "k", "a") == "{}");
  CHECK(client("JSON.ARRPOP", "k", "$.*", 3) == list("null", null));
  CHECK(client("JSON.ARRPOP", "k", "a", -99) == "0");
  CHECK(client("JSON.ARRTRIM", "k", "$.a", -2, 99) == list(2));
  CHECK(client("JSON.GET", "k", "a") == "[2,9]");
  CHECK(client("JSON.ARRTRIM", "k", "a", 1, 0) == 0);
  CHECK(client("JSON.ARRPOP", "k", "a") == null);
  CHECK_THAT(client("JSON.ARRPOP", "k", "s"), IsError("ERR Path 's'", "not an array"));
}

TEST_CASE_METHOD(Documents, "JSON values are deleted, cleared, merged, and set all or none") {
  put(R"({"a":{"a":1},"l":[1,2,3,{"a":2}],"z":0,"f":1.5,"e":[],"s":"x"})");
  CHECK(client("JSON.DEL", "k", "$..a") == 2);
  CHECK(client("JSON.FORGET", "k", "$.l[2,0,0]") == 2);
  CHECK(client("JSON.GET", "k", "l") == "[2,{}]");
  CHECK(client("JSON.DEL", "k", "none") == 0);
  CHECK(client("JSON.CLEAR", "k", "$..*") == 2);
  CHECK(get() == R"({"l":[],"z":0,"f":0,"e":[],"s":"x"})");
  CHECK(client("JSON.DEL", "k", "$.*") == 5);
  CHECK(client("EXISTS", "k") == 0);

  CHECK(client("JSON.MERGE", "k", "$", R"({"a":{"x":1,"y":2},"b":[1],"c":1})") == "OK");
  CHECK(client("JSON.MERGE", "k", "$", R"({"a":{"x":null},"b":{"n":null,"m":1},"c":null})") ==
        "OK");
  CHECK(client("JSON.MERGE", "k", "$.d", "[null]") == "OK");
  const std::string merged = R"({"a":{"y":2},"b":{"m":1},"d":[null]})";
  CHECK(get() == merged);

  client("SET", "text", 1);
  for (const Command& last : {command("k", "$.x.y", 1), command("k", "$", "{"),
                              command("text", "$", 1), command("absent", "$.a", 1), command("k")})
    CHECK(client("JSON.MSET", "k", "$.a", 1, "new", "$", 1, last).is_error());
  CHECK(get() == merged);
  CHECK(client("JSON.MSET", "new", "$", "{}", "k", "$", 1, "new", "$.a", 2) == "OK");
  CHECK(client("JSON.MGET", "k", "new", ".") == list("1", R"({"a":2})"));
  CHECK(client("JSON.DEL", "k") == 1);
  CHECK(client("JSON.DEL", "k") == 0);
}

TEST_CASE_METHOD(Documents, "a document's depth and size, and a path's cost, have limits") {
  CHECK_THAT(client("JSON.SET", "k", "$", nested_arrays(129)), IsError("ERR recursion limit"));
  CHECK_THAT(client("JSON.SET", "k", "$", nested_arrays(100'000)), IsError("ERR recursion limit"));
  put(R"({"a":[]})");
  for (const Command& write : {command("JSON.SET", "k", "$.a"), command("JSON.SET", "k", "$.b"),
                               command("JSON.MERGE", "k", "$.a")})
    CHECK_THAT(client(write, nested_arrays(128)), IsError("ERR recursion limit"));
  CHECK_THAT(client("JSON.ARRAPPEND", "k", "a", nested_arrays(127)),
             IsError("ERR recursion limit"));
  CHECK(client("JSON.ARRAPPEND", "k", "a", nested_arrays(126)) == 1);

  for (const char* name : {"JSON.GET", "JSON.DEL"}) {
    CHECK_THAT(client(name, "k", "$..*..*..*..*..*..*.none"), IsError("ERR", "too costly"));
    CHECK_THAT(client(name, "k", "$..[?($..[?($..[?($..none)])])]"), IsError("ERR", "too costly"));
  }
  CHECK_THAT(client("JSON.GET", "k", "$[?" + std::string(17, '(')), IsError("ERR", "16 levels"));
  CHECK_THAT(client("JSON.GET", "k", std::string(70'000, 'a')), IsError("ERR", "65536 bytes"));
  put(R"([")" + std::string(5000, 'a') + R"(!"])");
  CHECK(client("JSON.GET", "k", "$[?(@=~'^(a+)+$')]") == "[]");
  put(R"([")" + std::string(2'000'000, 'a') + R"("])");
  CHECK(client("JSON.STRLEN", "k", R"($[?(@=~"\\pL")])") == list(2'000'000));
  CHECK_THAT(client("JSON.GET", "k", "$[?(@=~'a.{1000}b')]"), IsError("ERR", "too costly"));
  for (const char* path : {"\xe4", "$['\xff']"})
    CHECK_THAT(client("JSON.SET", "k", path, 1), IsError("ERR", "UTF-8"));
  CHECK_THAT(client("JSON.GET", "k", "$[?(@.p+1>9)]"), IsError("ERR"));

  const std::string large = '"' + std::string(400'000, 'x') + '"';
  put("[1,2,3]");
  client("CONFIG", "SET", "proto-max-bulk-len", "1mb");
  CHECK_THAT(client("JSON.SET", "k", "$[*]", large), IsError("ERR", "proto-max-bulk-len"));
  CHECK(get() == "[1,2,3]");
}

TEST_CASE_METHOD(Documents,
                 "a scope merges its JSON edits with others', unless they cannot apply") {
  const auto commit_after = [&](const Command& drafted, const Command& other) {
    put(R"({"n":1,"a":[1,2],"o":{}})");
    client.pipeline({{"SCOPE", "DETACH", "draft"}, {"SCOPE", "CREATE", "draft"}});
    REQUIRE_FALSE(client("SCOPE", "DO", "draft", drafted).is_error());
    client(other);
    return client("SCOPE", "COMMIT", "draft");
  };
  const Command increment{"JSON.NUMINCRBY", "k", "$.n", "10"};
  CHECK(commit_after(increment, increment) == "OK");
  CHECK(client("JSON.GET", "k", "n") == "21");
  CHECK_THAT(commit_after(increment, {"JSON.DEL", "k", "n"}), IsError("CONFLICT"));
  CHECK_THAT(commit_after({"JSON.SET", "k", "o.x", "1"}, {"JSON.DEL", "k", "o"}),
             IsError("CONFLICT"));
  const Command pop{"JSON.ARRPOP", "k", "a"};
  CHECK(commit_after(pop, increment) == "OK");
  CHECK_THAT(commit_after(pop, pop), IsError("CONFLICT"));
}

TEST_CASE_METHOD(Documents,
                 "JSON writes raise events of the class for modules, and have a category") {
  Client listener = server.client();
  listener("SUBSCRIBE", "__keyspace@0__:k");
  client("CONFIG", "SET", "notify-keyspace-events", "Kd");
  put("[1]");
  client.pipeline({{"JSON.TOGGLE", "k", "$"}, {"JSON.ARRPOP", "k"}, {"JSON.DEL", "k"}});
  for (const char* event : {"json.set", "json.arrpop", "json.del"})
    CHECK(listener.read()[2] == event);
  client("ACL", "SETUSER", "ann", "~*", "+@json", "-@write");
  CHECK(client("ACL", "DRYRUN", "ann", "JSON.GET", "k") == "OK");
  CHECK(client("ACL", "DRYRUN", "ann", "JSON.DEL", "k") != "OK");
  CHECK(client("ACL", "DRYRUN", "ann", "BF.CARD", "k") != "OK");
}

TEST_CASE("JSON is saved and loaded in Redis's own encoding") {
  constexpr std::uint64_t kModuleId = 0x45e25238df912c00;  // of "ReJSON-RL"
  const std::string text = R"({"a":[1,"é"]})";
  const auto value = [&](int version, const std::string& rest = "") {
    return rdb::length(kModuleId + version) + '\5' + rdb::string(text) + rest + '\0';
  };
  DataDir data;
  write_file(data / "dump.rdb", rdb::file(12, rdb::key(7, "new", value(3)) +
                                                  rdb::key(7, "old", value(2, "\2\1\5\1a\5\1b"))));
  Client client = data.start();
  CHECK(client("JSON.MGET", "new", "old", ".") == list(text, text));
  CHECK(client("DUMP", "old") == rdb::payload(7, value(3)));
  CHECK_THAT(client("RESTORE", "k", 0, rdb::payload(7, value(4))),
             IsError("ERR", "version 4 of the type 'ReJSON-RL'"));
  client("JSON.SET", "number", "$", 5);
  client("BF.ADD", "filter", 5);
  client("SAVE");
  CHECK(run({"redis-check-rdb", data / "dump.rdb"}).exit_code == 0);
  CHECK(data.start()("JSON.GET", "number") == "5");
}

}  // namespace cairn::test
