#include <string>

#include "support/test.hpp"

namespace cairn::test {
namespace {

Value add_range(Client& client, const std::string& key, int from, int to) {
  Command words{"PFADD", key};
  for (int i = from; i < to; ++i) words.push_back("element:" + std::to_string(i));
  return client(words);
}

// With a stale count.
std::string sketch(char form, const std::string& registers) {
  return "HYLL" + std::string(1, form) + std::string(10, '\0') + '\x80' + registers;
}

}  // namespace

TEST_CASE("a HyperLogLog has Redis's bytes and counts from one element to half a million") {
  const ServerProcess server;
  const ServerProcess reference({.program = kRedisServer});
  Client cairn = server.client();
  Client redis = reference.client();
  for (int size = 0, next = 1; size < 500'000; size = next, next += next / 4 + 1) {
    CAPTURE(next);
    REQUIRE(add_range(cairn, "h", size, next) == add_range(redis, "h", size, next));
    REQUIRE(cairn("GET", "h") == redis("GET", "h"));
    // On a copy, as Redis would write the count into the value.
    redis("COPY", "h", "copy", "REPLACE");
    const Value count = cairn("PFCOUNT", "h");
    CHECK(count == redis("PFCOUNT", "copy"));
    CHECK(count.integer() == Approx(next).epsilon(0.03));
  }
}

TEST_CASE("a HyperLogLog moves from Redis and back with its cached count") {
  const ServerProcess server;
  const ServerProcess reference({.program = kRedisServer});
  Client cairn = server.client();
  Client redis = reference.client();
  for (const int size : {100, 20'000}) {
    add_range(redis, "h", 0, size);
    const Value before = redis("PFCOUNT", "h");
    cairn("SET", "h", redis("GET", "h").string(), "EX", 1000);
    CHECK(cairn("PFCOUNT", "h") == before);

    CHECK(add_range(cairn, "h", size, 2 * size) == 1);
    CHECK(cairn("TTL", "h").integer() > 0);
    redis("SET", "h", cairn("GET", "h").string());
    CHECK(redis("PFCOUNT", "h") == cairn("PFCOUNT", "h"));
    CHECK(redis("PFCOUNT", "h").integer() == Approx(2 * size).epsilon(0.03));
  }
}

TEST_CASE("a repeated PFCOUNT follows every change to the value, and every rollback") {
  const ServerProcess server;
  Client client = server.client();
  const int size = GENERATE(100, 20'000);
  add_range(client, "h", 0, size);
  const Value bytes = client("GET", "h");
  const Value before = client("PFCOUNT", "h");
  CHECK(before == client("PFCOUNT", "h", "absent"));
  CHECK(client("PFCOUNT", "h") == before);
  CHECK(client("GET", "h") == bytes);

  client("TXN", "BEGIN");
  add_range(client, "h", size, 2 * size);
  const Value after = client("PFCOUNT", "h");
  CHECK(after.integer() == Approx(2 * size).epsilon(0.03));
  client("TXN", "ROLLBACK");
  CHECK(client("PFCOUNT", "h") == before);

  add_range(client, "h", size, 2 * size);
  CHECK(client("PFCOUNT", "h") == after);
  client("SETRANGE", "h", 5000, std::string(3000, '\0'));
  CHECK(client("PFCOUNT", "h") == client("PFCOUNT", "h", "absent"));
  CHECK(client("PFCOUNT", "h") != after);
}

TEST_CASE("a corrupt HyperLogLog is refused and left as it was") {
  const ServerProcess server;
  Client client = server.client();
  const auto refused = [&](const std::string& bytes, const char* code) {
    client("SET", "h", bytes);
    CHECK_THAT(add_range(client, "h", 0, 5000), IsError(code));
    CHECK_THAT(client("PFCOUNT", "h"), IsError(code));
    CHECK_THAT(client("PFMERGE", "other", "h"), IsError(code));
    CHECK_THAT(client("PFMERGE", "h"), IsError(code));
    CHECK(client("MGET", "h", "other") == list(bytes, null));
  };
  refused("HYLL", "WRONGTYPE");
  refused(sketch(0, "too short"), "WRONGTYPE");
  refused(sketch(2, "\x7f\xff"), "WRONGTYPE");
  refused(sketch(1, std::string(300'000, '\x7f')), "WRONGTYPE");
  refused(sketch(1, ""), "INVALIDOBJ");
  refused(sketch(1, "\x7f"), "INVALIDOBJ");
  refused(sketch(1, "\x7e\xff"), "INVALIDOBJ");
  refused(sketch(1, "\x7f\xfe\x83"), "INVALIDOBJ");

  client("SET", "h", sketch(0, std::string(12288, '\xff')));
  CHECK(client("PFCOUNT", "h").integer() > 0);
}

}  // namespace cairn::test
