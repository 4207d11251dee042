#include <future>

#include "support/test.hpp"

namespace cairn::test {

TEST_CASE("subscribers get what they do from Redis") {
  const bool resp3 = GENERATE(false, true);
  const auto transcript = [&](const ServerProcess& server) {
    Client listener = resp3 ? server.resp3_client() : server.client();
    Client speaker = server.client();
    std::vector<Value> heard;
    // A PING marks the end of what a step caused.
    const auto listen = [&](const Command& words) {
      if (!words.empty()) listener.send(words);
      listener.send("PING", "end");
      do {
        heard.push_back(listener.read());
      } while (heard.back() != "end" && heard.back() != list("pong", "end"));
    };
    const auto speak = [&](const auto&... words) {
      heard.push_back(speaker(words...));
      listen({});
    };
    listen({"UNSUBSCRIBE"});
    listen({"SUBSCRIBE", "news", "sport", "news"});
    listen({"PSUBSCRIBE", "n*"});
    listen({"SSUBSCRIBE", "news"});
    listen({"GET", "k"});
    speak("PUBLISH", "news", "a\r\nb");
    speak("PUBLISH", "weather", "nobody");
    speak("SPUBLISH", "news", "shard");
    speak("PUBSUB", "CHANNELS", "s*");
    speak("PUBSUB", "CHANNELS", "a", "b");
    speak("PUBSUB", "NUMSUB", "news", "x");
    speak("PUBSUB", "NUMPAT");
    speak("PUBSUB", "SHARDCHANNELS");
    speak("PUBSUB", "SHARDNUMSUB", "news");
    listen({"UNSUBSCRIBE", "news", "x"});
    listen({"SUNSUBSCRIBE"});
    speak("PUBLISH", "news", "by pattern");
    listen({"PUNSUBSCRIBE"});
    listen({"RESET"});
    speak("PUBLISH", "sport", "too late");
    return heard;
  };
  CHECK(transcript(ServerProcess()) == transcript(ServerProcess({.program = kRedisServer})));
}

TEST_CASE("each publisher's messages arrive in order across threads") {
  const ServerProcess server{"--threads", "4"};
  constexpr int kEach = 1000;
  Client listener = server.client();
  listener("PSUBSCRIBE", "*");
  const auto publish = [&](int channel) {
    Client speaker = server.client();
    for (int i = 0; i < kEach; ++i) speaker("PUBLISH", channel, i);
  };
  std::vector<std::future<void>> speakers(3);
  for (int i = 0; i < 3; ++i) speakers[i] = std::async(std::launch::async, publish, i);
  std::vector<int> next(3);
  for (int i = 0; i < 3 * kEach; ++i) {
    const Value message = listener.read();
    REQUIRE(message[3].integer() == next.at(message[2].integer())++);
  }
}

TEST_CASE("a subscriber that falls behind is dropped at its output limit") {
  const ServerProcess server{"--client-output-buffer-limit", "pubsub", "1mb", "0", "0"};
  Client listener = server.client();
  listener("SUBSCRIBE", "c");
  Client speaker = server.client();
  const std::string message(100'000, 'x');
  CHECK(eventually([&] { return speaker("PUBLISH", "c", message) == 0; }));
  CHECK(eventually([&] { return Contains("client-output-buffer-limit").match(server.log()); }));
}

TEST_CASE("keyspace events are filtered by class and tell of expiry") {
  const ServerProcess server{"--notify-keyspace-events", "Exln"};
  Client listener = server.client();
  listener("PSUBSCRIBE", "*");
  Client client = server.client();
  client("RPUSH", "k", "v");
  client("PEXPIRE", "k", 1);
  for (const std::string event : {"new", "rpush", "expired"}) {
    CHECK(listener.read() == list("pmessage", "*", "__keyevent@0__:" + event, "k"));
  }
}

}  // namespace cairn::test
