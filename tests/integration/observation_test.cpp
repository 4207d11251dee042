// CLIENT's filters and switches, COMMANDLOG and HOTKEYS.
#include <algorithm>
#include <sstream>
#include <string>
#include <vector>

#include "observed.hpp"

namespace cairn::test {
namespace {

Command split(const std::string& line) {
  Command words;
  std::istringstream input(line);
  for (std::string word; input >> word;) words.push_back(word);
  return words;
}

// The names of the clients that pass a filter, in alphabetical order.
std::string names_listed(Client& client, const Command& filter) {
  std::string names;
  for (const std::string& field : split(client("CLIENT", "LIST", filter).string())) {
    if (field.starts_with("name=")) names += field.substr(5);
  }
  std::ranges::sort(names);
  return names;
}

void refuses_as(Dialect dialect, const std::vector<std::string>& lines) {
  if (!has_peer(dialect)) return;
  const ServerProcess cairn;
  const ServerProcess peer({.program = peer_program(dialect)});
  Client ours = cairn.client();
  Client theirs = peer.client();
  for (const std::string& line : lines) {
    INFO(line);
    const Value reply = ours(split(line));
    CHECK(reply.is_error());
    CHECK(reply == theirs(split(line)));
  }
}

}  // namespace

TEST_CASE_METHOD(AsValkey, "CLIENT LIST and CLIENT KILL choose clients by many conditions") {
  Client third = server.client();
  admin.pipeline({split("CLIENT SETNAME a"), split("ACL SETUSER ann on nopass +@all &*")});
  client.pipeline({split("CLIENT SETNAME b"), split("CLIENT SETINFO LIB-NAME shop"),
                   split("CLIENT SETINFO LIB-VER 1.2"), split("CLIENT CAPA unknown redirect"),
                   split("CLIENT NO-TOUCH ON"), split("CLIENT NO-EVICT ON"), split("SELECT 3")});
  third.pipeline({split("CLIENT SETNAME c"), split("AUTH ann x"), split("SUBSCRIBE news")});
  CHECK(listed("capa") == "r");

  for (const std::string& condition :
       Command{"NAME b", "LIB-NAME shop", "LIB-VER 1.2", "CAPA r", "FLAGS Te", "DB 3",
               "ADDR " + listed("addr"), "ID 9999 " + std::to_string(id)}) {
    INFO(condition);
    CHECK(names_listed(admin, split(condition + " TYPE normal")) == "b");
    CHECK(names_listed(admin, split("not-" + condition)) == "ac");
  }
  for (const auto& [filter, names] : std::vector<std::pair<std::string, std::string>>{
           {"USER ann", "c"},
           {"NOT-USER ann SKIPME yes", "b"},
           {"NOT-TYPE normal", "c"},
           {"TYPE primary", ""},
           {"FLAGS N", "a"},
           {"FLAGS TP", ""},
           {"IP 127.0.0.1 LADDR " + listed("laddr"), "abc"},
           {"NOT-IP 127.0.0", "abc"},
           {"MAXAGE 9999", ""},
           {"IDLE 9999", ""}}) {
    INFO(filter);
    CHECK(names_listed(admin, split(filter)) == names);
  }
  CHECK(names_listed(admin, {"LIB-NAME", ""}).empty());
  CHECK(eventually([&] { return names_listed(admin, split("IDLE 1 MAXAGE 1")) == "bc"; }));

  CHECK(admin("CLIENT", "KILL", "MAXAGE", 1, "NOT-DB", 3) == 1);
  CHECK(third.closed_by_server());
  CHECK(client("CLIENT", "KILL", listed("addr")) == "OK");
  CHECK(client.closed_by_server());
}

TEST_CASE("CLIENT and COMMANDLOG refuse bad options as Valkey does") {
  refuses_as(
      Dialect::valkey_9,
      {"CLIENT KILL MAXAGE 0", "CLIENT KILL MAXAGE x", "CLIENT KILL ID 900 x", "CLIENT LIST IDLE 0",
       "CLIENT LIST FLAGS Q", "CLIENT LIST NOT-FLAGS Q", "CLIENT LIST CAPA x", "CLIENT LIST DB 16",
       "CLIENT LIST NOT-DB x", "CLIENT LIST NOT-ID 0", "CLIENT LIST NOT-USER nobody",
       "CLIENT LIST NOT-TYPE x", "CLIENT LIST NOT-MAXAGE 1", "CLIENT LIST SKIPME x",
       "CLIENT LIST NAME", "CLIENT NO-TOUCH x", "CLIENT IMPORT-SOURCE ON", "COMMANDLOG GET -2 slow",
       "COMMANDLOG LEN x"});
}

TEST_CASE("CLIENT and HOTKEYS refuse bad options as Redis does") {
  std::vector<std::string> lines{"CLIENT LIST ID x", "CLIENT LIST ID 9 x", "CLIENT KILL ID x"};
  for (const std::string metrics : {"", "0 CPU", "2 CPU", "2 NET NET", "1 x"})
    lines.push_back("HOTKEYS START METRICS " + metrics);
  for (const std::string option : {"COUNT 65", "COUNT", "DURATION 0", "SAMPLE 0", "SLOTS 1 1", "x"})
    lines.push_back("HOTKEYS START METRICS 1 CPU " + option);
  refuses_as(Dialect::redis_8, lines);
}

TEST_CASE_METHOD(AsRedis, "under CLIENT NO-TOUCH, only TOUCH counts as a use of a key") {
  admin("CONFIG", "SET", "maxmemory-policy", "allkeys-lfu", "lfu-log-factor", 0, "lfu-decay-time",
        0);
  admin("MSET", "k", 1, "other", 1);
  const auto uses = [&] { return admin("OBJECT", "FREQ", "k").integer(); };
  const std::int64_t before = uses();
  client.pipeline({{"CLIENT", "NO-TOUCH", "ON"},
                   {"GET", "k"},
                   {"SET", "k", "2"},
                   {"INCR", "k"},
                   {"EVAL", "redis.call('GET', 'k')", "0"}});
  CHECK(uses() == before);
  client("TOUCH", "k");
  CHECK(uses() == before + 1);
  client.pipeline({{"CLIENT", "NO-TOUCH", "OFF"}, {"GET", "k"}});
  CHECK(uses() == before + 2);

  admin("CONFIG", "SET", "maxmemory-policy", "allkeys-lru");
  admin("RESTORE", "old", 0, admin("DUMP", "other").string(), "IDLETIME", 1000);
  client.pipeline({{"CLIENT", "NO-TOUCH", "ON"}, {"SET", "old", std::string(100, 'x')}});
  CHECK(admin("OBJECT", "IDLETIME", "old").integer() >= 1000);
}

TEST_CASE_METHOD(AsValkey, "COMMANDLOG keeps large requests and large replies") {
  const std::string value(1000, 'x');
  const std::size_t size = encode({"SET", "a", value}).size();
  admin("CONFIG", "SET", "commandlog-request-larger-than", size, "commandlog-reply-larger-than",
        1000, "commandlog-large-request-max-len", 2);
  client.pipeline({{"CLIENT", "SETNAME", "me"},
                   {"SET", "a", value},
                   {"AUTH", "ann", value},
                   {"SET", "b", value},
                   {"SET", "c", value.substr(1)},
                   {"GET", "a", value},
                   {"GET", "a"}});
  const Value requests = admin("COMMANDLOG", "GET", -1, "large-request");
  REQUIRE(requests.size() == 2);
  CHECK(requests[0][0] == 2);
  CHECK(requests[0][2] == size);
  CHECK(requests[0][3] == list("SET", "b", value.substr(0, 128) + "... (872 more bytes)"));
  CHECK(requests[0][5] == "me");
  CHECK(requests[1][3] == list("AUTH", "(redacted)", "(redacted)"));
  const Value replies = admin("COMMANDLOG", "GET", 9, "LARGE-REPLY");
  REQUIRE(replies.size() == 1);
  CHECK(replies[0][2] == 1009);
  CHECK(replies[0][3] == list("GET", "a"));

  admin("CONFIG", "SET", "commandlog-request-larger-than", -1);
  CHECK(admin("COMMANDLOG", "RESET", "large-request") == "OK");
  client("SET", "a", value);
  CHECK(admin("COMMANDLOG", "LEN", "large-request") == 0);
  CHECK(admin("COMMANDLOG", "LEN", "large-reply") == 1);

  client.send("BLPOP", "list", 0);
  CHECK(eventually([&] { return listed("flags") == "b"; }));
  admin("RPUSH", "list", value);
  client.read();
  CHECK(admin("COMMANDLOG", "GET", 1, "large-reply")[0][3] == list("BLPOP", "list", "0"));
}

TEST_CASE_METHOD(AsValkey, "COMMANDLOG's slow commands are SLOWLOG's") {
  admin("CONFIG", "SET", "commandlog-execution-slower-than", 0, "commandlog-slow-execution-max-len",
        1);
  admin("PING");
  admin("CONFIG", "SET", "slowlog-log-slower-than", -1);
  CHECK(admin("SLOWLOG", "LEN") == 1);
  CHECK(admin("COMMANDLOG", "GET", 9, "slow") == admin("SLOWLOG", "GET"));
  admin("COMMANDLOG", "RESET", "slow");
  CHECK(admin("SLOWLOG", "LEN") == 0);
}

TEST_CASE_METHOD(AsRedis, "SLOWLOG shortens a command as its directives say") {
  admin("CONFIG", "SET", "slowlog-log-slower-than", 0, "slowlog-entry-max-argc", 3,
        "slowlog-entry-max-string-len", 4);
  admin("MGET", "abcdef", "b", "c");
  CHECK(admin("SLOWLOG", "GET", 1)[0][3] ==
        list("MGET", "abcd... (2 more bytes)", "... (2 more arguments)"));
}

TEST_CASE_METHOD(AsRedis, "HOTKEYS ranks keys by their traffic and their time") {
  CHECK(admin("HOTKEYS", "GET") == null);
  CHECK(admin(split("HOTKEYS START METRICS 2 CPU NET COUNT 3")) == "OK");
  CHECK_THAT(admin(split("HOTKEYS START METRICS 1 CPU")), IsError("ERR", "already in progress"));
  CHECK_THAT(admin("HOTKEYS", "RESET"), IsError("ERR", "stop tracking first"));
  const std::string value(1000, 'x');
  const Command slow{"EVAL", "for i = 1, 20000 do redis.call('GET', 'inner') end", "1", "slow"};
  const Command pair{"MSET", "b", value.substr(500), "c", "1"};
  client.pipeline({{"SET", "a", value}, {"GET", "a"}, pair, slow, {"ECHO", value}});
  CHECK(info("hotkeys-tracking-active") == "1");
  CHECK(admin("HOTKEYS", "STOP") == "OK");
  CHECK(admin("HOTKEYS", "STOP") == null);
  client("GET", "a");

  const Value found = admin("HOTKEYS", "GET")[0];
  CHECK(found.size() == 24);
  CHECK(found.at("tracking-active") == 0);
  CHECK(found.at("selected-slots") == list(list(0, 16383)));
  CHECK(found.at("by-cpu-time-us")[0] == "slow");
  const Value& by_bytes = found.at("by-net-bytes");
  CHECK(by_bytes.size() == 6);
  CHECK(by_bytes[0] == "a");
  CHECK(by_bytes[1] == encode({"SET", "a", value}).size() + 5 + encode({"GET", "a"}).size() + 1009);
  CHECK(by_bytes.at("c") == (encode(pair).size() + 5) / 2);
  CHECK(admin("HOTKEYS", "RESET") == "OK");
  CHECK(admin("HOTKEYS", "GET") == null);
}

TEST_CASE("HOTKEYS samples, and stops by itself") {
  const ServerProcess server;
  Client client = server.client();
  std::vector<Command> requests(2000, {"GET", "k"});
  requests.insert(requests.begin(), split("HOTKEYS START METRICS 1 NET SAMPLE 4 DURATION 1"));
  client.pipeline(requests);
  await_info(client, "hotkeys-tracking-active", "0");
  const Value found = client("HOTKEYS", "GET")[0];
  const std::int64_t all = found.at("net-bytes-all-commands-all-slots").integer();
  const std::int64_t sampled = found.at("by-net-bytes").at("k").integer();
  CHECK(sampled > all / 8);
  CHECK(sampled < all / 2);
  CHECK(found.at("collection-duration-ms").integer() >= 1000);
  CHECK(found.find("by-cpu-time-us") == nullptr);
}

TEST_CASE("HOTKEYS finds a key among many, in bounded memory that evicts nothing") {
  const ServerProcess server;
  Client client = server.client();
  const auto overhead = [&] { return std::stoi(info_field(client, "mem_not_counted_for_evict")); };
  client(split("HOTKEYS START METRICS 1 NET COUNT 1"));
  for (int round = 0; round < 100; ++round) {
    Command cold{"EXISTS"};
    for (int i = 0; i < 100; ++i)
      cold.push_back(std::to_string((100 * round) + i) + std::string(1500, 'x'));
    client.pipeline({cold, {"EXISTS", "hot", "hot"}, {"SET", "hot", std::string(1000, 'x')}});
  }
  CHECK(client("HOTKEYS", "GET")[0].at("by-net-bytes")[0] == "hot");
  const int before = overhead();
  client.pipeline({{"HOTKEYS", "STOP"}, {"HOTKEYS", "RESET"}});
  const int held = before - overhead();
  CHECK(held > 1'000'000);
  CHECK(held < 4'000'000);
}

}  // namespace cairn::test
