// A handle conflicts only if an answer that it gave would now be different.

#include "handle.hpp"
#include "stage.hpp"

namespace cairn::test {
namespace {

// Each case runs with copied values and with borrowed ones.
struct Recheck : Stage {
  Recheck() {
    client("CONFIG", "SET", "txn-borrow-threshold", GENERATE(4096, 0));
    other.pipeline({{"HSET", "h", "a", "1", "b", "2"},
                    {"ZADD", "z", "1", "a", "2", "b"},
                    {"SADD", "s", "a", "b", "c"},
                    {"RPUSH", "l", "a", "b"},
                    {"SET", "k", "1", "EX", "1000"}});
  }

  Client other = server.client();
};

}  // namespace

TEST_CASE_METHOD(Recheck, "a handle is doomed by a changed answer and by nothing else",
                 "[sequential]") {
  const auto [use, change, dooms] = GENERATE(table<Command, Command, bool>({
      {{"HINCRBY", "h", "a", "1"}, {"HINCRBY", "h", "b", "1"}, false},
      {{"HINCRBY", "h", "a", "1"}, {"HINCRBY", "h", "a", "1"}, true},
      {{"HLEN", "h"}, {"HSET", "h", "a", "9"}, false},
      {{"HGETALL", "h"}, {"HSET", "h", "a", "2", "b", "1"}, true},
      {{"HGETALL", "h"}, {"STEPS", "HDEL h a; HSET h a 1"}, false},
      {{"SMEMBERS", "s"}, {"STEPS", "repeat 300 {SADD s m#}; repeat 300 {SREM s m#}"}, false},
      {{"ZINCRBY", "z", "1", "a"}, {"ZADD", "z", "5", "c"}, false},
      {{"ZPOPMIN", "z"}, {"ZADD", "z", "0", "c"}, true},
      {{"LPOP", "l"}, {"RPUSH", "l", "c"}, false},
      {{"RPUSH", "l", "c"}, {"RPUSH", "l", "d"}, true},
      {{"GET", "k"}, {"SET", "k", "1"}, false},
      {{"GET", "k"}, {"FLUSHALL"}, true},
      {{"PTTL", "k"}, {"INCR", "k"}, false},
      {{"SET", "k", "2"}, {"DEL", "k"}, false},
      {{"EXISTS", "absent"}, {"SET", "absent", "1"}, true},
      {{"KEYS", "x*"}, {"SET", "new", "1"}, false},
      {{"KEYS", "x*"}, {"SET", "x", "1"}, true},
      {{"DBSIZE"}, {"RENAME", "k", "j"}, false},
      {{"DBSIZE"}, {"DEL", "k"}, true},
      {{"RANDOMKEY"}, {"STEPS", "repeat 200 {SET new# 1}"}, false},
      {{"SPOP", "s", "2"}, {"STEPS", "repeat 200 {SADD s m#}"}, false},
      {{"SPOP", "s"}, {"STEPS", "DEL s; SADD s new"}, true},
      {{"SRANDMEMBER", "s", "-5"}, {"STEPS", "repeat 200 {SADD s m#}"}, false},
      {{"HRANDFIELD", "h", "1", "WITHVALUES"}, {"HSET", "h", "a", "7", "b", "7"}, true},
      {{"ZRANDMEMBER", "z"}, {"STEPS", "repeat 200 {ZADD z 1 m#}"}, false},
      {{"EVAL", "redis.call('HGET', 'h', 'a') return 1", "0"}, {"HSET", "h", "b", "9"}, false},
      {{"EVAL", "redis.call('HGET', 'h', 'a') return 1", "0"}, {"HSET", "h", "a", "9"}, true},
      {{"TRANSFER", "k", "j", "1"}, {"INCR", "k"}, true},
  }));
  INFO(use[0] << " and " << change[0]);
  const bool goes_on = GENERATE(true, false);
  Handle txn(client);
  REQUIRE_FALSE(txn(use).is_error());
  txn("SET", "mine", 1);
  other(change);
  if (goes_on) CHECK(txn("GET", "unrelated").is_error() == dooms);
  CHECK(txn.commit().is_error() == dooms);
  CHECK(other("EXISTS", "mine") == (dooms ? 0 : 1));
}

TEST_CASE_METHOD(Recheck, "a handle that goes on sees and commits onto the newer data") {
  Handle txn(client);
  txn("ZADD", "z", 1, "a");
  txn("SUNIONSTORE", "union", "s");
  txn("RENAME", "h", "moved");
  txn("HINCRBY", "moved", "a", 1);
  other.pipeline(
      {{"ZADD", "z", "7", "a"}, {"SREM", "s", "a"}, {"SADD", "s", "d"}, {"HSET", "h", "c", "3"}});
  CHECK(txn("HMGET", "moved", "a", "c") == list("2", "3"));
  CHECK(txn.commit() == list());
  CHECK(other("ZSCORE", "z", "a") == "1");
  CHECK(other("SMEMBERS", "union") == unordered("b", "c", "d"));
  CHECK(other("HMGET", "moved", "a", "c") == list("2", "3"));
}

TEST_CASE_METHOD(Recheck, "the answers of a level that was rolled back must hold too") {
  const auto [change, dooms] = GENERATE(table<Command, bool>({
      {{"HSET", "h", "c", "3"}, false},
      {{"HSET", "h", "a", "5"}, true},
      {{"SET", "l", "5"}, true},
  }));
  Handle txn(client);
  txn("TXN", "BEGIN");
  CHECK(txn("HINCRBY", "h", "a", 10) == 11);
  CHECK_THAT(txn("INCR", "l"), IsError("WRONGTYPE"));
  CHECK(txn("HSET", "h", "b", 20) == 0);
  txn("TXN", "ROLLBACK");
  CHECK(txn("HINCRBY", "h", "b", 1) == 3);
  other(change);
  CHECK(txn.commit().is_error() == dooms);
  if (!dooms) CHECK(other("HMGET", "h", "a", "b", "c") == list("1", "3", "3"));
}

TEST_CASE_METHOD(Recheck, "a key that expires under a handle changes its answers") {
  Handle txn(client);
  const auto replies = client.pipeline(
      {{"PEXPIRE", "h", "100"}, command("TXN", "DO", txn.token, ++txn.steps, "HGET", "h", "a")});
  REQUIRE(eventually([&] { return other("EXISTS", "h") == 0; }));
  CHECK(txn.commit().is_error() == !replies[1].is_null());
}

TEST_CASE_METHOD(Recheck, "a recheck keeps the deadline that a relative expiry first got") {
  Handle txn(client);
  txn("EXPIRE", "h", 100);
  const Value deadline = txn("PEXPIRETIME", "h");
  sleep_for(std::chrono::milliseconds(5));
  other("HSET", "h", "c", 3);
  CHECK(txn.commit() == list());
  CHECK(other("PEXPIRETIME", "h") == deadline);
}

TEST_CASE_METHOD(Recheck, "a conflict that a procedure catches still dooms its handle") {
  Handle txn(client);
  txn("GET", "k");
  client.send("TXN", "DO", txn.token, 2, "SLOWPLAY", "refuse", "", "wait; try {GET j}; say fine");
  await_arrivals(1);
  other("SET", "k", 2);
  let_pass();
  CHECK_THAT(client.read(), IsError("CONFLICT", "'k'"));
}

TEST_CASE_METHOD(Recheck, "past txn-recheck-max a handle simply conflicts") {
  client("CONFIG", "SET", "txn-recheck-max", 5);
  Handle txn(client);
  for (int round = 0; round < 3; ++round) {
    CHECK(txn("HGET", "h", "a") == "1");
    other("HINCRBY", "h", "b", 1);
  }
  CHECK_THAT(txn.commit(), IsError("CONFLICT key 'h'", "txn-recheck-max"));
}

}  // namespace cairn::test
