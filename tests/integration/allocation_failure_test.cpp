// A write for which memory runs out is applied whole or not at all, or the server stops.

#include <sys/resource.h>
#include <unistd.h>

#include <csignal>

#include <fmt/core.h>

#include "replicas.hpp"
#include "workload/workload.hpp"

namespace cairn::test {
namespace {

constexpr int kAborted = 128 + SIGABRT;

// A server with a log and a replica, which is started again whenever it stops.
struct FailingServer {
  FailingServer() { start(); }
  FailingServer(const FailingServer&) = delete;
  FailingServer& operator=(const FailingServer&) = delete;
  ~FailingServer() { server->stop(SIGKILL); }

  void start() {
    server.emplace(ServerOptions{.program = test_program("failing_server"),
                                 .flags = command("--dir", dir.path(), "--threads", 1,
                                                  "--appendonly", "yes", "--appendfsync", "no")});
    client.emplace(server->client());
    is_followed = false;
  }

  // Fails the first allocation, then the second, and so on until the requests have no more. Each
  // attempt comes after `preparation`, and its last reply tells whether it was applied.
  void fail_each_allocation(const std::vector<Command>& requests,
                            const std::vector<Command>& preparation = {}) {
    if (!std::exchange(is_followed, true)) follow(replica, server->port());
    Contents before = contents(*client);
    for (int nth = 1;; ++nth) {
      INFO("allocation " << nth << " of " << encode(requests.back()));
      std::vector<Command> all = preparation;
      all.push_back(command("FAILAT", nth));
      all.insert(all.end(), requests.begin(), requests.end());
      all.push_back({"FAILAT", "0"});
      try {
        const std::vector<Value> replies = client->pipeline(all);
        if (is_followed) check_converges(*client, replica);
        if (replies.back() != 0) return;
        if (!replies[replies.size() - 2].is_error()) return;
        REQUIRE_THAT(difference(before, contents(*client)), Equals(""));
        ++refusals;
      } catch (const ConnectionClosed&) {
        REQUIRE(server->stop(0) == kAborted);
        const bool was_in_write = server->log().find("middle of a write") != std::string::npos;
        // Otherwise it was at the commit, and the log may have taken the write.
        REQUIRE_THAT(server->log(), Contains("bytes has failed"));
        start();
        const std::string changed = difference(before, contents(*client), Times::approximate);
        if (!was_in_write && !changed.empty()) return;
        REQUIRE_THAT(changed, Equals(""));
        before = contents(*client);
        ++stops;
      }
    }
  }

  // A short one that would succeed.
  Command valid_request(const Generator& generator) {
    for (int tries = 0;; ++tries) {
      const Command words = workload.next(generator).words;
      if (words.size() > 10) continue;
      const auto replies = client->pipeline({{"TXN", "BEGIN"}, words, {"TXN", "ROLLBACK"}});
      if (tries > 50 || !(replies[1].is_error() || replies[1].is_null() || replies[1] == 0))
        return words;
    }
  }

  TempDir dir;
  std::optional<ServerProcess> server;
  std::optional<Client> client;
  ServerProcess second{node(server_program(), {"--threads", "1"})};
  Client replica = second.client();
  bool is_followed = false;
  Workload workload{1, {}, Dialect::redis_8};
  int refusals = 0;
  int stops = 0;
};

}  // namespace

TEST_CASE_METHOD(FailingServer, "no failed allocation leaves part of any write command applied",
                 "[no-sanitizer]") {
  int tried = 0;
  for (const Value& name : (*client)("COMMAND", "LIST", "FILTERBY", "ACLCAT", "write").items) {
    const Generator* generator = find_generator(name.text);
    if (generator == nullptr) continue;
    if (tried++ % 10 == 0 || (*client)("DBSIZE") == 0) {
      (*client)("FLUSHALL");
      for (int i = 0; i < 150; ++i) client->pipeline({workload.next().words, {"SELECT", "0"}});
    }
    fail_each_allocation({valid_request(*generator)});
  }
  CHECK(tried > 90);
  CHECK(refusals > 20);
  CHECK(stops > 20);
}

TEST_CASE_METHOD(FailingServer, "no failed allocation leaves part of a transaction applied",
                 "[no-sanitizer]") {
  const Command push{"RPUSH", "list", std::string(100, 'x')};
  const Command set{"SET", "string", std::string(100, 'x')};
  const std::string script = "redis.call('SADD', 's', 1) redis.call('LPUSH', 'l', 1)";
  fail_each_allocation({command("EVAL", script, 0)}, {command("EVAL", "return 1", 0)});
  fail_each_allocation({Command{"TXN", "COMMIT"}}, {{"RESET"}, {"TXN", "BEGIN"}, push, set});
  fail_each_allocation({{"MULTI"}, push, set, {"EXEC"}});
  CHECK(refusals > 0);
}

TEST_CASE_METHOD(FailingServer, "a blocking command gets one reply, whichever allocation fails",
                 "[no-sanitizer]") {
  int answered = 0;
  for (int nth = 1; nth <= 30; ++nth) {
    try {
      // The entry in the slow log is allocated once the command has blocked.
      (*client)("CONFIG", "SET", "slowlog-log-slower-than", 0);
      client->pipeline({command("FAILAT", nth), {"BLPOP", "a", "b", "0.001"}, {"FAILAT", "0"}});
      REQUIRE((*client)("PING") == "PONG");
      REQUIRE(info_field(*client, "blocked_clients") == "0");
      ++answered;
    } catch (const ConnectionClosed&) {
      REQUIRE(server->stop(0) == kAborted);
      start();
    }
  }
  CHECK(answered > 10);
}

TEST_CASE("a server that runs out of address space refuses a huge string, and stops in mid-write",
          "[no-sanitizer]") {
  DataDir data;
  Client client = data.start("--appendonly", "yes", "--threads", 1);
  client("SET", "kept", std::string(2000, 'x'));
  const std::string pages = read_file(fmt::format("/proc/{}/statm", data.server->pid()));
  const rlim_t bytes = (std::stoull(pages) * getpagesize()) + (64 << 20);
  const rlimit cap{bytes, bytes};
  const rlimit no_core{0, 0};
  REQUIRE(prlimit(data.server->pid(), RLIMIT_AS, &cap, nullptr) == 0);
  REQUIRE(prlimit(data.server->pid(), RLIMIT_CORE, &no_core, nullptr) == 0);
  for (const char* key : {"kept", "new"})
    CHECK_THAT(client("SETRANGE", key, 500'000'000, "x"), IsError("OOM"));
  CHECK(client("KEYS", "*") == list("kept"));

  std::int64_t members = 0;
  try {
    while (true) {
      Command request{"ZADD", "z"};
      for (int i = 0; i < 50; ++i)
        request.insert(request.end(), {"1", fmt::format("{:02000}", members + i)});
      if (client(request) != 50) break;
      members += 50;
    }
    CHECK(client("ZCARD", "z") == members);
  } catch (const ConnectionClosed&) {
    CHECK_THAT(data.log(), Contains("bytes has failed"));
  }
  data.crash();
  const std::int64_t kept = data.start("--appendonly", "yes")("ZCARD", "z").integer();
  CHECK((kept == members || kept == members + 50));
}

}  // namespace cairn::test
