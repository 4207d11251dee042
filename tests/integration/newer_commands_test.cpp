// What the differential test cannot show of the data commands that came after Redis 7.0.

#include "replicas.hpp"
#include "workload/workload.hpp"

namespace cairn::test {

TEST_CASE("Redis 7.0 can follow a Cairn whose clients use the newer commands") {
  const Dialect dialect = GENERATE(Dialect::redis_8, Dialect::valkey_9);
  const ServerProcess ours;
  const ServerProcess theirs(node(kRedisServer));
  Client cairn = ours.client();
  Client redis = theirs.client();
  follow(redis, ours.port());
  for (const char* family : {"string", "bitmap", "sorted_set", "geo"}) {
    Workload workload(1, family, dialect);
    // Deadlines of fields, and the newer state of streams, are more than Redis 7.0 can hold.
    workload.exclude([](std::string_view name) { return name[0] == 'h' || name[0] == 'x'; });
    for (int sent = 0; sent < 600; ++sent) cairn(workload.next().words);
    check_converges(cairn, redis);
  }
  CHECK(info_field(redis, "unexpected_error_replies") == "0");
}

TEST_CASE("a scope conflicts if a comparison or a bound no longer holds at its commit") {
  const Command request =
      GENERATE(command("SET", "k", 2, "IFEQ", 1), command("DELEX", "k", "IFNE", 5),
               command("DELIFEQ", "k", 1), command("INCREX", "k", "UBOUND", 5),
               command("MSETEX", 2, "a", 1, "b", 1, "NX"));
  CAPTURE(request);
  const ServerProcess server;
  Client client = server.client();
  client("SET", "k", 1);
  client("SCOPE", "CREATE", "draft");
  REQUIRE_FALSE(client("SCOPE", "DO", "draft", request).is_error());
  client("MSET", "k", 5, "b", 5);
  CHECK_THAT(client("SCOPE", "COMMIT", "draft"), IsError("CONFLICT"));
  CHECK(client("MGET", "k", "a", "b") == list("5", null, "5"));
}

TEST_CASE("INCREX in a scope adds to what others have added") {
  const ServerProcess server;
  Client client = server.client();
  client("SCOPE", "CREATE", "draft");
  CHECK(client("SCOPE", "DO", "draft", "INCREX", "k", "BYFLOAT", "1.5", "EX", 1000) ==
        list("1.5", "1.5"));
  client("INCRBY", "k", 10);
  CHECK(client("SCOPE", "COMMIT", "draft") == "OK");
  CHECK(client("GET", "k") == "11.5");
  CHECK(client("TTL", "k").integer() > 900);
}

TEST_CASE("MSETEX with a time that is past deletes its keys") {
  const ServerProcess server;
  Client client = server.client();
  client("SET", "a", 1);
  CHECK(client("MSETEX", 2, "a", 2, "b", 2, "EXAT", 1) == 1);
  CHECK(client("DBSIZE") == 0);
}

TEST_CASE("BITCOUNT and BITPOS refuse bad arguments even if the key is absent") {
  const ServerProcess server;
  Client client = server.client();
  CHECK_THAT(client("BITCOUNT", "k", "x", 1), IsError("ERR value is not an integer"));
  CHECK_THAT(client("BITCOUNT", "k", -1, -2, "WORD"), IsError("ERR syntax"));
  CHECK_THAT(client("BITPOS", "k", 1, "x"), IsError("ERR value is not an integer"));
}

TEST_CASE("a polygon may span the globe, and takes no other center") {
  const ServerProcess server;
  Client client = server.client();
  client("GEOADD", "g", 0, 0, "inside", "179.5", 0, "outside");
  const Command band = command("BYPOLYGON", 4, -179, -1, 179, -1, 179, 1, -179, 1);
  CHECK(client("GEOSEARCH", "g", band) == list("inside"));
  CHECK_THAT(client("GEOSEARCH", "g", "FROMMEMBER", "inside", band), IsError("ERR syntax"));
  CHECK_THAT(client("GEOSEARCH", "g", band, "FROMLONLAT", 0, 0), IsError("ERR syntax"));
  CHECK_THAT(client("GEOSEARCH", "g", "BYPOLYGON", 3, 0, 0, 1, 1), IsError("ERR", "3 vertices"));
}

TEST_CASE("subkey notifications are refused by name") {
  const ServerProcess server;
  Client client = server.client();
  CHECK_THAT(client("CONFIG", "SET", "notify-keyspace-events", "hS"), IsError("ERR", "subkey"));
  CHECK(client("CONFIG", "SET", "notify-keyspace-events", "Eaoc") == "OK");
  CHECK(client("CONFIG", "GET", "notify-keyspace-events")[1] == "aocE");
}

TEST_CASE("PFSELFTEST passes") {
  const ServerProcess server;
  CHECK(server.client()("PFSELFTEST") == "OK");
}

}  // namespace cairn::test
