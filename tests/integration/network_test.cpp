// Sockets, framing, limits on clients, and starting and stopping.

#include <csignal>
#include <cstdlib>
#include <filesystem>

#include "support/test.hpp"

namespace cairn::test {

TEST_CASE("the server listens on IPv4, IPv6 and a Unix socket") {
  const TempDir dir;
  ServerProcess server{"--bind", "127.0.0.1", "-::1", "--unixsocket", dir / "s"};
  CHECK(server.client()("SET", "k", "v") == "OK");
  CHECK(Client({.path = dir / "s"})("GET", "k") == "v");
  // A machine may have no IPv6, and the log then says so.
  if (read_file("/proc/net/if_inet6").find(" lo") != std::string::npos) {
    CHECK(Client({.host = "::1", .port = server.port()})("GET", "k") == "v");
  }
  CHECK(server.stop(SIGTERM) == 0);
  CHECK_FALSE(std::filesystem::exists(dir / "s"));
}

TEST_CASE("a busy port stops the server and is named") {
  const ServerProcess first;
  const std::string port = std::to_string(first.port());
  const Finished second = run({server_program(), "--bind", "127.0.0.1", "--port", port});
  CHECK(second.exit_code == 1);
  CHECK_THAT(second.output, Contains(port));
}

TEST_CASE("SHUTDOWN closes every client and exits cleanly") {
  ServerProcess server;
  Client idle = server.client();
  Client blocked = server.client();
  blocked.send("BLPOP", "k", 0);
  CHECK(idle("PING") == "PONG");
  server.client().send("SHUTDOWN");
  CHECK(idle.closed_by_server());
  CHECK(server.wait() == 0);
}

TEST_CASE("every command with too few arguments is refused in a pipeline") {
  const ServerProcess server;
  Client client = server.client();
  for (const Value& row : client("COMMAND").items) {
    for (Command request{row[0].text}; std::ssize(request) < std::abs(row[1].integer());
         request.emplace_back("1")) {
      INFO(request[0]);
      const auto replies = client.pipeline({{"PING"}, request});
      CHECK_THAT(replies[1], IsError("ERR"));
    }
  }
}

TEST_CASE("inline and RESP requests may arrive a byte at a time") {
  const ServerProcess server;
  Client client = server.client();
  for (const char byte : std::string_view("SET k \"a b\"\r\n\r\n*2\r\n$3\r\nGET\r\n$1\r\nk\r\n")) {
    client.send_raw({&byte, 1});
  }
  CHECK(client.read() == "OK");
  CHECK(client.read() == "a b");
}

TEST_CASE("malformed input closes only its own connection after the replies before it") {
  const ServerProcess server;
  const ServerProcess redis({.program = kRedisServer});
  Client bystander = server.client();
  for (const char* bytes : {"*1\r\n+PING\r\n", "*x\r\n", "*1\r\n$-5\r\n", "GET \"open\r\n",
                            "*1\r\n$999999999999\r\n", "*99999999999\r\n"}) {
    Client ours = server.client();
    Client theirs = redis.client();
    ours.send_raw(std::string("PING\r\n") + bytes);
    theirs.send_raw(bytes);
    CHECK(ours.read() == "PONG");
    CHECK(ours.read() == theirs.read());
    CHECK(ours.closed_by_server());
  }
  CHECK(bystander("PING") == "PONG");
}

TEST_CASE("claimed lengths take no memory", "[no-sanitizer]") {
  const ServerProcess server;
  Client client = server.client();
  const std::size_t before = server.resident_bytes();
  std::vector<Client> claimers;
  for (int i = 0; i < 50; ++i) {
    claimers.emplace_back(server.address()).send_raw("*2000000000\r\n$500000000\r\nx");
  }
  REQUIRE(
      eventually([&] { return std::stoi(info_field(client, "total_net_input_bytes")) > 1300; }));
  CHECK(server.resident_bytes() < before + (20 << 20));
}

TEST_CASE("a client that reads no replies is held back", "[no-sanitizer]") {
  const ServerProcess server{"--threads", "1"};
  Client client = server.client();
  const std::string value(1 << 20, 'x');
  client("SET", "k", value);
  const std::size_t before = server.resident_bytes();
  Client slow = server.client();
  constexpr int kRequests = 300;
  for (int i = 0; i < kRequests; ++i) slow.send("GET", "k");
  for (int i = 0; i < kRequests; ++i) REQUIRE(client("PING") == "PONG");
  CHECK(server.resident_bytes() < before + (50 << 20));
  for (int i = 0; i < kRequests; ++i) REQUIRE(slow.read().string().size() == value.size());
}

TEST_CASE("a pipeline is answered in order even after the client stops sending") {
  const ServerProcess server;
  Client client = server.client();
  std::string requests;
  for (int i = 0; i < 20'000; ++i) requests += "INCR n\r\n";
  client.send_raw(requests);
  client.finish_sending();
  int expected = 1;
  while (expected <= 20'000 && client.read() == expected) ++expected;
  CHECK(expected == 20'001);
  CHECK(client.closed_by_server());
}

TEST_CASE("requirepass answers as in Redis") {
  const ServerProcess server{"--requirepass", "secret"};
  const ServerProcess redis({.program = kRedisServer, .flags = {"--requirepass", "secret"}});
  Client ours = server.client();
  Client theirs = redis.client();
  for (const Command& words :
       {command("GET", "k"), command("HELLO", 3), command("AUTH", "wrong"),
        command("AUTH", "nobody", "secret"), command("AUTH", "secret"), command("GET", "k"),
        command("RESET"), command("PING"), command("AUTH", "default", "secret"), command("PING")}) {
    CHECK(ours(words) == theirs(words));
  }
  Client stranger = server.client();
  stranger.send_raw("*1\r\n$20000\r\n");
  CHECK_THAT(stranger.read(), IsError("ERR Protocol error: unauthenticated bulk length"));
}

TEST_CASE("protected mode refuses other addresses until there is a password, as in Redis") {
  const ServerProcess server({.program = GENERATE(server_program(), std::string(kRedisServer))});
  const Address elsewhere{.port = server.port(), .from = "127.0.0.2"};
  Client admin = server.client();
  CHECK_THAT(Client(elsewhere).read(), IsError("DENIED"));
  CHECK(admin("CONFIG", "SET", "protected-mode", "no") == "OK");
  CHECK(Client(elsewhere)("PING") == "PONG");
  CHECK(admin("CONFIG", "SET", "protected-mode", "yes", "requirepass", "word") == "OK");
  CHECK(Client(elsewhere)("AUTH", "word") == "OK");
}

TEST_CASE("CLIENT SETINFO names a client's library") {
  const ServerProcess server;
  Client client = server.client();
  CHECK(client("CLIENT", "SETINFO", "LIB-NAME", "shop") == "OK");
  CHECK(client("CLIENT", "SETINFO", "lib-ver", "1.2") == "OK");
  CHECK_THAT(client("CLIENT", "SETINFO", "lib-name", "a b"), IsError("ERR", "spaces"));
  CHECK_THAT(client("CLIENT", "SETINFO", "other", "x"), IsError("ERR Unrecognized option"));
  CHECK_THAT(client("CLIENT", "INFO").text, Contains("lib-name=shop lib-ver=1.2"));
}

TEST_CASE("clients beyond maxclients are refused until one leaves") {
  const ServerProcess server;
  Client first = server.client();
  Client second = server.client();
  REQUIRE(eventually([&] { return info_field(second, "connected_clients") == "2"; }));
  CHECK(first("CONFIG", "SET", "maxclients", 2) == "OK");
  CHECK_THAT(server.client().read(), IsError("ERR max number of clients reached"));
  second.close();
  REQUIRE(eventually([&] { return info_field(first, "connected_clients") == "1"; }));
  CHECK(server.client()("PING") == "PONG");
}

// UBSan needs a descriptor of its own to check a virtual call.
TEST_CASE("the server outlasts running out of file descriptors", "[no-sanitizer]") {
  const ServerProcess server({.flags = {"--threads", "1"}, .max_open_files = 100});
  Client client = server.client();
  CHECK(client("CONFIG", "SET", "maxclients", 1000) == "OK");
  std::vector<Client> crowd;
  while (crowd.size() < 150) crowd.emplace_back(server.address());
  REQUIRE(eventually([&] { return server.log().find("open files") != std::string::npos; }));
  CHECK(client("PING") == "PONG");
  crowd.clear();
  CHECK(server.client()("PING") == "PONG");
  // A loop that spun would have logged each turn.
  CHECK(server.log().size() < 10'000);
}

TEST_CASE(
    "a thread stays awake for requests that come within busy-poll-time and sleeps when idle") {
  constexpr int kRequests = 500;
  const ServerProcess server{"--threads", "1"};
  const auto sleeps = [&] {
    constexpr std::string_view kField = "\nvoluntary_ctxt_switches:";
    long total = 0;
    for (const auto& thread :
         std::filesystem::directory_iterator(fmt::format("/proc/{}/task", server.pid()))) {
      const std::string status = read_file(thread.path() / "status");
      if (status.starts_with("Name:\tcairn-worker"))
        total += std::stol(status.substr(status.find(kField) + kField.size()));
    }
    return total;
  };
  Client client = server.client();
  CHECK_THAT(client("CONFIG", "SET", "busy-poll-time", 10'001), IsError("ERR", "10000"));
  REQUIRE(client("CONFIG", "SET", "busy-poll-time", 10'000) == "OK");

  const long at_start = sleeps();
  for (int i = 0; i < kRequests; ++i) client("PING");
  const long at_end = sleeps();
  CHECK(at_end - at_start < kRequests / 2);
  CHECK(eventually([&] { return sleeps() > at_end + 2; }));
}

TEST_CASE("timeout closes an idle client but not a blocked one") {
  const ServerProcess server{"--timeout", "1"};
  Client blocked = server.client();
  blocked.send("BLPOP", "k", 0);
  CHECK(server.client().closed_by_server());
  server.client()("RPUSH", "k", "v");
  CHECK(blocked.read() == list("k", "v"));
}

}  // namespace cairn::test
