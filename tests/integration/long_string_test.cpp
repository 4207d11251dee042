// A long string stays in the memory that its request arrived in, which nothing may then reuse.

#include <string>
#include <vector>

#include "support/test.hpp"

namespace cairn::test {
namespace {

constexpr std::size_t kLong = 200'000;

// No two are alike, and none is like a shifted copy of itself.
std::string long_text(std::size_t number, std::size_t size = kLong) {
  std::string text;
  while (text.size() < size) text += std::to_string(number) + ":" + std::to_string(text.size());
  text.resize(size);
  return text;
}

struct LongStrings {
  // As a bool, so that a failure does not print the text.
  bool holds(const std::string& key, const std::string& text) { return client("GET", key) == text; }

  ServerProcess server{"--threads", "2"};
  Client client = server.client();
};

}  // namespace

TEST_CASE_METHOD(LongStrings, "long strings survive the requests that follow them") {
  const auto text = [](std::size_t i) { return long_text(i, 120'000 + (i * i * 5000)); };
  std::vector<Command> requests;
  for (std::size_t i = 0; i < 12; ++i) {
    requests.push_back(command("SET", i, text(i)));
    requests.insert(requests.end(), i % 3, command("ECHO", std::string(3000, '?')));
  }
  if (GENERATE(true, false)) {
    client.pipeline(requests);
  } else {
    for (const Command& request : requests) client(request);
  }
  client.close();
  client = server.client();
  for (std::size_t i = 0; i < 12; ++i) CHECK(holds(std::to_string(i), text(i)));
}

TEST_CASE_METHOD(LongStrings, "a change to a long string leaves its copies alone") {
  const std::string text = long_text(0);
  const std::string script =
      "for _, key in ipairs(KEYS) do redis.call('COPY', 'source', key) end return 1";
  REQUIRE(client("SET", "source", text) == "OK");
  REQUIRE(client("EVAL", script, 3, "appended", "patched", "replaced") == 1);
  client("APPEND", "appended", "!");
  client("SETRANGE", "patched", 1, "!");
  client("SET", "replaced", long_text(1));
  client("SET", "replaced", long_text(2));
  client("RENAME", "source", "renamed");
  client("EXPIRE", "renamed", 1000);
  CHECK(holds("appended", text + "!"));
  CHECK(holds("patched", text.substr(0, 1) + "!" + text.substr(2)));
  CHECK(holds("replaced", long_text(2)));
  CHECK(holds("renamed", text));
}

TEST_CASE_METHOD(LongStrings, "a rollback brings a long string back") {
  const std::string text = long_text(0);
  REQUIRE(client("SET", "k", text) == "OK");
  REQUIRE(client("TXN", "BEGIN") == 1);
  client("SET", "k", long_text(1));
  client("TXN", "BEGIN");
  client("APPEND", "k", "!");
  client("TXN", "ROLLBACK");
  CHECK(holds("k", long_text(1)));
  const bool commits = GENERATE(true, false);
  CHECK(client("TXN", commits ? "COMMIT" : "ROLLBACK") == "OK");
  CHECK(holds("k", commits ? long_text(1) : text));
}

TEST_CASE_METHOD(LongStrings, "long strings take about their size", "[no-sanitizer]") {
  const auto used = [&] { return std::stoull(info_field(client, "used_memory")); };
  const std::size_t size = kLong * GENERATE(1, 15);
  const std::string text = long_text(0, size);
  const std::size_t before = used();
  constexpr std::size_t kCount = 20;
  for (std::size_t i = 0; i < kCount; ++i) REQUIRE(client("SET", i, text) == "OK");
  // The allocator rounds 200,000 bytes up to 256 KB.
  CHECK(used() - before < kCount * size * 4 / 3);
  client("FLUSHALL");
  CHECK(eventually([&] { return used() < before + size; }));
}

}  // namespace cairn::test
