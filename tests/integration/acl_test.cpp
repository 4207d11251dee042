#include <iterator>
#include <set>
#include <sstream>
#include <string>
#include <vector>

#include "data_dir.hpp"
#include "stage.hpp"
#include "workload/contents.hpp"
#include "workload/reference.hpp"

namespace cairn::test {
namespace {

Command words_of(std::string line) {
  std::ranges::replace(line, '|', ' ');
  std::istringstream in(line);
  return {std::istream_iterator<std::string>(in), {}};
}

// A client whose user may do everything, but only to keys and channels that start with "mine".
struct Fenced : Stage {
  Fenced() {
    client("MSET", "secret", 100, "mine", 100);
    REQUIRE(client("ACL", "SETUSER", "ann", "on", ">word", "~mine*", "&mine*", "+@all") == "OK");
    REQUIRE(ann("AUTH", "ann", "word") == "OK");
  }

  Client ann = server.client();
};

}  // namespace

TEST_CASE("no command runs before AUTH but those that do in Redis") {
  const ServerProcess server{"--requirepass",          "word", "--loadmodule", "examples.so",
                             "--enable-debug-command", "yes"};
  Client admin = server.client();
  admin("AUTH", "word");
  std::set<std::string> allowed;
  for (const std::string& name : admin("COMMAND", "LIST").strings()) {
    const Value row = admin("COMMAND", "INFO", name)[0];
    Command request = words_of(name);
    if (row[9].size() > 0 && row[1] != -1) continue;  // it only holds subcommands
    request.resize(std::max<std::size_t>(std::abs(row[1].integer()), request.size()), "1");
    if (!server.client()(request).text.starts_with("NOAUTH Auth") && name != "exec")
      allowed.insert(name);
  }
  CHECK(allowed == std::set<std::string>{"auth", "hello", "quit", "reset"});
  CHECK_THAT(server.client()("HELLO"), IsError("NOAUTH"));
  CHECK_THAT(server.client()("EXEC"), IsError("NOAUTH"));
}

TEST_CASE("rules are read, shown and enforced as in Redis") {
  const ServerProcess cairn;
  const ServerProcess redis({.program = kRedisServer});
  Client ours = cairn.client();
  Client theirs = redis.client();
  const auto agree = [&](const Command& request) {
    INFO(shown(request));
    CHECK(ours(request) == theirs(request));
  };
  for (const char* rule : {"foo",
                           "+nope",
                           "+@nope",
                           "<x",
                           "#abc",
                           "~a b",
                           "%X~a",
                           "(+get",
                           "(on)",
                           "+config|nope",
                           "+config|get|x",
                           "-select|1",
                           "+get|",
                           "",
                           ">p",
                           "ON",
                           "%R~r*",
                           "%W~w*",
                           "&c*",
                           "+GET",
                           "(+del ~d*)",
                           "reset",
                           "~*",
                           "~a",
                           "nopass",
                           "+@all",
                           "-set"}) {
    agree({"ACL", "SETUSER", "u", rule});
    agree({"ACL", "GETUSER", "u"});
    agree({"ACL", "LIST"});
  }
  std::vector<std::string> categories = theirs("ACL", "CAT").strings();
  categories.insert(categories.end(), {"json", "bloom"});
  CHECK(ours("ACL", "CAT").strings() == categories);
  for (const char* line : {"ACL CAT nope",
                           "ACL DELUSER default",
                           "ACL GENPASS 0",
                           "ACL LOAD",
                           "ACL LOG x",
                           "ACL DRYRUN no get a",
                           "ACL DRYRUN u nope",
                           "ACL DRYRUN u get",
                           "AUTH u",
                           "AUTH no x",
                           "ACL SETUSER u reset on >p %R~str* %W~set* ~hash* ~z* ~list:1 &c* +@all",
                           "ACL SETUSER u -@geo -lpop (~list* +@list)",
                           "AUTH u p",
                           "ACL WHOAMI",
                           "PUBLISH c1 x",
                           "PUBLISH x x",
                           "PSUBSCRIBE c?",
                           "SORT z BY w*",
                           "SORT z GET #",
                           "MULTI",
                           "GET x",
                           "EXEC"}) {
    agree(words_of(line));
  }
  Workload workload(1);
  for (int i = 0; i < 5000; ++i) {
    const Command request = workload.next().words;
    // Redis needs keys to be found, even in a request that is malformed.
    if (!theirs("COMMAND", "GETKEYS", request).is_error())
      agree(command("ACL", "DRYRUN", "u", request));
  }
}

TEST_CASE_METHOD(Fenced, "no command reaches a forbidden key, by any route") {
  fill_randomly(client, 1);
  const Contents before = contents(client);
  ann("SCOPE", "CREATE", "s");
  Workload workload(2);
  // These name no key.
  workload.exclude(
      [&](std::string_view name) { return client("COMMAND", "INFO", name)[0][8].size() == 0; });
  for (int i = 0; i < 1500; ++i) {
    const Command request = workload.next().words;
    const std::string step = "@ 1 " + std::to_string(request.size());
    INFO(shown(request));
    CHECK(ann(request).is_error());
    CHECK(ann("EVAL", "return redis.call(unpack(ARGV))", 0, request).is_error());
    CHECK(ann("STEPS", "transact {" + step + "}; answers", request)[0].is_error());
    CHECK(ann("RUNTXP", "STEPS", step + "; answers", request)[0].is_error());
    CHECK(ann("SCOPE", "DO", "s", request).is_error());
    // One that is too malformed to have keys is queued, and fails when it runs.
    const Value executed = ann.pipeline({{"MULTI"}, request, {"EXEC"}}).back();
    CHECK((executed.is_error() || executed[0].is_error()));
    CHECK(ann.pipeline({{"TXN", "BEGIN"}, request, {"TXN", "COMMIT"}})[1].is_error());
  }
  CHECK(ann("SCOPE", "COMMIT", "s") == "OK");
  CHECK_THAT(difference(before, contents(client)), Equals(""));
}

TEST_CASE_METHOD(Fenced, "procedures and SORT are held to the caller's keys") {
  for (const char* line :
       {"TRANSFER secret mine 1", "RUNTXP 0 secret mine 1", "READWRITETX secret mine mine2",
        "DELIFM secret 100", "MSETPX 100 secret 1"}) {
    CHECK_THAT(ann(words_of(line)), IsError("NOPERM"));
  }
  ann("RPUSH", "mine:list", "ret");
  CHECK_THAT(ann("SORT", "mine:list", "ALPHA", "GET", "sec*"),
             IsError("ERR GET option of SORT denied"));
  CHECK_THAT(ann("SORT_RO", "mine:list", "BY", "sec*"), IsError("ERR BY option of SORT denied"));
  CHECK(client("MGET", "secret", "mine") == list("100", "100"));
  CHECK(client("ACL", "LOG", 1)[0].at("object") == "secret");
  CHECK(ann("EVAL",
            "return {redis.acl_check_cmd('GET', 'mine'), redis.acl_check_cmd('GET', 'secret')}",
            0) == list(1, null));
}

TEST_CASE_METHOD(Fenced, "a custom command is granted by name, and RUNTXP is no way around that") {
  client("ACL", "SETUSER", "ann", "-@all", "+@string", "+runtxp", "+eval", "+TRANSFER");
  CHECK(ann("TRANSFER", "mine", "mine2", 1) == 99);
  CHECK(ann("RUNTXP", 0, "mine", "mine2", 1) == 98);
  for (const char* line : {"DELIFM mine 98", "RUNTXP DELIFM mine 98", "RUNTXP 3 mine 98"}) {
    CHECK_THAT(ann(words_of(line)), IsError("NOPERM", "'delifm'"));
  }
  CHECK_THAT(ann("EVAL", "return redis.call('DELIFM', 'mine', 98)", 0), IsError("ERR The user"));
  client("ACL", "SETUSER", "ann", "-incrby");
  CHECK_THAT(ann("TRANSFER", "mine", "mine2", 1), IsError("NOPERM", "'incrby'"));
}

TEST_CASE_METHOD(Fenced, "scopes belong to their user, and a commit checks permissions again") {
  client.pipeline({{"SCOPE", "CREATE", "s"}, {"SCOPE", "DO", "s", "SET", "mine", "theirs"}});
  for (const char* line : {"SCOPE DO s GET mine", "SCOPE ENTER s", "SCOPE COMMIT s", "SCOPE INFO s",
                           "SCOPE DETACH s"}) {
    CHECK_THAT(ann(words_of(line)), IsError("NOSCOPE"));
  }
  CHECK(ann("SCOPE", "LIST").size() == 0);
  client("SCOPE", "ENTER", "s");
  CHECK_THAT(client("AUTH", "ann", "word"), IsError("ERR", "cannot change its user"));
  client("SCOPE", "LEAVE");

  CHECK(ann("SCOPE", "CREATE", "s") == "OK");
  CHECK(ann("SCOPE", "DO", "s", "TRANSFER", "mine", "mine2", 1) == 99);
  for (const auto& [revoke, grant] :
       {std::pair("resetkeys", "~mine*"), {"-incrby", "+incrby"}, {"-transfer", "+transfer"}}) {
    client("ACL", "SETUSER", "ann", revoke);
    CHECK_THAT(ann("SCOPE", "COMMIT", "s"), IsError("NOPERM"));
    client("ACL", "SETUSER", "ann", grant);
  }
  CHECK(ann("SCOPE", "COMMIT", "s") == "OK");

  ann.pipeline({{"TXN", "BEGIN"}, {"SET", "mine", "1"}, {"MULTI"}, {"GET", "mine"}});
  client("ACL", "SETUSER", "ann", "resetkeys");
  CHECK(ann("EXEC") == list(error("NOPERM ACLs rules changed")));
  CHECK_THAT(ann("TXN", "COMMIT"), IsError("NOPERM"));
  CHECK(client("GET", "mine") == "99");
}

TEST_CASE("a selector that could not be saved and loaded again is refused") {
  const ServerProcess server;
  Client client = server.client();
  for (const char* selector : {"(&a))", "(~a) +get)", "(+select|1))"})
    CHECK_THAT(client("ACL", "SETUSER", "ann", selector), IsError("ERR", "cannot end with ')'"));
  CHECK(client("ACL", "SETUSER", "ann", "~a)", "(+get ~b[)])") == "OK");
  CHECK(client("ACL", "DRYRUN", "ann", "GET", "b)") == "OK");
}

TEST_CASE("a user's description leaves out rules that have come to change nothing") {
  const ServerProcess server;
  Client client = server.client();
  client("ACL", "SETUSER", "ann", "+get", "-@dangerous", "+get");
  CHECK(client("ACL", "GETUSER", "ann").at("commands") == "-@all +get");
}

TEST_CASE_METHOD(Fenced, "taking a channel or a user away closes its connections") {
  Client listener = server.client();
  listener.pipeline({{"AUTH", "ann", "word"}, {"SUBSCRIBE", "mine"}});
  client("ACL", "SETUSER", "ann", "resetchannels");
  CHECK(listener.closed_by_server());
  CHECK(ann("PING") == "PONG");
  CHECK(client("ACL", "DELUSER", "ann") == 1);
  CHECK(ann.closed_by_server());
}

TEST_CASE("users come from an ACL file as any editor saves it, all or none") {
  DataDir data;
  write_file(data / "users.acl",
             "\xEF\xBB\xBFUSER ann ON >word ~* +get +transfer\r\n\r\n# a comment\r\n");
  const Command flags{"--aclfile", "users.acl", "--loadmodule", "examples.so"};
  Client client = data.start(flags);
  client("ACL", "SETUSER", "bob", "on", ">hunter2", "(+set", "%W~x*)");
  const Value users = client("ACL", "LIST");
  CHECK(client("ACL", "SAVE") == "OK");
  CHECK_THAT(read_file(data / "users.acl"), Contains("user bob") && !Contains("hunter2"));
  client = data.start(flags);
  CHECK(client("ACL", "LIST") == users);

  write_file(data / "users.acl", "user carl on nopass\nuser dora on hunter2\n");
  CHECK_THAT(client("ACL", "LOAD"), IsError("ERR", "users.acl:2"));
  CHECK(client("ACL", "LIST") == users);
  data.stop();
  CHECK_THAT(data.refusal(flags), Contains("users.acl:2") && !Contains("hunter2"));
}

TEST_CASE("passwords stay out of MONITOR, SLOWLOG, ACL LOG and the log") {
  const ServerProcess server{"--slowlog-log-slower-than", "0", "--loglevel", "debug"};
  Client monitor = server.client();
  Client client = server.client();
  monitor("MONITOR");
  for (const char* line :
       {"AUTH hunter2", "AUTH ann hunter2", "HELLO 2 AUTH ann hunter2", "ACL SETUSER ann >hunter2",
        "ACL DRYRUN ann AUTH hunter2", "CONFIG SET masterauth hunter2",
        "CONFIG SET requirpass hunter2", "MIGRATE 127.0.0.1 0 k 0 1 AUTH2 ann hunter2",
        "MIGRATE 127.0.0.1 0 k 0 1 AUTH hunter2", "HELLO 2 SETNAME auth AUTH ann hunter2",
        "TXN DO hunter2 1 ACL DRYRUN ann AUTH hunter2", "TXN ROLLBACK hunter2",
        "ACL GETUSER hunter2", "ACL DELUSER hunter2",
        "COMMAND GETKEYSANDFLAGS HELLO 2 AUTH ann hunter2", "CONFIG SET requirepass hunter2",
        "ECHO last"}) {
    client(words_of(line));
  }
  std::string seen =
      server.log() + to_string(client("SLOWLOG", "GET", -1)) + to_string(client("ACL", "LOG"));
  for (std::string line; !line.ends_with("\"last\"");) seen += line = monitor.read().text;
  CHECK_THAT(seen, Contains("\"AUTH\" \"(redacted)\"") && !Contains("hunter2"));
}

}  // namespace cairn::test
