// Fields of hashes whose deadlines pass. What the commands answer until then is held to the peers
// by the differential tests.

#include <chrono>

#include "handle.hpp"
#include "replicas.hpp"
#include "stage.hpp"

namespace cairn::test {
namespace {

struct Fields : Stage {
  Fields() : Stage({"--enable-debug-command", "yes"}) {
    client("CONFIG", "SET", "hash-max-listpack-entries", GENERATE(512, 0));
    client("HSET", "h", "stays", "1", "goes", "2");
  }

  void stop_sweeping() { client("DEBUG", "SET-ACTIVE-EXPIRE", 0); }

  // Far enough off for a few requests, even on a loaded machine.
  static constexpr int kSoon = 1500;

  void expire_soon() { client("HPEXPIRE", "h", kSoon, "FIELDS", 1, "goes"); }

  void expire_now() {
    REQUIRE(client("HPEXPIRE", "h", 1, "FIELDS", 1, "goes") == list(1));
    await_clock(1);
  }

  // Goes by the clock, since a read of a field that has expired has it removed.
  static void await_clock(int milliseconds) {
    using std::chrono::system_clock;
    const auto end = system_clock::now() + std::chrono::milliseconds(milliseconds + 1);
    REQUIRE(eventually([&] { return system_clock::now() > end; }));
  }
};

// Gives each of `count` fields a deadline.
void fill(Client& client, int count, const Command& time) {
  for (int first = 0; first < count; first += 1000) {
    Command request = command("HSETEX", "big", time, "FIELDS", 1000);
    for (int i = first; i < first + 1000; ++i)
      request.insert(request.end(), {std::to_string(i), "value"});
    REQUIRE(client(request) == 1);
  }
}

}  // namespace

TEST_CASE_METHOD(Fields, "no reader sees a field that has expired, even before it is removed") {
  stop_sweeping();
  Client other = server.client();
  client("RPUSH", "names", "h");
  expire_now();
  client("MULTI");
  client("HMGET", "h", "stays", "goes");
  client("HLEN", "h");
  client("HGETALL", "h");
  client("HSCAN", "h", 0, "NOVALUES");
  client("HRANDFIELD", "h", -3);
  client("HTTL", "h", "FIELDS", 2, "stays", "goes");
  client("HGETEX", "h", "FIELDS", 1, "goes");
  client("SORT", "names", "BY", "nosort", "GET", "*->goes");
  CHECK(info_field(other, "expired_subkeys") == "0");
  CHECK(client("EXEC") == list(list("1", null), 1, list("stays", "1"), list("0", list("stays")),
                               list("stays", "stays", "stays"), list(-1, -2), list(null),
                               list(null)));
  CHECK(info_field(client, "expired_subkeys") == "1");

  client("HPEXPIRE", "h", 1, "FIELDS", 1, "stays");
  await_clock(1);
  CHECK(client("HRANDFIELD", "h") == null);
  CHECK(client("EXISTS", "h") == 0);
}

TEST_CASE_METHOD(Fields, "HRANDFIELD finds the few fields that are left among many expired") {
  stop_sweeping();
  fill(client, 20'000, {"PX", "1"});
  client("HSET", "big", "a", 1, "b", 2);
  await_clock(1);
  CHECK(client("HRANDFIELD", "big", 5) == unordered("a", "b"));
  CHECK(client("HRANDFIELD", "big", -1).size() == 1);
}

TEST_CASE_METHOD(Fields,
                 "a scope that runs again finds its own fields as it did, and others' expired") {
  stop_sweeping();
  client("CONFIG", "SET", "txn-borrow-threshold", GENERATE(0, 1 << 20));
  expire_soon();
  client("SCOPE", "CREATE", "s");
  const auto in_scope = [&](const auto&... words) { return client("SCOPE", "DO", "s", words...); };
  in_scope("HSETEX", "h", "PX", kSoon, "FIELDS", 2, "counted", 10, "kept", 20);
  REQUIRE(in_scope("HINCRBY", "h", "counted", 1) == 11);
  REQUIRE(in_scope("HPERSIST", "h", "FIELDS", 1, "kept") == list(1));
  REQUIRE(in_scope("HINCRBY", "h", "goes", 5) == 7);
  client("HSET", "h", "stays", 3);
  await_clock(kSoon);
  CHECK(client("SCOPE", "COMMIT", "s") == "OK");
  CHECK(client("HMGET", "h", "counted", "kept", "goes", "stays") == list(null, "20", "5", "3"));
  CHECK(client("HTTL", "h", "FIELDS", 2, "kept", "goes") == list(-1, -1));
}

TEST_CASE_METHOD(Fields, "a scope's condition on a field fails once the field has expired") {
  stop_sweeping();
  expire_soon();
  client("SCOPE", "CREATE", "s");
  REQUIRE(client("SCOPE", "DO", "s", "HEXPIRE", "h", 1000, "XX", "FIELDS", 1, "goes") == list(1));
  await_clock(kSoon);
  CHECK_THAT(client("SCOPE", "COMMIT", "s"), IsError("CONFLICT", "condition"));
}

TEST_CASE_METHOD(Fields, "a write finds an expired field gone, and so does a replica") {
  const auto [request, answer] = GENERATE(table<Command, std::string>({
      {{"HSET", "h", "goes", "5"}, "1"},
      {{"HSETNX", "h", "goes", "5"}, "1"},
      {{"HINCRBY", "h", "goes", "5"}, "5"},
      {{"HDEL", "h", "goes"}, "0"},
      {{"HSETEX", "h", "FNX", "KEEPTTL", "FIELDS", "1", "goes", "5"}, "1"},
  }));
  const ServerProcess second;
  Client replica = second.client();
  follow(replica, server.port());
  stop_sweeping();
  expire_now();
  await_level(client, replica);
  CHECK(replica("HGETALL", "h") == list("stays", "1"));

  CHECK(client(request) == std::stoi(answer));
  CHECK(client("HTTL", "h", "FIELDS", 1, "goes") == list(request[0] == "HDEL" ? -2 : -1));
  CHECK(info_field(client, "expired_subkeys") == "1");
  check_converges(client, replica);
}

TEST_CASE_METHOD(Fields, "the sweeper removes fields, tells of it, and takes an empty key away") {
  Client listener = server.client();
  client("CONFIG", "SET", "notify-keyspace-events", "Ehg");
  listener("SUBSCRIBE", "__keyevent@0__:hexpired");
  listener("SUBSCRIBE", "__keyevent@0__:del");
  Client tracker = server.resp3_client();
  tracker("CLIENT", "TRACKING", "ON");
  expire_soon();
  CHECK_THAT(info_field(client, "db0"), Contains("subexpiry=1"));
  tracker("HGET", "h", "goes");
  CHECK(listener.read() == list("message", "__keyevent@0__:hexpired", "h"));
  CHECK(tracker.read()[1] == list("h"));

  client("HPEXPIRE", "h", 1, "FIELDS", 1, "stays");
  CHECK(listener.read()[1] == "__keyevent@0__:hexpired");
  CHECK(listener.read()[1] == "__keyevent@0__:del");
  CHECK(client("DBSIZE") == 0);
  CHECK(info_field(client, "expired_subkeys") == "2");
}

TEST_CASE_METHOD(Fields, "a deadline follows its field through a copy, a move and a rollback") {
  stop_sweeping();
  expire_now();
  client("COPY", "h", "copy");
  client("RESTORE", "restored", 0, client("DUMP", "h").string());
  client("COPY", "h", "renamed");
  client("RENAME", "renamed", "moved");
  client("MOVE", "moved", 1);
  client("SWAPDB", 1, 2);
  // The rollback brings the deadline back after the key.
  CHECK_THAT(client("STEPS", "transact {HDEL h goes; DEL h; throw UNDO it}"), IsError("UNDO"));
  client("CONFIG", "RESETSTAT");
  client("DEBUG", "SET-ACTIVE-EXPIRE", 1);
  await_info(client, "expired_subkeys", "4");
}

TEST_CASE_METHOD(Fields, "a field that expires breaks a WATCH and a handle that have read it") {
  stop_sweeping();
  expire_soon();
  Client watcher = server.client();
  watcher("WATCH", "h");
  Handle reader(client);
  Handle bystander(client);
  REQUIRE(reader("HGET", "h", "goes") == "2");
  reader("SET", "seen", "2");
  CHECK(bystander("HINCRBY", "h", "stays", 1) == 2);
  await_clock(kSoon);

  watcher("MULTI");
  CHECK(watcher("EXEC").is_null());
  CHECK_THAT(reader.commit(), IsError("CONFLICT"));
  CHECK(bystander.commit() == list());
  CHECK(client("HGETALL", "h") == list("stays", "2"));
}

TEST_CASE_METHOD(Fields, "a transaction that writes an expired field starts it afresh") {
  stop_sweeping();
  client("CONFIG", "SET", "txn-borrow-threshold", GENERATE(0, 1 << 20));
  expire_now();
  Handle txn(client);
  CHECK(txn("HINCRBY", "h", "goes", 5) == 5);
  CHECK(txn("HINCRBY", "h", "goes", 5) == 10);
  if (GENERATE(false, true)) CHECK(client("HGET", "h", "goes") == null);
  CHECK(txn.commit() == list());
  CHECK(client("HGET", "h", "goes") == "10");
  CHECK(client("HTTL", "h", "FIELDS", 1, "goes") == list(-1));
}

TEST_CASE_METHOD(Fields, "two scopes cannot both take one field") {
  for (const char* name : {"first", "second"}) {
    client("SCOPE", "CREATE", name);
    CHECK(client("SCOPE", "DO", name, "HGETDEL", "h", "FIELDS", 1, "goes") == list("2"));
  }
  CHECK(client("SCOPE", "COMMIT", "first") == "OK");
  CHECK_THAT(client("SCOPE", "COMMIT", "second"), IsError("CONFLICT"));
}

TEST_CASE_METHOD(Fields, "a value that looks as if it had a deadline is kept as it is") {
  const std::string value = GENERATE("\xf9", "some text\xf9", "some text\xfa", "some text\xfb");
  client("HSET", "h", "odd", value);
  CHECK(client("HGET", "h", "odd") == value);
  CHECK(client("HTTL", "h", "FIELDS", 1, "odd") == list(-1));
  for (const std::int64_t time : {2'600'000'000'000, 2'700'000'000'000, (1L << 46) - 1}) {
    client("HPEXPIREAT", "h", time, "FIELDS", 1, "odd");
    CHECK(client("HPEXPIRETIME", "h", "FIELDS", 1, "odd") == list(time));
  }
  CHECK(client("HGETEX", "h", "PERSIST", "FIELDS", 1, "odd") == list(value));
  client("RESTORE", "copy", 0, client("DUMP", "h").string());
  CHECK(client("HGET", "copy", "odd") == value);
}

TEST_CASE("a large hash's fields all expire, on a replica too") {
  const ServerProcess server;
  const ServerProcess second;
  Client client = server.client();
  Client replica = second.client();
  fill(client, 50'000, {"EX", "100000"});
  follow(replica, server.port());
  check_converges(client, replica);
  fill(client, 50'000, {"PX", "1"});
  await_info(client, "expired_subkeys", "50000");
  await_level(client, replica);
  CHECK(replica("DBSIZE") == 0);
}

TEST_CASE("deadlines of fields survive a restart, and a snapshot is of version 12 only for them") {
  DataDir data;
  const Command flags{"--appendonly", GENERATE("yes", "no")};
  Client client = data.start(flags);
  fill(client, 40'000, {"EX", "100000"});
  client("HSETEX", "small", "EX", 100'000, "FIELDS", 1, "timed", "1");
  client("HSET", "small", "plain", "2");
  const Contents before = contents(client);
  const auto saved_version = [&] {
    client("SAVE");
    return read_file(data / "dump.rdb").substr(0, 9);
  };
  CHECK(saved_version() == "REDIS0012");

  client = data.start(flags);
  CHECK_THAT(difference(before, contents(client)), Equals(""));
  client("DEL", "big");
  client("HPERSIST", "small", "FIELDS", 1, "timed");
  CHECK(saved_version() == "REDIS0010");

  client("TXN", "AUTOROLLBACK", "ON");
  client.pipeline({{"MULTI"},
                   {"HEXPIRE", "small", "1000", "FIELDS", "1", "timed"},
                   {"INCR", "small"},
                   {"EXEC"}});
  REQUIRE(client("HTTL", "small", "FIELDS", 1, "timed") == list(-1));
  CHECK(saved_version() == "REDIS0010");
}

}  // namespace cairn::test
