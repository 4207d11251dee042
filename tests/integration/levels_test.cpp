// The SDK's nested levels, transact, callbacks, participants and scopes.

#include "stage.hpp"

namespace cairn::test {
namespace {

struct Levels : Stage {
  using Stage::Stage;

  Value steps(const std::string& text) { return client("STEPS", text); }

  // What callbacks and the participant noted during these steps.
  std::string trace(const std::string& text) {
    write_file(server.dir() / "notes", "");
    steps(text);
    return notes();
  }

  // KEYS needs every lock.
  bool nothing_applied_or_locked() { return server.client()("KEYS", "*") == list(); }
};

}  // namespace

TEST_CASE_METHOD(Levels, "a nested level aborts by default and counts only if its parents commit") {
  CHECK(steps("outer a b c d; SET a 1; open; SET b 1; open; SET c 1; commit; drop;"
              "open; SET d 1; commit; commit") == "OK");
  CHECK(client("MGET", "a", "b", "c", "d") == list("1", null, null, "1"));
  CHECK(steps("outer a; open; SET a 2; commit; abort") == "OK");
  CHECK(client("GET", "a") == "1");
}

TEST_CASE_METHOD(Levels, "open_outer confines its level to its keys and hides its writes") {
  CHECK_THAT(steps("outer a; SET a 1; SET b 1; commit"), IsError("UNDECLARED"));
  CHECK(nothing_applied_or_locked());
  CHECK_THAT(client("PLAY", "lock a", "outer b; commit"), IsError("UNDECLARED"));

  Client slow = start("SLOWPLAY", "refuse", "", "outer a; SET a 1; wait; abort; say done");
  Client reader = server.client();
  reader.send("GET", "a");
  CHECK_THAT(steps("fail-fast; outer a"), IsError("LOCKTIMEOUT"));
  CHECK_THAT(steps("fail-fast; transact {SET b 1; GET a}"), IsError("LOCKTIMEOUT"));
  let_pass();
  CHECK(slow.read() == "done");
  CHECK(reader.read() == null);
  CHECK(nothing_applied_or_locked());
}

TEST_CASE_METHOD(Levels, "misusing a level fails and applies nothing and leaks no lock") {
  client("CONFIG", "SET", "txn-max-depth", 5);
  for (const auto& [text, cause] : {
           std::pair("open", "needs an open transaction"),
           {"outer a; SET a 1; open; commit 0", "closed before the one around it"},
           {"outer a; SET a 1; open; abort 0", "closed before the one around it"},
           {"outer a; SET a 1; transact {commit 0}", "closed before the one around it"},
           {"outer a; SET a 1; open; commit; commit 1", "is closed"},
           {"outer a; SET a 1; open; abort; open; on-close x 1", "is closed"},
           {"outer a; SET a 1; open; drop 0; commit 1", "is closed"},
           {"outer a; SET a 1", "left open"},
           {"transact {SET a 1; open}", "left open"},
           {"outer a guard; SET a 1; open; bump 0", "innermost"},
           {"outer a; SET a 1; repeat 5 {open}", "txn-max-depth (5)"},
           {"outer a; SET a 1; scope {}", "inside a transaction"},
       }) {
    INFO(text);
    CHECK_THAT(steps(text), IsError("ERR", cause));
    CHECK(nothing_applied_or_locked());
  }
  CHECK(steps("outer a; repeat 4 {open}; repeat 5 {commit}") == "OK");
}

TEST_CASE_METHOD(Levels, "close callbacks get their level's outcome and outer ones the final one") {
  CHECK(trace("outer; on-close a; on-outer-close b; open; on-close c; on-close d; on-outer-close e;"
              "abort; open; on-close f; on-close g 0; commit; commit") == "d- c- f+ g+ a+ e+ b+ ");
  CHECK(trace("outer; open; on-close a; on-outer-close b; commit; abort") == "a+ b- ");
}

TEST_CASE_METHOD(Levels, "a close callback that throws fails the whole transaction") {
  CHECK_THAT(steps("transact {SET a 1; on-outer-close end; on-close throw}"), IsError("CALLBACK"));
  CHECK(notes() == "throw+ end- ");
  CHECK_THAT(steps("outer a; SET a 1; open; on-close throw; try {commit}; commit"),
             IsError("CALLBACK"));
  CHECK_THAT(client("PLAY", "lock a", "SET a 1; open; on-close throw; drop"), IsError("CALLBACK"));
  CHECK_THAT(
      client.pipeline({{"MULTI"}, {"SET", "b", "1"}, {"PLAY", "", "on-close throw"}, {"EXEC"}})[3],
      IsError("CALLBACK"));
  CHECK(trace("transact {bump; on-close throw}") == "save0 throw+ restore0 ");
  CHECK(nothing_applied_or_locked());

  CHECK(steps("transact {SET a 1; on-outer-close throw}") == "OK");
  CHECK(client("GET", "a") == "1");
  CHECK(info_field(client, "txn_callback_failures") == "1");
}

TEST_CASE_METHOD(Levels, "a participant keeps one snapshot a level and hands it to the parent") {
  const auto [text, expected] = GENERATE(table<std::string, std::string>({
      {"open; commit; commit", ""},
      {"bump; bump; commit", "save0 final2 "},
      {"bump; bump; abort", "save0 restore0 "},
      {"open; bump; abort; commit", "save0 restore0 "},
      // The snapshot moves to a parent that has none...
      {"open; bump; commit; bump; abort", "save0 restore0 "},
      {"open; open; bump; commit; commit; commit", "save0 final1 "},
      {"open; open; bump; commit; abort; commit", "save0 restore0 "},
      // ...and is dropped for a parent's that is older.
      {"bump; open; bump; commit; abort", "save0 save1 restore0 "},
      {"open; bump; commit; open; bump; commit; commit", "save0 save1 final2 "},
      {"bump; open; open; bump; commit; abort; commit", "save0 save1 restore1 final1 "},
      {"bump; open; bump; abort; open; bump; commit; commit", "save0 save1 restore1 save1 final2 "},
  }));
  CHECK(trace("outer guard;" + text) == expected);
}

TEST_CASE_METHOD(Levels, "a participant needs its guard key and refuses a workspace") {
  CHECK_THAT(client("PLAY", "", "bump"), IsError("UNDECLARED", "guard"));
  CHECK_THAT(client("PLAY", "share guard", "bump"), IsError("UNDECLARED", "guard"));
  client("TXN", "BEGIN");
  CHECK_THAT(client("PLAY", "lock guard", "bump"), IsError("ERR", "cannot join TXN or a scope"));
  CHECK_THAT(steps("transact {on-close a}"), IsError("ERR", "cannot join TXN or a scope"));
  CHECK(notes().empty());
}

TEST_CASE_METHOD(Levels, "transact runs again when it cannot wait for a key") {
  // One of the two orders asks for a shard below one that it holds.
  for (const auto& [held, first] : {std::pair<std::string, std::string>("a", "b"), {"b", "a"}}) {
    Client holder = start("SLOWPLAY", "lock " + held, "wait; INCR " + held);
    const std::string waits = info_field(client, "txn_lock_waits");
    Client caller = server.client();
    caller.send("STEPS", "transact {say once; @ 1 2; try {@ 3 2}}", "INCR", first, "INCR", held);
    REQUIRE(eventually([&] { return info_field(client, "txn_lock_waits") != waits; }));
    let_pass();
    CHECK(holder.read() == "OK");
    CHECK(caller.read() == "once");
  }
  CHECK(client("MGET", "a", "b") == list("3", "3"));
}

TEST_CASE_METHOD(Levels, "INFO counts the restart of a transact that cannot upgrade a lock") {
  Client reader = start("SLOWPLAY", "share k", "wait");
  Client writer = server.client();
  writer.send("STEPS", "transact {GET k; INCR k}");
  REQUIRE(eventually([&] { return info_field(client, "txn_restarts") == "1"; }));
  let_pass();
  CHECK(writer.read() == "OK");
  CHECK(client("GET", "k") == "1");
}

TEST_CASE_METHOD(Levels, "transact passes on its body's exception and nests in a procedure") {
  CHECK_THAT(steps("transact {SET a 1; throw-standard oops}"),
             IsError("ERR Transaction failed: oops"));
  CHECK_THAT(client("PLAY", "lock a", "transact {SET a 1}; throw LATE error"), IsError("LATE"));
  CHECK_THAT(client("PLAY", "lock a", "transact {SET b 1}"), IsError("UNDECLARED"));
  client("CONFIG", "SET", "txn-time-limit", 20);
  CHECK_THAT(steps("try {transact {SET a 1; wait {GET a}}}"), IsError("ERR", "txn-time-limit"));
  CHECK(nothing_applied_or_locked());
}

TEST_CASE_METHOD(Levels, "a plugin's scope keeps its writes pending until it commits") {
  CHECK_THAT(steps("scope {SET a 1}"), IsError("SCOPEMODIFIED"));
  CHECK_THAT(steps("scope {SET a 1; throw OWN error}"), IsError("OWN"));
  CHECK(steps("scope {SET a 1; scope {INCR a}; transact {INCR a}; attach draft}") == "OK");
  CHECK(steps("SCOPE OPEN; SET forgotten 1") == "OK");
  CHECK(nothing_applied_or_locked());
  CHECK(steps("in-scope draft {new-scope {GET a; reply}; INCR a}; commit-scope draft") == null);
  CHECK(client("GET", "a") == "4");
  CHECK(steps("create-strict careful") == "OK");
  CHECK(client("SCOPE", "INFO", "careful").at("timeout") == 99);
  CHECK(info_field(client, "scopes") == "2");

  client("SCOPE", "ENTER", "draft");
  CHECK_THAT(steps("SCOPE LEAVE"), IsError("NOSCOPE"));
  CHECK_THAT(steps("TXN BEGIN"), IsError("ERR", "not allowed from a procedure"));
}

TEST_CASE_METHOD(Levels, "a plugin's cursor sees pending writes and closes with its scope") {
  steps("repeat 300 {SET k# 1; SADD s m#}");
  CHECK(steps("scan s; count-rest") == 300);
  CHECK(steps("scope {DEL s k0; SET new 1; scan; count-rest; rollback-scope}") == 300);
  CHECK_THAT(steps("scope {scan; next; commit-scope; next}"), IsError("ITERCLOSED"));
  CHECK_THAT(steps("scope {scan s; next; rollback-scope; next}"), IsError("ITERCLOSED"));
}

TEST_CASE_METHOD(Levels,
                 "the example procedure ALLOCATE takes from the first source that can give") {
  client("MSET", "north", 2, "south", 9);
  CHECK(client("ALLOCATE", "order", 5, "nowhere", "north", "south") == "south");
  CHECK(client("ALLOCATE", "order", 5, "north", "south") == null);
  CHECK(client("MGET", "nowhere", "north", "south", "order") == list(null, "2", "4", "5"));
  const Command one_more = command("ALLOCATE", "order", 1, "north");
  CHECK(client.pipeline({{"MULTI"}, one_more, one_more, {"EXEC"}})[3] == list("north", "north"));
  CHECK(client("ALLOCATIONS") == list(3, 2));
}

TEST_CASE_METHOD(Levels, "the example procedure PAYSALARIES pays everyone or nobody") {
  client("SET", "company", 100);
  client("HSET", "staff", "ann", 60, "ben", 60);
  CHECK_THAT(client("PAYSALARIES", "company", "staff"), IsError("INSUFFICIENT"));
  CHECK(client("MGET", "company", "ann", "ben") == list("100", null, null));
  client("SET", "company", 120);
  CHECK(client("PAYSALARIES", "company", "staff") == 2);
  CHECK(client("MGET", "company", "ann", "ben") == list("0", "60", "60"));
}

}  // namespace cairn::test
