// What a plugin gets from the server besides the data, and what an admin sees of its calls.

#include <algorithm>

#include "editions.hpp"
#include "http.hpp"
#include "stage.hpp"

namespace cairn::test {

TEST_CASE_METHOD(Deployment, "CONFIG reads and sets a plugin's settings, all or none") {
  Client client = boot("--loadmodule", "tally.so", "step", 5);
  CHECK(client("CONFIG", "GET", "tally.*") ==
        list("tally.loud", "no", "tally.motto", "", "tally.step", "5"));
  CHECK(client("CONFIG", "SET", "TALLY.LOUD", "Yes", "tally.motto", "two words", "timeout", 9) ==
        "OK");
  CHECK(client("TALLY.SETTINGS") == "1:5:loud:two words");

  const auto refusal = [&](const auto&... words) {
    return client("CONFIG", "SET", "timeout", 1, "tally.motto", "lost", words...);
  };
  CHECK_THAT(refusal("tally.step", 101), IsError("ERR CONFIG SET failed", "between 1 and 100"));
  CHECK_THAT(refusal("tally.step", "many"), IsError("ERR CONFIG SET failed", "'tally.step'"));
  CHECK_THAT(refusal("tally.loud", 1), IsError("ERR CONFIG SET failed", "'yes' or 'no'"));
  CHECK_THAT(refusal("tally.MOTTO", "again"), IsError("ERR CONFIG SET failed", "duplicate"));
  CHECK_THAT(refusal("tally.adds", 1), IsError("ERR Unknown option"));
  CHECK_THAT(client("CONFIG", "SET", "tally.motto", std::string(70'000, 'x')),
             IsError("ERR CONFIG SET failed", "at most 65536 bytes"));
  CHECK(client("CONFIG", "GET", "timeout", "Tally.Motto") ==
        list("Tally.Motto", "two words", "timeout", "9"));

  CHECK(client("CONFIG", "SET", "plugin-settings", "") == "OK");
  CHECK(client("TALLY.SETTINGS") == "1:5:quiet:");
}

TEST_CASE_METHOD(Deployment, "a plugin's settings come from the configuration, and go back to it") {
  const std::string file = *this / "cairn.conf";
  write_file(file,
             "loadmodule tally.so step 5\nplugin-settings tally.step 7\n"
             "plugin-settings tally.loud yes other.size 1\n");
  const ServerOptions options{.config_file = file, .flags = {"--plugin-dir", plugins.path()}};
  Client client = server.emplace(options).client();
  CHECK(client("TALLY.SETTINGS") == "1:7:loud:");
  CHECK_THAT(log(), Contains("other.size has no effect"));
  client("CONFIG", "SET", "tally.motto", "say \"hi\"\n");
  CHECK(client("CONFIG", "REWRITE") == "OK");
  CHECK(server.emplace(options).client()("TALLY.SETTINGS") == "1:7:loud:say \"hi\"\n");
  stop();

  const Command loads = command("--plugin-dir", plugins.path(), "--loadmodule", "tally.so");
  CHECK_THAT(refusal(loads, "step", 0), Contains("tally.step: argument must be between"));
  CHECK_THAT(refusal(loads, "step"), Contains("the argument step needs a value"));
  CHECK_THAT(refusal(loads, "--plugin-settings", "tally.loud", "very"), Contains("tally.loud"));
  CHECK_THAT(refusal("--plugin-settings", "step", 1), Contains("as in shop.max-qty"));
  CHECK_THAT(refusal(loads, "--tally.step", 1), Contains("follows the word plugin-settings"));
}

TEST_CASE_METHOD(Deployment, "a plugin's log lines stay lines, within a length and a rate") {
  Client client = boot("--loadmodule", "tally.so");
  client("TALLY.LOG", 1, "two\nlines {}");
  CHECK_THAT(log(), Contains("Plugin tally: two") && !Contains("\nlines") && !Contains("detail"));
  client("TALLY.LOG", 1, std::string(10'000, 'x'));
  CHECK_THAT(log(), Contains(std::string(4096, 'x')) && !Contains(std::string(4097, 'x')));
  client("CONFIG", "SET", "loglevel", "verbose");
  client("TALLY.LOG", 20'000, "flood");
  CHECK_THAT(log(), Contains("Plugin tally: detail") && Contains("are dropped"));
  CHECK(std::ranges::count(log(), '\n') < 20'000);
}

TEST_CASE_METHOD(Deployment, "a plugin's counters and gauges are in INFO and the metrics") {
  const ReservedPort port;
  Client client = boot("--loadmodule", "tally.so", "--metrics-port", port.number());
  client.pipeline(
      {{"SET", "text", "a"}, {"TALLY.ADD", "k"}, {"TALLY.ADD", "text"}, {"TALLY.ADD", "k"}});
  CHECK(info_field(client, "plugin_tally") == "adds=2,last=2");
  CHECK_THAT(http_get(port.number(), "/metrics"),
             Contains("cairn_plugin_events_total{plugin=\"tally\",name=\"adds\"} 2\n") &&
                 Contains("cairn_plugin_level{plugin=\"tally\",name=\"last\"} 2\n"));
}

TEST_CASE_METHOD(Deployment, "COMMAND knows the key positions that a class declares") {
  Client client = boot("--loadmodule", "tally.so");
  CHECK(client("COMMAND", "GETKEYS", "TALLY.ADD", "k") == list("k"));
  CHECK_THAT(client("COMMAND", "GETKEYS", "TALLY.AWAIT", "k"), IsError("ERR"));
}

TEST_CASE_METHOD(Deployment, "the SDK writes a double of everyday size without an exponent") {
  CHECK(boot("--loadmodule", "tally.so")("TALLY.REALS", "1e5", "-2e9", "0.0001", "0.1", "0", "1e20",
                                         "1e21", "1e-8", "inf") ==
        list("100000", "-2000000000", "0.0001", "0.1", "0", "100000000000000000000", "1e+21",
             "1e-08", "inf"));
}

TEST_CASE_METHOD(Stage, "an error in finalize that no client gets is logged and counted") {
  CHECK(client("PLAY", "lock k", "SET k 1", "throw LATE trouble") == "OK");
  CHECK_THAT(client("PLAINPLAY", "throw OWN trouble"), IsError("OWN"));
  CHECK_THAT(server.log(), Contains("Plugin probes: finalize of PLAY has failed: LATE trouble") &&
                               !Contains("OWN"));
  CHECK(client("PROC", "INFO", "PLAY").at("finalize-failures") == 1);
  CHECK(info_field(client, "txn_finalize_failures") == "1");
}

TEST_CASE_METHOD(Stage, "an admin sees a running procedure, and kills it at its next call") {
  const std::string name = GENERATE("PLAY", "SLOWPLAY");
  CHECK(client("PROC", "RUNNING") == list());
  Client slow = start("RUNTXP", name, "lock k", "SET k 1; wait {try {GET k}; GET k}");
  const Value running = client("PROC", "RUNNING");
  REQUIRE(running.size() == 1);
  const std::string label = name == "PLAY" ? "play" : "slowplay";
  CHECK(running[0].at("name") == label);
  const std::int64_t id = running[0].at("client").integer();
  CHECK_THAT(client("CLIENT", "LIST", "ID", id).text, Contains(" cmd=" + label + ' '));

  CHECK(client("PROC", "KILL", id) == "OK");
  CHECK_THAT(slow.read(), IsError("ERR Transaction failed", "PROC KILL"));
  CHECK(client("EXISTS", "k") == 0);
  CHECK_THAT(client("PROC", "KILL", id), IsError("NOTBUSY"));
  CHECK_THAT(client("PROC", "KILL", "all"), IsError("ERR", "PROC RUNNING"));
  CHECK(slow("PLAY", "lock k", "SET k 2") == "OK");
}

TEST_CASE_METHOD(Stage, "CLIENT LIST names a client's last procedure, even once that is unloaded") {
  Client caller = server.client();
  const std::int64_t id = caller("CLIENT", "ID").integer();
  caller("SUM", 1, 2);
  client("MODULE", "UNLOAD", "probes");
  CHECK_THAT(client("CLIENT", "LIST", "ID", id).text, Contains(" cmd=sum "));
  caller("PING");
  CHECK_THAT(client("CLIENT", "LIST", "ID", id).text, Contains(" cmd=ping "));
}

}  // namespace cairn::test
