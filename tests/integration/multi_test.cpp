#include <future>

#include "support/test.hpp"
#include "workload/contents.hpp"
#include "workload/workload.hpp"

namespace cairn::test {

TEST_CASE("MULTI and WATCH answer as in Redis") {
  // A line that starts with ">" is another client's, and one with "~" lets keys expire.
  const std::vector<const char*> script{
      "EXEC",         "DISCARD",       "MULTI",       "MULTI",
      "WATCH k",      "SET k 1",       "LPUSH k 1",   "INCR k",
      "EXEC",         "MULTI",         "SET k 5",     "NOSUCH",
      "GET",          "EXEC",          "GET k",       "MULTI",
      "SET k 6",      "DISCARD",       "MULTI",       "EXEC",
      "MULTI",        "SELECT 1",      "SET k 7",     "EXEC",
      "GET k",        "SELECT 0",      "MULTI",       "SET k 8",
      "EXEC now",     "EXEC",          "MULTI",       "SHUTDOWN",
      "EXEC",         "MULTI",         "RESET",       "EXEC",
      "WATCH k",      ">SET k 2",      "MULTI",       "INCR k",
      "EXEC",         "MULTI",         "INCR k",      "EXEC",
      "WATCH k",      "SET k 3",       "MULTI",       "EXEC",
      "WATCH k",      ">SET k 4",      "UNWATCH",     "MULTI",
      "EXEC",         "WATCH k",       ">SETNX k 4",  ">GET k",
      ">SET other 1", "MULTI",         "UNWATCH",     "EXEC",
      "WATCH absent", ">SET absent 1", ">DEL absent", "MULTI",
      "EXEC",         "WATCH absent",  ">FLUSHDB",    "MULTI",
      "EXEC",         "SET k 1",       "WATCH k",     ">FLUSHALL",
      "MULTI",        "EXEC",          "SET k 1",     "WATCH k",
      ">SWAPDB 0 1",  "MULTI",         "EXEC",        "WATCH k",
      ">SELECT 1",    ">SET k 2",      ">SELECT 0",   "MULTI",
      "EXEC",         "SET k 1",       "WATCH k",     ">EXPIRE k 1000",
      "MULTI",        "EXEC",          "SADD s 1",    "WATCH s",
      ">SADD s 1",    ">SREM s 2",     "MULTI",       "EXEC",
      "WATCH k",      ">PEXPIRE k 1",  "~",           "MULTI",
      "EXEC",         "SET k 1 PX 1",  "~",           "WATCH k",
      "MULTI",        "GET k",         "EXEC"};
  const auto transcript = [&](const ServerProcess& server) {
    Client client = server.client();
    Client other = server.client();
    std::vector<std::string> replies;
    for (const std::string_view line : script) {
      if (line == "~") {
        sleep_for(std::chrono::milliseconds(3));
        continue;
      }
      Client& sender = line[0] == '>' ? other : client;
      sender.send_raw(std::string(line.substr(line[0] == '>' ? 1 : 0)) + "\r\n");
      replies.push_back(std::string(line) + " -> " + to_string(sender.read()));
    }
    return replies;
  };
  const auto ours = transcript(ServerProcess());
  const auto theirs = transcript(ServerProcess({.program = kRedisServer}));
  for (std::size_t i = 0; i < ours.size(); ++i) CHECK(ours[i] == theirs[i]);
}

TEST_CASE("a watched key that expires fails EXEC") {
  const ServerProcess server;
  Client client = server.client();
  const auto watched =
      client.pipeline({{"SET", "k", "1", "PX", "300"}, {"WATCH", "k"}, {"GET", "k"}});
  REQUIRE(eventually([&] { return client("EXISTS", "k") == 0; }));
  CHECK(client.pipeline({{"MULTI"}, {"EXEC"}})[1].is_null() == (watched[2] == "1"));
}

TEST_CASE("every command does inside EXEC what it does in Redis") {
  const ServerProcess cairn;
  const ServerProcess redis({.program = kRedisServer});
  Client ours = cairn.client();
  Client theirs = redis.client();
  for (Client* client : {&ours, &theirs}) (*client)(set_encoding_limits(1));
  Workload workload(7);
  // SPOP is left to chance, and Redis counts keys that were set with a past expiry.
  workload.exclude([](std::string_view name) { return name == "spop" || name == "dbsize"; });
  for (int round = 0; round < 800; ++round) {
    std::vector<Command> requests{{"MULTI"}};
    std::vector<Workload::Step> steps;
    while (steps.size() < 5) {
      Workload::Step step = workload.next();
      if (step.words.size() > 1 && step.words[1] == "clocked") continue;
      requests.push_back(steps.emplace_back(std::move(step)).words);
    }
    requests.push_back({"EXEC"});
    const Value a = ours.pipeline(requests).back();
    // Redis 7.0 may need other requests for the same result, so note where each reply will be.
    std::vector<std::pair<std::size_t, std::size_t>> places;
    if (!a.is_error()) requests.resize(1);
    for (std::size_t i = 0; i < a.items.size(); ++i) {
      const auto same = steps[i].generator->requests_for(Dialect::redis_7, steps[i].words, a[i]);
      requests.insert(requests.end(), same.begin(), same.end());
      if (!same.empty()) places.emplace_back(i, requests.size() - 2);
    }
    if (!a.is_error()) requests.push_back({"EXEC"});
    const Value b = theirs.pipeline(requests).back();
    INFO("round " << round << ": " << a << " and " << b);
    REQUIRE(a.type == b.type);
    for (const auto& [in_a, in_b] : places) REQUIRE(steps[in_a].generator->agree(a[in_a], b[in_b]));
  }
  CHECK(difference(contents(ours), contents(theirs), Times::approximate).empty());
}

TEST_CASE("WATCH loses no increment among threads") {
  const ServerProcess server{"--threads", "4"};
  server.client()("SET", "n", 0);
  const auto add_100 = [&] {
    Client client = server.client();
    for (int added = 0; added < 100;) {
      const auto seen = client.pipeline({{"WATCH", "n"}, {"GET", "n"}})[1].integer();
      if (!client.pipeline({{"MULTI"}, command("SET", "n", seen + 1), {"EXEC"}})[2].is_null())
        ++added;
    }
  };
  std::vector<std::future<void>> adders(4);
  for (auto& adder : adders) adder = std::async(std::launch::async, add_100);
  for (auto& adder : adders) adder.get();
  CHECK(server.client()("GET", "n") == "400");
}

}  // namespace cairn::test
