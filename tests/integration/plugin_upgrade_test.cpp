// Replacing a plugin: its arguments, its state, and the calls that run meanwhile.

#include <atomic>
#include <future>

#include "editions.hpp"

namespace cairn::test {

TEST_CASE_METHOD(Deployment, "an upgrade by REGISTERCS keeps the arguments, also after a restart") {
  Client client = boot();
  REQUIRE(client("MODULE", "LOAD", "probes.so", "hello") == "OK");
  deploy("probes", '2');
  REQUIRE(client("REGISTERCS", "PROC", "GREETING", 0, "Greeting", "SRC", "probes.so") == "OK");
  CHECK(client("GREETING") == "hello");

  const Value versions = client("MODULE", "LIST");
  REQUIRE(versions.size() == 2);
  CHECK(versions[1].at("args") == list("hello"));
  const std::string digest = run({"sha256sum", plugins / "probes.so"}).output.substr(0, 64);
  CHECK(versions[1].at("digest") == digest);
  CHECK(client("PROC", "INFO", "GREETING").at("digest") == digest);
  CHECK(client("PROC", "INFO", "PLAY").at("digest") == versions[0].at("digest"));
  CHECK_THAT(client("INFO", "modules").text, Contains("name=probes,ver=7,digest=" + digest));

  client = boot();
  CHECK(client("GREETING") == "hello");
  CHECK(client("MODULE", "LIST").size() == 1);
}

TEST_CASE_METHOD(Deployment, "MODULE UPGRADE moves every command of a plugin at once") {
  const bool is_configured = GENERATE(false, true);
  const Command flags = is_configured ? command("--loadmodule", "probes.so", "hello") : Command();
  Client client = boot(flags);
  if (!is_configured) client("MODULE", "LOADCS", "probes.so", "hello");
  client("REGISTERCS", "PROC", "ALIAS", 1, "Steps", "SRC", "probes.so");
  client("PROC", "DROP", "SUM");
  const Value id = client("PROC", "INFO", "ALIAS").at("id");
  deploy("probes", '2');
  REQUIRE(client("MODULE", "UPGRADE", "Probes") == "OK");
  CHECK_THAT(client("SUM", 1, 2), IsError("ERR unknown command"));
  for (int round = 0; round < 2; ++round) {
    CHECK(client("MODULE", "LIST").size() == 1);
    CHECK(client("PLAY", "", "edition") == "edition-2");
    CHECK(client("RUNTXP", id.integer(), "edition") == "edition-2");
    CHECK(client("PROC", "INFO", "ALIAS").at("params") == 1);
    CHECK(client("GREETING") == "hello");
    client = boot(flags);
  }
  CHECK_THAT(client("MODULE", "UPGRADE", "absent"), IsError("ERR no plugin is named 'absent'"));
  write_file(plugins / "probes.so", edition_of("tally", '1'));
  CHECK_THAT(client("MODULE", "UPGRADE", "probes"), IsError("ERR", "now holds the plugin tally"));
}

TEST_CASE_METHOD(Deployment, "a plugin hands its state over, by whichever command it is replaced") {
  const Command upgrade = GENERATE(
      command("MODULE", "UPGRADE", "tally"), command("MODULE", "LOAD", "tally.so", "step", 5),
      command("REGISTERCS", "PROC", "TALLY.LOG", 2, "Log", "SRC", "tally.so"));
  CAPTURE(upgrade);
  Client client = boot();
  client("MODULE", "LOAD", "tally.so", "step", 5);
  client("CONFIG", "SET", "tally.motto", "onward");
  CHECK(client("TALLY.ADD", "k") == 5);
  deploy("tally", '2');
  REQUIRE(client(upgrade) == "OK");
  CHECK(client("TALLY.ADD", "k") == 10);
  CHECK(client("TALLY.SETTINGS") == "2:5:quiet:onward");
  CHECK(client("TALLY.NEW").is_error() == (upgrade[0] == "REGISTERCS"));
  CHECK(client("MODULE", "LIST").size() == 1);
  CHECK(info_field(client, "plugin_tally") == "adds=2,last=10");
  CHECK_THAT(log(), Contains("Plugin tally: took over 5 from version 1"));

  client = boot();
  CHECK(client("MODULE", "LIST").size() == 1);
  CHECK(client("TALLY.ADD", "k") == 5);
}

TEST_CASE_METHOD(Deployment, "an upgrade that fails leaves the old version at work") {
  Client client = boot("--loadmodule", "tally.so");
  client("TALLY.ADD", "k");
  deploy("tally", '3');
  CHECK_THAT(client("MODULE", "UPGRADE", "tally"), IsError("ERR", "this edition is faulty"));
  CHECK(client("TALLY.ADD", "k") == 2);
  deploy("tally", '4');
  CHECK_THAT(client("MODULE", "UPGRADE", "tally"), IsError("ERR", "lacks the class 'Settings'"));
  CHECK(client("TALLY.ADD", "k") == 3);

  // A folder's other plugins are read for their classes, and are not upgraded by that.
  deploy("tally", '5');
  CHECK(client("REGISTERCS", "PROC", "SUM", -1, "Sum", "SRC", plugins.path()) == "OK");
  CHECK(client("TALLY.SETTINGS") == "1:1:quiet:");
  CHECK(client("MODULE", "UPGRADE", "tally") == "OK");
  deploy("tally", '1');
  CHECK_THAT(client("MODULE", "UPGRADE", "tally"), IsError("ERR", "the count is lost"));
  CHECK(client("TALLY.ADD", "k") == 4);
}

TEST_CASE_METHOD(Deployment, "an upgrade waits for running calls, but not for ever") {
  Client client = boot("--loadmodule", "tally.so", "--txn-time-limit", 0);
  Client slow = server->client();
  slow.send("TALLY.AWAIT", "go");
  REQUIRE(eventually([&] { return client("PROC", "RUNNING").size() == 1; }));
  deploy("tally", '2');
  CHECK_THAT(client("MODULE", "UPGRADE", "tally"), IsError("ERR cannot upgrade", "PROC RUNNING"));

  Client admin = server->client();
  admin.send("MODULE", "UPGRADE", "tally");
  CHECK_FALSE(admin.has_reply(std::chrono::milliseconds(50)));
  client("SET", "go", 1);
  CHECK(slow.read() == "OK");
  CHECK(admin.read() == "OK");
  CHECK(client("TALLY.SETTINGS") == "2:1:quiet:");
}

TEST_CASE_METHOD(Deployment, "upgrades under load lose no change to a plugin's state") {
  Client client = boot("--loadmodule", "tally.so", "--loadmodule", "probes.so", "--threads", 3);
  const std::vector<std::vector<Command>> habits{
      {{"TALLY.ADD", "k"}, {"TALLY.ADD", "k"}},
      {{"MULTI"}, {"TALLY.ADD", "k"}, {"TALLY.ADD", "k"}, {"EXEC"}},
      {{"EVAL", "redis.call('TALLY.ADD', 'k') return redis.call('TALLY.ADD', 'k')", "0"}},
      {{"PLAY", "lock k; lock tally:guard", "TALLY.ADD k; throw UNDO it"}}};
  std::atomic<bool> done = false;
  const auto repeat = [&](const std::vector<Command>& requests) {
    Client caller = server->client();
    std::string errors;
    while (!done) {
      for (const Value& reply : caller.pipeline(requests)) {
        if (reply.is_error() && !reply.text.starts_with("UNDO")) errors = reply.text;
      }
    }
    return errors;
  };
  std::vector<std::future<std::string>> callers;
  callers.reserve(habits.size());
  for (const auto& habit : habits) callers.push_back(std::async(std::launch::async, repeat, habit));
  for (int round = 0; round < 12; ++round) {
    const Value before = client("GET", "k");
    CHECK(eventually([&] { return client("GET", "k") != before; }));
    CHECK(client("MODULE", "UPGRADE", "tally") == "OK");
  }
  done = true;
  for (auto& caller : callers) CHECK(caller.get().empty());
  const std::int64_t count = client("TALLY.ADD", "k").integer();
  CHECK(client("GET", "k") == std::to_string(count));
}

}  // namespace cairn::test
