// Types of value that plugins define. The undo, effects, nesting, crash and replication tests run
// the example's commands too.

#include <filesystem>
#include <future>
#include <map>

#include "editions.hpp"
#include "replicas.hpp"
#include "support/rdb.hpp"

namespace cairn::test {
namespace {

struct Notes : Deployment {
  Notes() { deploy("notes", '1'); }

  void open(const auto&... flags) {
    client.emplace(boot(flags...));
    REQUIRE(run("MODULE", "LOAD", "notes.so") == "OK");
  }
  Value run(const auto&... words) { return (*client)(words...); }
  Value upgrade_to(char edition) {
    deploy("notes", edition);
    return run("MODULE", "UPGRADE", "notes");
  }
  std::map<std::string, std::string> files() const {
    std::map<std::string, std::string> all;
    for (const auto& file : std::filesystem::directory_iterator(path())) {
      if (file.is_regular_file()) all[file.path()] = read_file(file.path());
    }
    return all;
  }

  std::optional<Client> client;
};

}  // namespace

TEST_CASE("the example type counts samples, and is a key like any other") {
  const ServerProcess server{"--loadmodule", "histogram.so", "--notify-keyspace-events", "Ed"};
  Client client = server.client();
  Client listener = server.client();
  listener("PSUBSCRIBE", "*");
  for (int sample = 1; sample <= 100; ++sample) REQUIRE(client("HIST.ADD", "h", sample) == sample);
  CHECK(listener.read()[2] == "__keyevent@0__:hist.add");
  CHECK(client("HIST.PERCENTILE", "h", 99) == 99);
  CHECK(client("PEXPIRE", "h", 1'000'000) == 1);
  CHECK(client("COPY", "h", "copy") == 1);
  CHECK(client("HIST.CLAMP", "h", 50) == "OK");
  CHECK(client("HIST.PERCENTILE", "h", 99) == 50);
  CHECK(client("HIST.PERCENTILE", "copy", 99) == 99);
  CHECK(client("PTTL", "h").integer() > 0);
  CHECK(client("TYPE", "h") == "histogram");
  CHECK(client("MEMORY", "USAGE", "copy").integer() > 4800);
  CHECK(client("EVAL", "return redis.call('HIST.ADD', 'h', 1)", 0) == 101);
  CHECK_THAT(client("EVAL_RO", "return redis.call('HIST.ADD', 'h', 1)", 0), IsError("ERR"));

  client("SET", "text", 1);
  CHECK(client("SCAN", 0, "COUNT", 100'000, "TYPE", "histogram")[1] == unordered("h", "copy"));
  CHECK_THAT(client("HIST.ADD", "text", 1), IsError("WRONGTYPE"));
  CHECK_THAT(client("GET", "h"), IsError("WRONGTYPE"));
  CHECK_THAT(client("HIST.ADD", "h"), IsError("ERR wrong number", "hist.add"));
  CHECK_THAT(client("HIST.ADD", "new", "x"), IsError("ERR"));
  CHECK_THAT(client("RUNTXP", "HIST.ADD", "h", 1), IsError("ERR"));
  CHECK(client("EXISTS", "new") == 0);
  CHECK(client("COMMAND", "GETKEYS", "HIST.ADD", "h", 1) == list("h"));
  CHECK(client("PROC", "INFO", "HIST.CLAMP").at("calls") == 1);

  client("PEXPIRE", "h", 1);
  CHECK(eventually([&] { return client("HIST.PERCENTILE", "h", 50).is_null(); }));
}

TEST_CASE("access rules apply to a type's commands and keys, also at a scope's commit") {
  const ServerProcess server{"--loadmodule", "histogram.so"};
  Client admin = server.client();
  admin("ACL", "SETUSER", "ann", "on", "nopass", "~mine", "%R~shown", "+@all", "-hist.clamp");
  Client ann = server.client();
  ann("AUTH", "ann", "x");
  CHECK(ann("HIST.ADD", "mine", 1) == 1);
  CHECK(ann("HIST.PERCENTILE", "shown", 1) == null);
  CHECK_THAT(ann("HIST.ADD", "shown", 1), IsError("NOPERM"));
  CHECK_THAT(ann("HIST.CLAMP", "mine", 1), IsError("NOPERM"));
  ann("SCOPE", "OPEN");
  CHECK(ann("HIST.ADD", "mine", 1) == 2);
  admin("ACL", "SETUSER", "ann", "-hist.add");
  CHECK_THAT(ann("SCOPE", "COMMIT"), IsError("NOPERM"));
}

TEST_CASE("values of a plugin's type count toward maxmemory, and are evicted") {
  const ServerProcess server{"--loadmodule", "histogram.so"};
  Client client = server.client();
  const std::int64_t limit = std::stoll(info_field(client, "used_memory")) + (1 << 20);
  client("CONFIG", "SET", "maxmemory", limit, "maxmemory-policy", "allkeys-lru");
  std::vector<Command> writes;
  while (writes.size() < 20'000) writes.push_back(command("HIST.ADD", writes.size(), 1));
  CHECK(std::ranges::none_of(client.pipeline(writes), &Value::is_error));
  CHECK(client("DBSIZE").integer() < 10'000);
  client("CONFIG", "SET", "maxmemory-policy", "noeviction", "maxmemory", 1);
  CHECK_THAT(client("HIST.ADD", "more", 1), IsError("OOM"));
  CHECK(client("HIST.PERCENTILE", "more", 1) == null);
}

TEST_CASE_METHOD(Notes, "a type's command that fails is undone, whatever it had done") {
  open();
  const bool exists = GENERATE(true, false);
  if (exists) run("NOTE.EDIT", "k", "old");
  const Value before = run("NOTE.GET", "k");
  for (const Command& steps : {command("a"), command("a", "clear", "b"), command("erase"),
                               command("a", "erase", "b", "c"), command("clear", "a")}) {
    CAPTURE(steps);
    CHECK_THAT(run("NOTE.EDIT", "k", steps, "throw"), IsError("UNDO it"));
    CHECK_THAT(run("NOTE.EDIT", "k", steps, "refuse"), IsError("REFUSED it"));
    CHECK_THAT(run("NOTE.EDIT", "k", steps, "twice"), IsError("ERR", "already complete"));
    CHECK(run("NOTE.GET", "k") == before);
  }
  CHECK(run("NOTE.EDIT", "k", "a", "erase", "b", "c") == "OK");
  CHECK(run("NOTE.GET", "k")[0] == "bc");
  CHECK(run("NOTE.EDIT", "k", "clear") == "OK");
  CHECK(run("EXISTS", "k") == 0);
}

TEST_CASE_METHOD(Notes, "a plugin's value has a lasting form, and a bad one is refused") {
  open();
  const auto payload = [](int version, const std::string& bytes) {
    constexpr std::uint64_t kModuleId = 0x9e8b5efbefbef800;  // of "note-----"
    const auto field = [](const std::string& text) { return '\5' + rdb::string(text); };
    return rdb::payload(7, rdb::length(kModuleId + version) + field("cairn-plugin notes note") +
                               field(bytes) + '\0');
  };
  CHECK(run("RESTORE", "k", 0, payload(1, "\2hi")) == "OK");
  CHECK(run("NOTE.GET", "k")[0] == "hi");
  run("CONFIG", "SET", "rdbcompression", "no");
  CHECK(run("DUMP", "k") == payload(1, "\2hi"));
  CHECK_THAT(run("RESTORE", "x", 0, payload(1, "\7hi")), IsError("ERR", "count is larger"));
  CHECK_THAT(run("RESTORE", "x", 0, payload(1, "\1hi")), IsError("ERR", "has not read all"));
  CHECK_THAT(run("RESTORE", "x", 0, payload(2, "\2hi")), IsError("ERR", "version 2 of the type"));
  CHECK_THAT(ServerProcess().client()("RESTORE", "x", 0, payload(1, "\2hi")),
             IsError("ERR", R"(its type "note" needs the plugin "notes")"));

  run("SAVE");
  CHECK(test::run({"redis-check-rdb", *this / "dump.rdb"}).exit_code == 0);
  run("NOTE.EDIT", "secret", "unsavable");
  CHECK_THAT(run("DUMP", "secret"), IsError("ERR plugin notes cannot save", "this note is secret"));
  CHECK(run("SAVE").is_error());
  client = boot();
  CHECK(run("KEYS", "*") == list("k"));
}

TEST_CASE_METHOD(Notes, "a plugin stays while its values, or its commands in the log, do") {
  open("--appendonly", "yes");
  run("NOTE.EDIT", "k", std::string(100'000, 'x'));
  CHECK_THAT(run("MODULE", "UNLOAD", "notes"), IsError("ERR", "'note': values of it exist"));
  CHECK_THAT(run("PROC", "DROP", "NOTE.GET"), IsError("ERR", "only with its plugin"));
  CHECK_THAT(run("REGISTERCS", "PROC", "NOTE.GET", -1, "Sum", "SRC", "probes.so"),
             IsError("ERR", "NOTE.GET is needed"));
  CHECK(run("NOTE.EDIT", "other", "a") == "OK");
  run("UNLINK", "k", "other");
  CHECK_THAT(run("MODULE", "UNLOAD", "notes"), IsError("ERR", "BGREWRITEAOF"));

  run("SCOPE", "CREATE", "draft");
  run("SCOPE", "DO", "draft", "NOTE.EDIT", "pending", "a");
  CHECK_THAT(run("MODULE", "UNLOAD", "notes"), IsError("ERR", "values of it exist"));
  run("SCOPE", "DETACH", "draft");
  run("BGREWRITEAOF");
  await_info(*client, "aof_rewrite_in_progress", "0");
  CHECK(run("MODULE", "UNLOAD", "notes") == "OK");
  CHECK_THAT(run("NOTE.GET", "k"), IsError("ERR unknown command"));
  CHECK(run("MODULE", "LOAD", "notes.so") == "OK");
  CHECK(run("NOTE.EDIT", "k", "again") == "OK");
  crash();
  CHECK(boot("--appendonly", "yes")("NOTE.GET", "k")[0] == "again");
}

TEST_CASE_METHOD(Notes, "a start without the plugin is refused by name, and changes no file") {
  const bool is_logged = GENERATE(false, true);
  const Command flags = command("--appendonly", is_logged ? "yes" : "no");
  open(flags);
  run("NOTE.EDIT", "k", "text");
  if (!is_logged) run("SAVE");
  stop();
  std::filesystem::remove(plugins / "notes.so");
  const auto before = files();
  CHECK_THAT(refusal("--plugin-dir", plugins.path(), flags),
             Contains("Plugin notes is not restored") &&
                 Contains(is_logged ? "'NOTE.EDIT'" : R"("note" needs the plugin "notes")"));
  CHECK(run_to_end("--check", flags).exit_code == 0);
  CHECK(files() == before);
  deploy("notes", '2');
  CHECK(boot(flags)("NOTE.GET", "k") == list("text", 0, 2));
}

TEST_CASE_METHOD(Notes, "an upgrade gives the values to the new version, if that can take them") {
  open();
  for (const char* key : {"read", "written", "drafted"}) run("NOTE.APPEND", key, "a");
  run("EXPIRE", "written", 1000);
  run("SCOPE", "CREATE", "draft");
  run("SCOPE", "DO", "draft", "NOTE.EDIT", "drafted", "b");
  REQUIRE(upgrade_to('2') == "OK");
  CHECK(run("NOTE.GET", "read") == list("a", 0, 2));
  run("NOTE.APPEND", "written", "b");
  CHECK(run("TTL", "written").integer() > 0);
  CHECK(run("SCOPE", "DO", "draft", "NOTE.GET", "drafted") == list("ab", 0, 2));
  CHECK(run("SCOPE", "COMMIT", "draft") == "OK");

  CHECK_THAT(upgrade_to('1'), IsError("ERR", "lower the version"));
  CHECK_THAT(upgrade_to('3'), IsError("ERR", "lose a command"));
  CHECK_THAT(upgrade_to('4'), IsError("ERR", "'hash': the name is taken"));
  REQUIRE(upgrade_to('2') == "OK");
  const std::vector<Command> reads{
      {"NOTE.GET", "read"}, {"NOTE.GET", "written"}, {"NOTE.GET", "drafted"}};
  const std::vector<Value> notes = client->pipeline(reads);
  CHECK(notes[1] == list("ab", 1, 2));
  run("SAVE");
  client = boot();
  CHECK(client->pipeline(reads) == notes);
  run("FLUSHALL");
  CHECK(upgrade_to('1') == "OK");
}

TEST_CASE_METHOD(Notes, "no write is lost while a type's plugin is upgraded again and again") {
  open("--threads", 4);
  constexpr int kWrites = 600;
  const auto write = [&](Client writer) {
    for (int i = 0; i < kWrites; ++i) {
      for (const Value& reply : writer.pipeline({{"NOTE.EDIT", "k", "x"}, {"NOTE.GET", "k"}})) {
        if (reply.is_error()) throw std::logic_error(reply.text);
      }
    }
  };
  auto first = std::async(std::launch::async, write, server->client());
  auto second = std::async(std::launch::async, write, server->client());
  for (int i = 0; i < 10; ++i) CHECK(upgrade_to('2') == "OK");
  first.get();
  second.get();
  CHECK(run("NOTE.GET", "k")[0].string().size() == 2 * kWrites);
}

TEST_CASE_METHOD(Notes,
                 "a replica that follows plugins gets a type before the data that needs it") {
  const bool is_loaded_first = GENERATE(true, false);
  Client primary = boot();
  Notes second;
  Client replica = second.boot("--replica-follows-plugins", "yes");
  if (!is_loaded_first) follow(replica, server->port());
  primary.pipeline({{"MODULE", "LOAD", "notes.so"}, {"NOTE.EDIT", "k", "a"}});
  if (is_loaded_first) follow(replica, server->port());
  primary.pipeline({{"MULTI"}, {"NOTE.APPEND", "k", "b"}, {"SET", "s", "1"}, {"EXEC"}});
  await_level(primary, replica);
  CHECK(replica("NOTE.GET", "k")[0] == "ab");
  CHECK_THAT(replica("NOTE.EDIT", "k", "c"), IsError("READONLY"));

  deploy("notes", '2');
  second.deploy("notes", '2');
  const Value dump = primary.pipeline(
      {{"MODULE", "UPGRADE", "notes"}, {"NOTE.APPEND", "k", "c"}, {"DUMP", "k"}})[2];
  REQUIRE(primary("RESTORE", "copy", 0, dump.text) == "OK");
  await_level(primary, replica);
  CHECK(replica("NOTE.GET", "copy")[0] == "abc");
  CHECK(info_field(replica, "unexpected_error_replies") == "0");
  CHECK(info_field(primary, "sync_full") == "1");
}

TEST_CASE_METHOD(Notes, "a replica without a type's plugin says so, and claims nothing") {
  open();
  run("NOTE.EDIT", "k", "a");
  const ServerProcess other;
  Client replica = other.client();
  replica("REPLICAOF", "127.0.0.1", server->port());
  CHECK(eventually([&] { return other.log().find("needs the plugin") != std::string::npos; }));
  CHECK(info_field(replica, "master_link_status") == "down");
}

TEST_CASE("a plugin's command keeps its name, though a newer built-in command has it too") {
  Deployment data;
  Client client = data.boot("--appendonly", "yes");
  client("JSON.SET", "doc", "$", "[1]");
  for (const char* name : {"JSON.SET", "DELEX", "JSON.DEBUG"}) {
    CAPTURE(name);
    const Value commands = client("COMMAND", "COUNT");
    REQUIRE(client("REGISTERCS", "PROC", name, -1, "Sum", "SRC", "probes.so") == "OK");
    CHECK(client(name, 1, 2)[0] == "3");
    CHECK(client.pipeline({{"MULTI"}, {name, "2", "2"}, {"EXEC"}}).back()[0][0] == "4");
    CHECK(client("EVAL", "return redis.call(ARGV[1], 2, 3)", 0, name)[0] == "5");
    CHECK(client("COMMAND", "COUNT") == commands);
  }
  CHECK_THAT(data.log(), Contains("JSON.SET of plugin probes hides the built-in command"));
  CHECK_THAT(client("REGISTERCS", "PROC", "SET", -1, "Sum", "SRC", "probes.so"),
             IsError("ERR", "built-in"));
  client = data.boot("--appendonly", "yes");
  CHECK(client("JSON.SET", 1, 2)[0] == "3");
  CHECK(client("JSON.GET", "doc") == "[1]");
  client("PROC", "DROP", "JSON.SET");
  CHECK(client("JSON.SET", "doc", "$", "2") == "OK");
}

}  // namespace cairn::test
