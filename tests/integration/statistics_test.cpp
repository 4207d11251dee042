// What INFO, CLIENT LIST and ACL LOG tell of clients in each state.
#include <regex>
#include <set>
#include <sstream>
#include <string>
#include <vector>

#include "observed.hpp"

namespace cairn::test {
namespace {

// INFO's counts of calls, errors, hits and misses, without the times.
std::set<std::string> counts(Client& client) {
  static const std::regex timing("usec=[0-9]+,usec_per_call=[0-9.]+,|,slowlog.*|\r");
  std::set<std::string> found;
  std::istringstream lines(client("INFO", "commandstats", "errorstats", "stats").string());
  for (std::string line; std::getline(lines, line);) {
    for (const char* prefix :
         {"cmdstat_", "errorstat_", "total_error_replies", "keyspace_", "total_commands_processed",
          "acl_access_denied_cmd", "acl_access_denied_key", "acl_access_denied_auth"}) {
      if (line.starts_with(prefix)) found.insert(std::regex_replace(line, timing, ""));
    }
  }
  return found;
}

Command script(const std::string& source) {
  return {"EVAL", source, "0"};
}

}  // namespace

TEST_CASE("calls, errors, hits and misses are counted as in Redis 8.8") {
  if (!has_peer(Dialect::redis_8)) return;
  const ServerProcess cairn;
  const ServerProcess redis({.program = peer_program(Dialect::redis_8)});
  const std::vector<std::vector<Command>> stories{
      {{"nosuch"}, {"GET"}, {"CLIENT", "nosuch"}, {"LPUSH", "k", "x"}, {"AUTH", "x", "y"}},
      {{"MULTI"}, {"INCR", "k"}, {"GET", "k"}, {"EXEC"}, {"MULTI"}, {"GET"}, {"EXEC"}},
      {script("redis.pcall('INCR', 'k') redis.pcall('LPOP', 'k') return redis.call('GET', 'k')")},
      {script("return redis.call('INCR', 'k')"), script("return redis.pcall('INCR', 'k')")},
      {script("redis.pcall('LPOP', 'k') error('x')"), script("return redis.error_reply('MY x')")},
      {script("redis.pcall('GET') redis.pcall('nosuch') redis.pcall('MULTI')")},
      {{"CONFIG", "SET", "maxmemory", "1"},
       {"SET", "k", "1"},
       script("return redis.call('SET', 'k', 1)"),
       {"CONFIG", "SET", "maxmemory", "0"}},
      {{"ACL", "SETUSER", "ann", "on", "nopass", "+@all", "-set", "~a"},
       {"AUTH", "ann", "x"},
       {"GET", "k"},
       {"SET", "a", "1"},
       script("return redis.call('SET', 'a', 1)")},
      {{"GETEX", "k"}, {"GETSET", "k", "v"}, {"SET", "k", "v", "GET"}, {"GETDEL", "absent"}},
      {{"SET", "k", "v", "NX"}, {"LPOP", "absent"}, {"EXISTS", "k", "absent"}, {"DEL", "k"}},
      {{"SADD", "s", "1"}, {"SUNIONSTORE", "d", "s", "absent"}, {"SORT", "s"}, {"COPY", "k", "c"}},
  };
  for (const std::vector<Command>& story : stories) {
    const auto tell = [&](const ServerProcess& server) {
      Client client = server.client();
      client.pipeline({{"SET", "k", "text"}, {"CONFIG", "RESETSTAT"}});
      // Not as a pipeline, in which Redis 8.8 loses the reply to a failed AUTH.
      for (const Command& request : story) client(request);
      return counts(client);
    };
    CAPTURE(story);
    CHECK(tell(cairn) == tell(redis));
  }
}

TEST_CASE_METHOD(AsRedis, "INFO counts blocked clients, their keys, and errors that end a wait") {
  Client reader = server.client();
  admin.pipeline({{"XGROUP", "CREATE", "s", "g", "$", "MKSTREAM"}, {"SET", "text", "x"}});
  reader.send("XREADGROUP", "GROUP", "g", "c", "BLOCK", 0, "STREAMS", "s", ">");
  client.send("BLPOP", "a", "b", 1000);
  await_info(admin, "blocked_clients", "2");
  CHECK(info("clients_in_timeout_table") == "1");
  CHECK(info("total_blocking_keys") == "3");
  CHECK(info("total_blocking_keys_on_nokey") == "1");
  CHECK(listed("flags") == "b");

  admin("CLIENT", "UNBLOCK", id, "ERROR");
  CHECK_THAT(client.read(), IsError("UNBLOCKED"));
  CHECK(info("errorstat_UNBLOCKED") == "count=1");
  CHECK_THAT(info("cmdstat_blpop"), StartsWith("calls=1,") && Contains("failed_calls=1"));

  client.send("BLMOVE", "a", "text", "LEFT", "LEFT", 0);
  await_info(admin, "blocked_clients", "2");
  admin("RPUSH", "a", "x");
  CHECK_THAT(client.read(), IsError("WRONGTYPE"));
  CHECK_THAT(info("cmdstat_blmove"), StartsWith("calls=1,") && Contains("failed_calls=1"));
  CHECK(info("total_error_replies") == "2");

  admin("DEL", "s");
  CHECK(reader.read().is_error());
  CHECK(info("clients_in_timeout_table") == "0");
  CHECK(info("total_blocking_keys_on_nokey") == "0");
}

TEST_CASE_METHOD(AsValkey, "a paused client counts as blocked") {
  CHECK(info("paused_reason") == "none");
  admin("CLIENT", "PAUSE", 1'000'000, "WRITE");
  client.send("SET", "k", "v");
  await_info(admin, "blocked_clients", "1");
  CHECK(listed("flags") == "b");
  CHECK(info("paused_reason") == "client_pause");
  CHECK(info("paused_actions") == "write");
  CHECK(std::stoi(info("paused_timeout_milliseconds")) > 500'000);

  admin("CLIENT", "UNPAUSE");
  CHECK(client.read() == "OK");
  CHECK(info("blocked_clients") == "0");
  CHECK(info("paused_actions") == "none");
  CHECK(info("paused_timeout_milliseconds") == "0");
}

TEST_CASE_METHOD(AsRedis, "INFO and CLIENT LIST show what a client watches, sends and hears") {
  const std::string sent = encode({"CLIENT", "ID"}) + encode({"WATCH", "a", "b"});
  client("WATCH", "a", "b");
  admin("WATCH", "a");
  CHECK(listed("watch") == "2");
  CHECK(info("watching_clients") == "2");
  CHECK(info("total_watched_keys") == "2");
  CHECK(listed("tot-cmds") == "2");
  CHECK(listed("tot-net-in") == std::to_string(sent.size()));
  const std::string received = ':' + std::to_string(id) + "\r\n+OK\r\n";
  CHECK(eventually([&] { return listed("tot-net-out") == std::to_string(received.size()); }));

  client.pipeline({{"UNWATCH"},
                   {"CLIENT", "TRACKING", "ON", "BCAST"},
                   {"CLIENT", "NO-TOUCH", "ON"},
                   {"CLIENT", "NO-EVICT", "ON"},
                   {"SUBSCRIBE", "news"}});
  CHECK(listed("watch") == "0");
  CHECK(listed("flags") == "PtBeT");
  CHECK(info("pubsub_clients") == "1");
  client("RESET");
  CHECK(listed("flags") == "N");
}

TEST_CASE_METHOD(AsRedis, "INFO counts what was freed in the background, and clients cut off") {
  Command large{"SADD", "large"};
  for (int i = 0; i < 1000; ++i) large.push_back("member" + std::to_string(i));
  admin.pipeline({large, {"UNLINK", "large"}, {"MSET", "a", "1", "b", "2"}, {"FLUSHALL", "ASYNC"}});
  await_info(admin, "lazyfreed_objects", "3");

  client("SUBSCRIBE", "news");
  admin("CONFIG", "SET", "client-output-buffer-limit", "pubsub 1kb 0 0",
        "client-query-buffer-limit", "1mb");
  admin("PUBLISH", "news", std::string(100'000, 'x'));
  await_info(admin, "client_output_buffer_limit_disconnections", "1");

  const Client flooder = server.client();
  const std::string request = encode({"SET", "k", std::string(4 << 20, 'x')});
  std::size_t sent = 0;
  CHECK(eventually([&] {
    try {
      sent += flooder.try_send_raw(std::string_view(request).substr(sent, 1 << 20));
    } catch (const std::runtime_error&) {
      sent = request.size();  // the server has hung up
    }
    return info("client_query_buffer_limit_disconnections") == "1";
  }));

  admin("CONFIG", "RESETSTAT");
  CHECK(info("client_output_buffer_limit_disconnections") == "0");
  CHECK(info("lazyfreed_objects") == "0");
}

TEST_CASE_METHOD(AsRedis, "ACL LOG gives each entry an id and its times") {
  for (const char* user : {"ann", "bob"}) client("AUTH", user, "x");
  const Value first = admin("ACL", "LOG")[1];
  client("AUTH", "ann", "x");
  const Value log = admin("ACL", "LOG");
  CHECK(log[0].at("count") == 2);
  CHECK(log[0].at("entry-id") == 0);
  CHECK(log[1].at("entry-id") == 1);
  CHECK(log[0].at("timestamp-created") == first.at("timestamp-created"));
  CHECK(log[0].at("timestamp-last-updated").integer() >= log[1].at("timestamp-created").integer());
}

TEST_CASE_METHOD(AsRedis, "the server says that it is Redis 8.8") {
  CHECK(info("redis_version") == "8.8.0");
  CHECK(info("hz") == "10");
  CHECK(client("HELLO").at("version") == "8.8.0");
  CHECK(client(script("return {redis.REDIS_VERSION, redis.REDIS_VERSION_NUM}")) ==
        list("8.8.0", 0x080800));
}

TEST_CASE("INFO counts evicted scripts, and what is sent to replicas") {
  const ServerProcess server{"--maxmemory", "32mb"};
  Client client = server.client();
  for (int i = 0; i < 3; ++i) client(script("--" + std::to_string(i) + std::string(600'000, 'x')));
  CHECK(info_field(client, "evicted_scripts") == "2");

  CHECK(info_field(client, "total_net_repl_output_bytes") == "0");
  const ServerProcess replica{"--replicaof", "127.0.0.1", std::to_string(server.port())};
  Client follower = replica.client();
  await_info(follower, "master_link_status", "up");
  client("SET", "k", std::string(10'000, 'x'));
  CHECK(eventually(
      [&] { return std::stoi(info_field(client, "total_net_repl_output_bytes")) > 10'000; }));
}

TEST_CASE_METHOD(AsRedis, "an eviction's invalidation comes before the reply that caused it") {
  // One pipeline, so that the server is unlikely to evict between the requests.
  Client reader = server.resp3_client();
  reader.pipeline({{"SET", "k", "v"}, {"CLIENT", "TRACKING", "ON"}, {"GET", "k"}});
  reader.send_raw(encode({"CONFIG", "SET", "maxmemory-policy", "allkeys-lru", "maxmemory", "1"}) +
                  encode({"EXISTS", "k"}));
  CHECK(reader.read() == "OK");
  CHECK(reader.read() == list("invalidate", list("k")));
  CHECK(reader.read() == 0);
}

TEST_CASE_METHOD(AsRedis, "a client whose WATCH has tripped has the flag d") {
  client("WATCH", "k");
  CHECK(listed("flags") == "N");
  admin("SET", "k", 1);
  CHECK(listed("flags") == "d");
  client("UNWATCH");
  CHECK(listed("flags") == "N");
}

TEST_CASE_METHOD(AsRedis, "a lower tracking-table-max-keys applies at once") {
  client("HELLO", 3);
  client("CLIENT", "TRACKING", "ON");
  client("MGET", "a", "b", "c", "d", "e");
  admin("CONFIG", "SET", "tracking-table-max-keys", 2);
  await_info(admin, "tracking_total_keys", "2");
  CHECK(client.read()[0] == "invalidate");
}

TEST_CASE_METHOD(AsRedis, "a blocked client that has lost its rights is not served") {
  admin("ACL", "SETUSER", "ann", "on", "nopass", "+@all", "~*");
  client("AUTH", "ann", "x");
  client.send("BLPOP", "list", 0);
  await_info(admin, "blocked_clients", "1");
  admin("ACL", "SETUSER", "ann", "resetkeys");
  admin("RPUSH", "list", "a");
  CHECK_THAT(client.read(), IsError("NOPERM"));
  CHECK(admin("LLEN", "list") == 1);
}

TEST_CASE_METHOD(AsValkey, "a tool can set again the one value that Cairn takes for a directive") {
  CHECK(admin("CONFIG", "SET", "propagation-error-behavior", "ignore", "import-mode", "no",
              "bind-source-addr", "") == "OK");
}

}  // namespace cairn::test
