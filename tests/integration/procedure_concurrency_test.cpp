// Procedures among other clients. While a lock is held, these tests leave other keys alone, since
// any two keys may share a shard.

#include <future>
#include <random>

#include "integration/stage.hpp"

namespace cairn::test {
namespace {

// Sends a request on a new connection, and returns once it has begun to wait for a lock.
Client queue_behind_lock(Stage& stage, const Command& request) {
  const std::string waits = info_field(stage.client, "txn_lock_waits");
  Client caller = stage.server.client();
  caller.send(request);
  REQUIRE(eventually([&] { return info_field(stage.client, "txn_lock_waits") != waits; }));
  return caller;
}

}  // namespace

TEST_CASE_METHOD(Stage, "nobody sees a procedure's writes before it commits") {
  const bool commits = GENERATE(true, false);
  client("SET", "k", "old");
  Client writer =
      start("SLOWPLAY", "lock k", commits ? "SET k new; wait" : "DEL k; wait; throw X y");
  Client reader = queue_behind_lock(*this, {"GET", "k"});
  Client copier = queue_behind_lock(*this, {"PLAY", "GET k", "reply", "note finalized"});
  CHECK(client("PING") == "PONG");
  CHECK_FALSE(reader.has_reply());
  let_pass();
  CHECK(writer.read().is_error() != commits);
  CHECK(reader.read() == (commits ? "new" : "old"));
  CHECK(copier.read() == (commits ? "new" : "old"));
  CHECK(notes() == "finalized ");
}

TEST_CASE_METHOD(Stage, "what a procedure's prepare read is locked as shared during main") {
  client("SET", "k", "old");
  Client holder = start("SLOWPLAY", "GET k", "wait; GET k; reply");
  CHECK(client("GET", "k") == "old");
  Client writer = queue_behind_lock(*this, {"SET", "k", "new"});
  let_pass();
  CHECK(holder.read() == "old");
  CHECK(writer.read() == "OK");
}

TEST_CASE_METHOD(Stage, "a procedure's finalize runs without its locks") {
  Client caller = start("SLOWPLAY", "lock k", "SET k 1", "wait; GET k; reply");
  CHECK(client("INCR", "k") == 2);
  let_pass();
  CHECK(caller.read() == "2");
}

TEST_CASE_METHOD(Stage, "a procedure prepares again if what it read has changed") {
  client("SET", "src", "old");
  const auto [change, expected] = GENERATE(table<Command, std::string>({
      {{"SET", "src", "new"}, "p p m f "},
      {{"SET", "unread", "new"}, "p m f "},
      {{"DEL", "src"}, "p p f "},
      {{"FLUSHALL"}, "p p f "},
      {{"SWAPDB", "0", "1"}, "p p f "},
  }));
  Client caller = start("SLOWPLAY", "note p; GET src; refuse-null; lock dst; wait",
                        "note m; SET dst $", "note f");
  client(change);
  let_pass(2);
  caller.read();
  CHECK(notes() == expected);
  CHECK(client("GET", "dst") == client("GET", "src"));
}

TEST_CASE_METHOD(Stage, "a procedure's refusal or error does not rest on a stale read") {
  const char* verdict = GENERATE("refuse-null", "ECHO $");
  Client caller = start("SLOWPLAY", std::string("GET k; wait; ") + verdict, "reply");
  client("SET", "k", "here");
  let_pass(2);
  CHECK(caller.read() == "here");
}

TEST_CASE_METHOD(Stage, "a procedure that keeps losing the race prepares under its locks") {
  Client caller = start("SLOWPLAY", "GET n; wait", "reply");
  for (std::size_t lost = 1; lost <= 3; ++lost) {
    client("INCR", "n");
    let_pass();
    await_arrivals(lost + 1);
  }
  Client writer = queue_behind_lock(*this, {"INCR", "n"});
  let_pass();
  CHECK(caller.read() == "3");
  CHECK(writer.read() == 4);
}

TEST_CASE_METHOD(Stage, "a procedure may give up on a lock") {
  const std::string patience = GENERATE("fail-fast; ", "timeout 20; ");
  Client holder = start("SLOWPLAY", "lock k", "wait");
  CHECK_THAT(client("PLAY", patience + "lock k", "note m", "note f"), IsError("LOCKTIMEOUT"));
  CHECK_THAT(client("PLAY", patience + "GET k", "note m"), IsError("LOCKTIMEOUT"));
  CHECK_THAT(client("PLAINPLAY", patience + "GET k"), IsError("LOCKTIMEOUT"));
  client("MULTI");
  client("PLAY", patience + "lock k", "note m");
  client("PING");
  CHECK(client("EXEC") == list(error("LOCKTIMEOUT"), "PONG"));
  CHECK(notes() == "f ");

  // The next request is as patient as ever.
  Client next = queue_behind_lock(*this, {"INCR", "k"});
  let_pass();
  CHECK(next.read() == 1);
  CHECK(client("PLAY", patience + "lock k", "INCR k; reply") == 2);
}

TEST_CASE_METHOD(Stage, "a procedure with a lock timeout gets a lock that is freed in time") {
  Client holder = start("SLOWPLAY", "lock k", "wait; INCR k");
  Client caller = queue_behind_lock(*this, {"PLAY", "timeout 60000; lock k", "INCR k; reply"});
  let_pass();
  CHECK(caller.read() == 2);
}

TEST_CASE_METHOD(Stage,
                 "may_block procedures take workers up to worker-threads-max and then queue") {
  client("CONFIG", "SET", "worker-threads-max", 2);
  Client first = start("SLOWPLAY", "", "wait; say first");
  Client second = start("SLOWPLAY", "", "wait; say second");
  Client third = server.client();
  const Value id = third("CLIENT", "ID");
  third.send_raw(encode({"SLOWPLAY", "", "wait; say third"}) + encode({"PING"}));
  REQUIRE(eventually([&] {
    return client("CLIENT", "LIST", "ID", id.integer()).text.find("cmd=slowplay") !=
           std::string::npos;
  }));
  CHECK(client("INCR", "served") == 1);
  CHECK(arrivals() == 2);

  let_pass();
  CHECK(first.read() == "first");
  await_arrivals(3);
  let_pass(2);
  CHECK(second.read() == "second");
  CHECK(third.read() == "third");
  CHECK(third.read() == "PONG");
}

TEST_CASE_METHOD(Stage, "a long procedure lets its thread's other clients go on") {
  client("CONFIG", "SET", "txn-time-limit", 0);
  Client caller = start("PLAY", "", "wait PING");
  CHECK(client("INCR", "served") == 1);
  let_pass();
  CHECK(caller.read() == "OK");
}

TEST_CASE_METHOD(Stage, "a procedure finishes when its client is gone") {
  Client caller = start("SLOWPLAY", "lock k", "wait; SET k done", "note f");
  SECTION("by hanging up") {
    caller.close();
  }
  SECTION("by CLIENT KILL") {
    CHECK(client("CLIENT", "KILL", "TYPE", "normal") == 1);
  }
  let_pass();
  CHECK(client("GET", "k") == "done");
  CHECK(eventually([&] { return notes() == "f "; }));
  CHECK(eventually([&] { return info_field(client, "connected_clients") == "1"; }));
}

TEST_CASE_METHOD(Stage, "an EXEC that meets a procedure's lock on the way applies once") {
  Client holder = start("SLOWPLAY", "lock alice", "wait; SET alice 10");
  const std::string waits = info_field(client, "txn_lock_waits");
  Client caller = server.client();
  caller.pipeline({{"MULTI"}, {"INCR", "n"}, {"TRANSFER", "alice", "bob", "4"}});
  caller.send("EXEC");
  REQUIRE(eventually([&] { return info_field(client, "txn_lock_waits") != waits; }));
  let_pass();
  CHECK(caller.read() == list(1, 6));
  CHECK(client("MGET", "n", "alice", "bob") == list("1", "6", "4"));
}

namespace {

constexpr int kAccounts = 8;
constexpr int kOpeningBalance = 100;

struct Tally {
  std::vector<std::int64_t> gains = std::vector<std::int64_t>(kAccounts);
  int refused = 0;
  int done = 0;
};

// Each batch goes one of the ways that a transfer can be reached.
std::vector<Value> send_transfers(Client& client, std::vector<Command> batch, int way) {
  if (way == 0) {
    batch.insert(batch.begin(), {"MULTI"});
    client.pipeline(batch);
    return client("EXEC").items;
  }
  for (Command& call : batch) {
    const std::string steps = "TRANSFER " + call[1] + ' ' + call[2] + ' ' + call[3] + "; reply";
    if (way == 1) call = {"SLOWPLAY", "lock " + call[1] + "; lock " + call[2], steps};
    if (way == 2)
      call = {"PLAY", "GET " + call[1] + "; lock " + call[1] + "; lock " + call[2], steps};
  }
  return client.pipeline(batch);
}

Tally transfer_at_random(Client client, unsigned seed) {
  std::mt19937 random(seed);
  Tally tally;
  for (int round = 0; round < 300; ++round) {
    std::vector<Command> batch(10);
    for (Command& call : batch) {
      call = command("TRANSFER", random() % kAccounts, random() % kAccounts, 1 + random() % 150);
    }
    const std::vector<Value> replies = send_transfers(client, batch, round % 8);
    for (std::size_t i = 0; i < batch.size(); ++i) {
      if (replies.at(i) == error("INSUFFICIENT")) {
        ++tally.refused;
      } else if (replies[i].integer() >= 0) {
        ++tally.done;
        tally.gains[std::stoi(batch[i][1])] -= std::stoi(batch[i][3]);
        tally.gains[std::stoi(batch[i][2])] += std::stoi(batch[i][3]);
      }
    }
  }
  return tally;
}

bool adds_up(const Value& balances) {
  std::int64_t total = 0;
  for (const Value& balance : balances.items) {
    if (balance.integer() < 0) return false;
    total += balance.integer();
  }
  return total == kAccounts * kOpeningBalance;
}

}  // namespace

TEST_CASE("concurrent transfer procedures never show a reader a wrong total") {
  Stage stage({"--threads", "4"});
  Command read_all{"MGET"};
  for (int account = 0; account < kAccounts; ++account) {
    stage.client("SET", account, kOpeningBalance);
    append(read_all, account);
  }
  std::vector<std::future<Tally>> writers;
  for (unsigned seed = 1; seed <= 8; ++seed) {
    writers.push_back(
        std::async(std::launch::async, transfer_at_random, stage.server.client(), seed));
  }

  // This reader gets its locks by reading in prepare, a race that it often loses.
  const Command read_in_turn{"PLAY", "repeat 8 {GET #}", "MGET 0 1 2 3 4 5 6 7; reply"};
  std::vector<std::int64_t> expected(kAccounts, kOpeningBalance);
  for (auto& writer : writers) {
    do {
      for (const Value& seen : stage.client.pipeline({read_all, read_in_turn, read_all})) {
        if (!adds_up(seen)) FAIL("a reader saw " << seen);
      }
    } while (writer.wait_for(std::chrono::seconds(0)) != std::future_status::ready);
    const Tally tally = writer.get();
    CHECK(tally.done + tally.refused == 3000);
    CHECK(tally.done > 300);
    CHECK(tally.refused > 300);
    for (int account = 0; account < kAccounts; ++account) expected[account] += tally.gains[account];
  }
  for (int account = 0; account < kAccounts; ++account) {
    CHECK(stage.client("GET", account).integer() == expected[account]);
  }
}

}  // namespace cairn::test
