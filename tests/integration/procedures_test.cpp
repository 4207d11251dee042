// What one client sees of procedures. procedure_concurrency_test.cpp adds the other clients.

#include "integration/stage.hpp"

namespace cairn::test {

constexpr const char* kFailed = "ERR Transaction failed.";

TEST_CASE_METHOD(Stage, "procedure phases run in order and finalize is told the outcome") {
  CHECK(client("PLAY", "note p", "note m", "note f; outcome") == "committed");
  CHECK(client("PLAY", "note P; refuse", "note M", "note F; outcome") == "refused");
  CHECK(client("PLAY", "note p", "note m; throw X y", "note f; outcome") == "rolled back");
  CHECK(client("PLAY", "note P; throw X y", "note M", "note F; outcome") == "rolled back");
  CHECK(notes() == "p m f P F p m f P F ");
}

TEST_CASE_METHOD(Stage, "a procedure's prepare only reads and only it declares keys") {
  for (const char* step : {"SET k 1", "FLUSHALL", "PUBLISH c m", "MSETPX 1000 k 1"}) {
    CHECK_THAT(client("PLAY", step, ""), IsError("ERR", "only read"));
  }
  CHECK_THAT(client("PLAY", "", "lock k"), IsError("ERR add_key is for prepare only"));
  CHECK(client("DBSIZE") == 0);
}

TEST_CASE_METHOD(Stage, "any exception undoes a procedure's writes and drops its partial reply") {
  const auto [failure, expected] = GENERATE(table<std::string, std::string>({
      {"throw MINE {my text}", "MINE my text"},
      {"throw MINE {two\r\n+lines}", "MINE two  +lines"},
      {"throw-standard oops", "ERR Transaction failed: oops"},
      {"throw-number", kFailed},
      {"INCR text", "ERR value is not an integer or out of range"},
  }));
  client("MSET", "text", "old", "gone", "here");
  client("SET", "timed", 1, "EXAT", 4102444800);
  const Value reply = client("PLAY", "lock text; lock gone; lock timed; lock new; lock moved",
                             "APPEND text er; DEL gone; PERSIST timed; INCR timed; SET new 1; "
                             "RENAME new moved; array 2; say half; " +
                                 failure);
  CHECK(reply == Value{Value::Type::error, expected});
  CHECK(client("MGET", "text", "gone", "timed") == list("old", "here", "1"));
  CHECK(client("EXPIRETIME", "timed") == 4102444800);
  CHECK(client("DBSIZE") == 3);
}

TEST_CASE_METHOD(Stage, "a procedure may catch a command's error and still commit") {
  client("SET", "text", "words");
  CHECK(client("PLAY", "lock text; lock n",
               "INCR n; try {INCR text}; try {NOSUCH}; try {GET}; INCR n; caught ERR") == 3);
  CHECK(client("MGET", "text", "n") == list("words", "2"));
}

TEST_CASE_METHOD(Stage, "a procedure cannot use an undeclared key in any shard") {
  // Of so many keys, some share the shard of the declared one.
  CHECK(client("PLAY", "lock k", "repeat 8000 {try {GET k#}}; caught UNDECLARED") == 8000);
  for (const char* step : {"SET other 1", "DEL other", "MSET k 2 other 2", "RENAME k other",
                           "COPY k k DB 1", "MOVE k 1", "SELECT 1; GET k", "KEYS *", "SCAN 0",
                           "RANDOMKEY", "DBSIZE", "FLUSHDB", "FLUSHALL", "SWAPDB 0 1"}) {
    CAPTURE(step);
    CHECK_THAT(client("PLAY", "lock k", std::string("SET k 1; ") + step), IsError("UNDECLARED"));
  }
  CHECK(client("INFO", "keyspace") == "# Keyspace\r\n");
}

TEST_CASE_METHOD(Stage, "a procedure cannot write under a shared lock") {
  // A long list of keys is searched in another way than a short one.
  const std::string others =
      GENERATE("", "lock a;lock b;lock c;lock d;lock e;lock f;lock g;lock h;");
  client("SET", "k", 1);
  CHECK(client("PLAY", others + "share k", "GET k; reply") == "1");
  CHECK(client("PLAY", others + "GET k", "GET k; reply") == "1");
  CHECK_THAT(client("PLAY", others + "share k", "INCR k"), IsError("UNDECLARED", "shared"));
  CHECK_THAT(client("PLAY", others + "GET k", "DEL k"), IsError("UNDECLARED", "shared"));
  CHECK_THAT(client("PLAY", others + "share k", "GET z"), IsError("UNDECLARED key 'z'"));
  CHECK(client("PLAY", others + "share k; lock k; GET k", "INCR k; reply") == 2);
}

TEST_CASE_METHOD(Stage, "a procedure is held to its declared keys however long their names are") {
  const std::size_t size = GENERATE(1, 127, 128, 255, 256, 70'000);
  const std::string stem(size, 'k');
  const std::string keys = "lock " + stem + "a; lock " + stem + "b; lock c";
  CHECK(client("PLAY", keys, "INCR " + stem + "a; INCR " + stem + "b; INCR c; reply") == 1);
  CHECK_THAT(client("PLAY", keys, "INCR c; INCR " + stem + "c"), IsError("UNDECLARED"));
  CHECK(client("MGET", stem + "a", stem + "b", "c") == list("1", "1", "1"));
}

TEST_CASE_METHOD(Stage, "a procedure can assert the kind of a key") {
  client("SET", "s", 1);
  CHECK(client("PLAY", "string s; string absent; object missing", "say ran") == "ran");
  CHECK_THAT(client("PLAY", "object s", "note ran"), IsError("WRONGTYPE"));
  CHECK(client("PLAY", "object s", "note ran", "outcome") == "rolled back");
  CHECK(notes().empty());
}

TEST_CASE_METHOD(Stage, "a procedure's SELECT lasts until its phase ends") {
  CHECK(client("PLAY", "lock k; SELECT 1; lock k", "SET k zero; SELECT 1; SET k one",
               "GET k; reply; SELECT 2") == "zero");
  CHECK(client("GET", "k") == "zero");
  client("SELECT", 1);
  CHECK(client("PLAY", "GET k", "reply") == "one");
}

TEST_CASE_METHOD(Stage, "a procedure cannot run commands that act on the connection or server") {
  for (const char* step : {"MULTI", "SUBSCRIBE c", "QUIT", "HELLO 3", "CLIENT REPLY OFF",
                           "CONFIG SET timeout 1", "MODULE UNLOAD probes", "SHUTDOWN"}) {
    CHECK_THAT(client("PLAINPLAY", step), IsError("ERR", "not allowed from a procedure"));
  }
  CHECK_THAT(client("PLAY", "lock k", "SET k 1; INFO; reply").string(), Contains("# Keyspace"));
}

TEST_CASE_METHOD(Stage, "a procedure gives exactly one reply") {
  const std::vector<Value> replies = client.pipeline({
      {"PLAY", "", "say main", "say finalize"},
      {"PLAY", "", "say main", ""},
      {"PLAY", "", "", ""},
      {"PLAY", "refuse", "say main", ""},
      {"PLAY", "", "throw X y", "say finalize"},
      {"PLAY", "", "say one; try {say two}"},
      {"PLAY", "", "array 3; say one"},
      {"PLAY", "", "say main", "array 2; say one"},
      {"PING"},
  });
  CHECK(Value{.type = Value::Type::array, .items = replies} ==
        list("finalize", "main", "OK", error(kFailed), "finalize",
             error("ERR Transaction failed: its reply was already complete"),
             error("ERR Transaction failed: its reply lacks 2"), "main", "PONG"));
}

TEST_CASE_METHOD(Stage, "a procedure rolls back on a malformed reply but not on an error reply") {
  CHECK_THAT(client("PLAY", "lock k", "INCR k; array 1"), IsError("ERR Transaction failed"));
  CHECK_THAT(client("PLAY", "lock k", "INCR k; complain {SOFT text}"), IsError("SOFT text"));
  CHECK(client("GET", "k") == "1");
}

TEST_CASE_METHOD(Stage, "a procedure's reply takes the client's protocol version") {
  const std::string head = "*6\r\n+two  lines\r\n";
  const std::string resp2 =
      head + "$3\r\n1.5\r\n:1\r\n-CODE text\r\n*2\r\n$3\r\nkey\r\n$-1\r\n*1\r\n:-1\r\n";
  const std::string resp3 =
      head + ",1.5\r\n#t\r\n-CODE text\r\n%1\r\n$3\r\nkey\r\n_\r\n~1\r\n:-1\r\n";
  client.send("SHAPES");
  CHECK(client.read_raw(resp2.size()) == resp2);
  client("HELLO", 3);
  client.send("SHAPES");
  CHECK(client.read_raw(resp3.size()) == resp3);
  // What a procedure is told has the shape of RESP2.
  CHECK(client("PLAINPLAY", "SHAPES; reply") ==
        list("two  lines", "1.5", 1, error("CODE text"), list("key", null), list(-1)));
}

TEST_CASE_METHOD(Stage, "a procedure's finalize uses any key and undoes nothing") {
  CHECK(client("PLAY", "lock a", "SET a 1; say main", "SET b 1; say late; throw X y") == "main");
  CHECK_THAT(client("PLAY", "lock c", "SET c 1; throw MAIN y", "SET d 1; throw LATE y"),
             IsError("MAIN"));
  CHECK_THAT(client("PLAY", "refuse", "", "SET e 1; throw LATE y"), IsError("LATE"));
  CHECK(client("MGET", "a", "b", "c", "d", "e") == list("1", "1", null, "1", "1"));
}

TEST_CASE_METHOD(Stage, "a procedure's messages and watches follow its outcome") {
  Client listener = server.client();
  Client watcher = server.client();
  listener("SUBSCRIBE", "news");
  const auto watch_holds = [&](const char* steps) {
    watcher("WATCH", "k");
    client("PLAY", "lock k", steps);
    watcher("MULTI");
    return !watcher("EXEC").is_null();
  };
  CHECK(watch_holds("SET k 1; PUBLISH news undone; throw X y"));
  CHECK_FALSE(watch_holds("SET k 1; PUBLISH news done"));
  CHECK(listener.read() == list("message", "news", "done"));
}

TEST_CASE_METHOD(Stage, "a procedure's arguments are checked as they are read") {
  CHECK(client("SUM", -1, "+2.5", 3, 4) == list("8.5", "-1", "+2.5", "3", "4"));
  CHECK_THAT(client("SUM", 1), IsError("ERR wrong number of arguments"));
  for (const char* bad : {"", "1x", " 1", "01", "-0", "+1", "1.0", "9223372036854775808"}) {
    CAPTURE(bad);
    CHECK(client("SUM", bad, 1) == client("INCRBY", "k", bad));
    CHECK(client("SUM", 1, 1, bad) == client("INCRBY", "k", bad));
  }
  for (const char* bad : {"", "1x", " 1", "nan", "+-1", "1e999"}) {
    CAPTURE(bad);
    CHECK_THAT(client("SUM", 1, bad), IsError("ERR value is not a valid float"));
  }
}

TEST_CASE_METHOD(Stage, "a procedure's scratch buffer is a stack of its own") {
  const Expected fresh = list("offset with both", 1'000'005, "rewound out of turn", 0,
                              "rewound the last", 1, "first is intact", 1, "offset after reset", 5,
                              "rewound the first", 1, "offset at the end", 0);
  CHECK(client("STACK") == fresh);
  CHECK(client("PLAINPLAY", "allocate 100; STACK; reply") == fresh);
  CHECK_THAT(client("PLAINPLAY", "allocate 10; reset 11"), IsError("ERR", "past its end"));
}

TEST_CASE_METHOD(Stage, "a procedure that outgrows txn-scratch-max fails and cannot catch it") {
  client("CONFIG", "SET", "txn-scratch-max", "64kb");
  client("SET", "big", std::string(10'000, 'x'));
  const IsError too_much("ERR Transaction failed", "txn-scratch-max (65536 bytes)");
  const char* keys = "share big; lock n";
  CHECK_THAT(client("PLAY", keys, "INCR n; repeat 7 {GET big}"), too_much);
  CHECK_THAT(client("PLAY", keys, "INCR n; try {allocate 70000}"), too_much);
  CHECK_THAT(client("PLAY", keys, "INCR n; allocate -1"), too_much);
  CHECK_THAT(client("PLAY", "repeat 10000 {lock k}", ""), too_much);
  CHECK_THAT(client("PLAY", "repeat 10000 {GET absent#}", ""), too_much);
  CHECK(client("PLAY", keys, "repeat 100 {GET big; reset 0}; INCR n; reply") == 1);
  CHECK(client("PLAY", keys, "repeat 40000 {SET n 1}") == "OK");
}

TEST_CASE_METHOD(Stage, "a procedure past txn-time-limit rolls back and still finalizes") {
  client("CONFIG", "SET", "txn-time-limit", 200);
  const IsError too_long("ERR Transaction failed", "txn-time-limit (200 ms)");
  CHECK_THAT(client("PLAY", "lock k", "SET k 1; try {wait PING}", "SET cleaned 1"), too_long);
  CHECK_THAT(client("PLAY", "wait PING", "note ran"), too_long);
  CHECK_THAT(client("PLAINPLAY", "wait PING"), too_long);

  // Also when it makes no further call.
  Client late = start("PLAY", "lock k", "SET k 1; wait");
  sleep_for(std::chrono::milliseconds(250));
  let_pass(4);
  CHECK_THAT(late.read(), too_long);
  CHECK(client("MGET", "k", "cleaned") == list(null, "1"));
  CHECK(notes().empty());
}

TEST_CASE_METHOD(Stage, "inside EXEC a procedure is a nested level") {
  client("SET", "alice", 10);
  client("MULTI");
  CHECK(client("TRANSFER", "alice", "bob", 4) == "QUEUED");
  client("RUNTXP", 0, "alice", "carol", 7);
  client("PLAY", "GET bob; lock copy", "SET copy $; throw X y", "INCR cleaned");
  client("MGET", "alice", "bob", "carol", "copy", "cleaned");
  CHECK(client("EXEC") ==
        list(6, error("INSUFFICIENT"), error("X y"), list("6", "4", null, null, "1")));

  client("MULTI");
  CHECK_THAT(client("TRANSFER", "alice"), IsError("ERR wrong number of arguments for 'transfer'"));
  CHECK_THAT(client("EXEC"), IsError("EXECABORT"));
}

TEST_CASE_METHOD(Stage, "inside another procedure a procedure is a nested level") {
  client("SET", "a", 10);
  const char* keys = "lock a; lock b; lock late";
  CHECK(client("PLAY", keys, "TRANSFER a b 4; try {TRANSFER a b 7}; caught INSUFFICIENT") == 1);
  CHECK(client("MGET", "a", "b") == list("6", "4"));

  // The outer rollback takes back the inner commit, and its finalize too.
  CHECK_THAT(client("PLAY", keys, "PLAY {lock a} {INCR a} {SET late 1}; throw OUTER y"),
             IsError("OUTER"));
  // Each is held to its own keys and to those of the procedure around it.
  CHECK_THAT(client("PLAY", keys, "TRANSFER a c 1"), IsError("UNDECLARED key 'c'"));
  CHECK_THAT(client("PLAY", keys, "MSETPX 1000 c 1"), IsError("UNDECLARED key 'c'"));
  CHECK_THAT(client("PLAY", keys, "PLAY {lock a} {INCR b}"), IsError("UNDECLARED key 'b'"));
  CHECK(client("MGET", "a", "b", "c", "late") == list("6", "4", null, null));

  // From finalize, it is a transaction of its own.
  CHECK_THAT(client("PLAY", "refuse", "", "TRANSFER a c 1; TRANSFER a c 9"), IsError("INSUFF"));
  CHECK(client("MGET", "a", "c") == list("5", "1"));
}

TEST_CASE_METHOD(Stage, "procedures nest as deep as txn-max-depth and no deeper") {
  const int depth = GENERATE(256, 1000);
  if (depth != 256) client("CONFIG", "SET", "txn-max-depth", depth);
  client("CONFIG", "SET", "txn-time-limit", 0);  // under TSan, so deep a stack takes seconds
  CHECK(client("DESCEND", depth) == "OK");
  CHECK_THAT(client("DESCEND", depth + 1), IsError("ERR nesting is deeper than txn-max-depth"));
  CHECK(client("GET", "n") == std::to_string(depth));
}

TEST_CASE_METHOD(Stage, "nesting that would overflow the stack is refused and rolled back") {
  client("CONFIG", "SET", "txn-max-depth", 1000, "txn-time-limit", 0);
  CHECK_THAT(client("PLUNGE"), IsError("ERR nesting has used up the thread's stack"));
  CHECK(client("GET", "n") == null);
}

TEST_CASE_METHOD(Stage, "a plain Procedure declares nothing and rolls nothing back") {
  CHECK(client("PLAINPLAY", "SET a 1") == "OK");
  CHECK_THAT(client("PLAINPLAY", "SET b 1; say partial; throw X y"), IsError("X y"));
  CHECK(client("PLAINPLAY", "KEYS *; reply") == unordered("a", "b"));
  CHECK_THAT(client("GREETING"), IsError("SPEECHLESS"));  // from its constructor
}

TEST_CASE_METHOD(Stage, "a StringCommand procedure reads or updates one key") {
  REQUIRE(client("REGISTERCS", "READ", "PEEK", -1, "Extend", "SRC", "probes.so") == "OK");
  CHECK(client("PEEK", "k") == null);
  CHECK(client("EXTEND", "k", "ab") == "OK");
  CHECK_THAT(client("EXTEND", "k", "!"), IsError("LOUD"));
  CHECK(client("PEEK", "k") == "ab");
  CHECK(client("PLAY", "share k", "PEEK k; reply") == "ab");
  CHECK_THAT(client("PEEK"), IsError("ERR wrong number of arguments"));
}

TEST_CASE_METHOD(Stage, "expTicks says what expiry an RMW procedure leaves") {
  REQUIRE(client("REGISTERCS", "RMW", "KEEP", 2, "Extend", 0, "READMODIFYWRITE", "CLEAR", 2,
                 "Extend", -1, "RMW", "HOUR", 2, "Extend", 36'000'000'000, "RMW", "TICK", 2,
                 "Extend", 1, "RMW", "AGES", 2, "Extend", "9223372036854775807", "SRC",
                 "probes.so") == "OK");
  client("SET", "k", "v", "EXAT", 4102444800);
  CHECK(client("KEEP", "k", "w") == "OK");
  CHECK(client("HOUR", "k", "") == "OK");  // writes nothing
  CHECK_THAT(client("CLEAR", "k", "!"), IsError("LOUD"));
  CHECK(client("EXPIRETIME", "k") == 4102444800);
  client("CLEAR", "k", "x");
  CHECK(client("TTL", "k") == -1);
  client("HOUR", "k", "y");
  CHECK(client("TTL", "k").integer() == Approx(3600).margin(60));
  client("AGES", "k", "z");
  CHECK(client("TTL", "k").integer() == Approx(922'337'203'685).margin(60));
  CHECK(client("GET", "k") == "vwxyz");
  client("TICK", "k", ".");
  CHECK(eventually([&] { return client("EXISTS", "k") == 0; }));
}

TEST_CASE_METHOD(Stage, "the example procedure TRANSFER moves all of an amount or nothing") {
  client("SET", "alice", 10);
  CHECK(client("TRANSFER", "alice", "bob", 3) == 7);
  CHECK(client("TRANSFER", "alice", "alice", 3) == 7);
  CHECK_THAT(client("TRANSFER", "alice", "carol", 8), IsError("INSUFFICIENT balance too low"));
  CHECK_THAT(client("TRANSFER", "alice", "bob", 0), IsError("ERR amount must be positive"));
  CHECK_THAT(client("TRANSFER", "alice", "bob", "9223372036854775807"), IsError("ERR", "overflow"));
  CHECK(client("MGET", "alice", "bob", "carol") == list("7", "3", null));
}

TEST_CASE_METHOD(Stage, "the example procedure READWRITETX copies a key that exists") {
  CHECK_THAT(client("READWRITETX", "src", "x", "y"), IsError(kFailed));
  const std::string binary("a\0\r\nb", 5);
  client("SET", "src", binary);
  CHECK(client("READWRITETX", "src", "x", "src") == "SUCCESS");
  CHECK(client("MGET", "src", "x", "y") == list(binary, binary, null));
}

TEST_CASE_METHOD(Stage, "the example procedure MSETPX sets keys that expire") {
  CHECK_THAT(client("MSETPX", 1000, "x", 1, "y"), IsError("ERR wrong number of arguments"));
  CHECK_THAT(client("MSETPX", 0, "x", 1), IsError("ERR invalid expire time"));
  CHECK(client("DBSIZE") == 0);
  CHECK(client("MSETPX", 3'600'000, "x", 1, "y", 2) == "OK");
  CHECK(client("MGET", "x", "y") == list("1", "2"));
  CHECK(client("TTL", "y").integer() == Approx(3600).margin(60));
}

TEST_CASE_METHOD(Stage, "the example procedure DELIFM releases a lock only for its owner") {
  client("SET", "lock", "me");
  CHECK(client("DELIFM", "lock", "you") == 0);
  CHECK(client("DELIFM", "lock", "me") == 1);
  CHECK(client("DELIFM", "lock", "") == 0);
  CHECK(client("EXISTS", "lock") == 0);
}

TEST_CASE_METHOD(Stage, "reply.refuse ends a phase as a thrown error does") {
  const std::string verb = GENERATE("decline", "throw");
  const std::string refusal = verb + " NO way";
  CHECK_THAT(client("PLAY", "lock k", "SET k 1; say half; " + refusal + "; decline NOT this"),
             IsError("NO way"));
  CHECK(client("PLAY", "lock k", "SET k 1; " + refusal, "say after") == "after");
  CHECK(client("GET", "k") == null);
  CHECK(client("PLAY", "lock k", "SET k 1; say kept", refusal) == "kept");
  CHECK_THAT(client("PLAINPLAY", "SET k 2; " + refusal), IsError("NO way"));

  const Command refused{"PLAY", "lock k", "INCR k; " + refusal};
  const Value replies = client.pipeline({{"MULTI"}, refused, {"INCR", "k"}, {"EXEC"}})[3];
  CHECK_THAT(replies[0], IsError("NO way"));
  CHECK(replies[1] == 3);
  client("SCOPE", "CREATE", "s");
  CHECK_THAT(client("SCOPE", "DO", "s", refused), IsError("NO way"));
  CHECK(client("SCOPE", "DO", "s", "GET", "k") == "3");
}

}  // namespace cairn::test
