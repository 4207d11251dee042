// Loading plugins, and registering, replacing and dropping their commands.

#include <atomic>
#include <filesystem>
#include <future>
#include <set>

#include "editions.hpp"
#include "stage.hpp"

namespace cairn::test {
namespace {

std::vector<std::string> custom_names(Client& client) {
  std::vector<std::string> names;
  for (const Value& custom : client("PROC", "LIST").items)
    names.push_back(custom.at("name").string());
  return names;
}

// A server that has loaded nothing yet.
struct Empty {
  Stage::PluginDir plugins;
  ServerProcess server{"--plugin-dir", plugins.path()};
  Client client = server.client();
};

}  // namespace

TEST_CASE_METHOD(Empty, "REGISTERCS gives classes names and ids that are never reused") {
  CHECK(client("REGISTERCS", "TXN", "PAY", 3, "Transfer", "READMODIFYWRITE", "UNLOCK", 2,
               "DeleteIfMatch", "SRC", "examples.so") == "OK");
  client("SET", "a", 10);
  CHECK(client("pay", "a", "b", 1) == 9);
  CHECK(client("RUNTXP", 0, "a", "b", 1) == 8);
  CHECK_THAT(client("RUNTXP", "PAY", "a", "b", 100), IsError("INSUFFICIENT"));
  CHECK_THAT(client("PAY", "a", "b"), IsError("ERR"));
  const Value info = client("PROC", "INFO", "PAY");
  CHECK(info.at("class") == "Transfer");
  CHECK(info.at("plugin") == "examples");
  CHECK(info.at("params") == 3);
  CHECK(info.at("calls") == 3);
  CHECK(info.at("failures") == 1);

  CHECK(client("PROC", "DROP", "PAY") == "OK");
  CHECK_THAT(client("PAY", "a", "b", 1), IsError("ERR unknown command"));
  CHECK_THAT(client("RUNTXP", 0, "a", "b", 1), IsError("ERR Could not get transaction procedure"));
  CHECK(client("REGISTERCS", "TRANSACTION", "PAY", 3, "Transfer", "SRC", plugins.path()) == "OK");
  CHECK(client("PROC", "INFO", "PAY").at("id") == 2);
}

TEST_CASE_METHOD(Empty, "a REGISTERCS with any fault registers nothing") {
  const auto with_second = [&](const auto&... words) {
    return client("REGISTERCS", "TXN", "PAY", 3, "Transfer", words..., "SRC", "examples.so");
  };
  CHECK_THAT(with_second("TXN", "X", 1, "Missing"), IsError("ERR", "'Missing'"));
  CHECK_THAT(with_second("TXN", "get", 3, "Transfer"), IsError("ERR cannot register 'get'"));
  CHECK_THAT(with_second("READ", "X", 1, "Transfer"), IsError("ERR cannot register 'X'"));
  CHECK_THAT(with_second("TXN", "two words", 3, "Transfer"), IsError("ERR cannot register"));
  CHECK_THAT(with_second("TXN", "X", -2, "Transfer"), IsError("ERR numParams"));
  CHECK_THAT(with_second("TXN", "X", 3, "Transfer", -2), IsError("ERR expTicks"));
  CHECK_THAT(with_second("INFO", "absent.json"), IsError("ERR", "absent.json"));
  CHECK(custom_names(client).empty());
}

TEST_CASE_METHOD(Empty, "expTicks on a transaction is accepted, and has no effect") {
  CHECK(client("REGISTERCS", "TXN", "PAY", 3, "Transfer", 100'000'000, "SRC", "examples.so") ==
        "OK");
  CHECK_THAT(server.log(), Contains("expTicks has no effect on PAY"));
  client("SET", "a", 10);
  CHECK(client("PAY", "a", "b", 1) == 9);
  CHECK(client("TTL", "a") == -1);
}

TEST_CASE_METHOD(Empty, "a file that is no plugin is refused by name") {
  write_file(plugins / "text.so", "words");
  write_file(plugins / "short.so", read_file(examples_plugin()).substr(0, 5000));
  write_file(plugins / "other.so", read_file(test_plugin("not_a_plugin")));
  CHECK_THAT(client("MODULE", "LOAD", "absent.so"), IsError("ERR", "absent.so"));
  CHECK_THAT(client("MODULE", "LOAD", "text.so"), IsError("ERR cannot load 'text.so'"));
  CHECK_THAT(client("MODULE", "LOAD", "short.so"),
             IsError("ERR cannot load 'short.so'", "cut short"));
  CHECK_THAT(client("MODULE", "LOAD", "other.so"), IsError("ERR", "not a Cairn plugin"));
  CHECK_THAT(client("MODULE", "LOAD", "probes.so", "a", "b"), IsError("ERR", "one argument"));
  CHECK(client("MODULE", "LIST") == list());
}

TEST_CASE_METHOD(Empty, "a plugin that breaks the C interface's rules registers nothing") {
  write_file(plugins / "bare.so", read_file(test_plugin("bare")));
  for (const auto& [flaw, cause] : {std::pair("abi-version", "ABI version 999"),
                                    {"newer-sdk", "newer Cairn"},
                                    {"plugin-name", "a name of"},
                                    {"built-in-name", "'GET'"},
                                    {"missing-function", "'Second'"},
                                    {"unknown-flag", "needs a newer Cairn"},
                                    {"unknown-kind", "needs a newer Cairn"},
                                    {"key-positions", "key positions"},
                                    {"silent-failure", "refused to start"}}) {
    write_file(server.dir() / "flaw", flaw);
    CHECK_THAT(client("MODULE", "LOAD", "bare.so"), IsError("ERR", cause));
    CHECK(custom_names(client).empty());
  }
  write_file(server.dir() / "flaw", "");
  CHECK(client("MODULE", "LOAD", "bare.so") == "OK");
  CHECK(client("BARE", 1) == 42);
  CHECK_THAT(client("BARE", 99), IsError("ERR"));
  CHECK_THAT(client("BARE"), IsError("ERR Transaction failed."));
}

TEST_CASE_METHOD(Empty, "a plugin's path must stay inside plugin-dir") {
  const TempDir outside;
  write_file(outside / "away.so", read_file(examples_plugin()));
  std::filesystem::create_symlink(outside / "away.so", plugins / "link.so");
  const std::string climbing = std::filesystem::relative(outside / "away.so", plugins.path());
  for (const std::string& path : {outside / "away.so", climbing, std::string("link.so")}) {
    CHECK_THAT(client("MODULE", "LOAD", path), IsError("ERR", "plugin-dir"));
    CHECK_THAT(client("REGISTERCS", "TXN", "PAY", 3, "Transfer", "SRC", path),
               IsError("ERR", "plugin-dir"));
  }
  CHECK_THAT(client("CONFIG", "SET", "plugin-dir", outside.path()), IsError("ERR"));
  CHECK(custom_names(client).empty());
}

TEST_CASE_METHOD(Empty, "MODULE loads and unloads a whole plugin") {
  CHECK(client("MODULE", "LOAD", "probes.so", "hello") == "OK");
  CHECK(client("GREETING") == "hello");
  const Value module = client("MODULE", "LIST")[0];
  CHECK(module.at("name") == "probes");
  CHECK(module.at("ver") == 7);
  CHECK(module.at("args") == list("hello"));
  CHECK(client("MODULE", "UNLOAD", "probes") == "OK");
  CHECK(custom_names(client).empty());
  CHECK_THAT(client("MODULE", "UNLOAD", "probes"), IsError("ERR Error unloading module"));
}

TEST_CASE("enable-module-command no leaves only loadmodule") {
  const ServerProcess server{"--enable-module-command", "no", "--loadmodule", "examples.so"};
  Client client = server.client();
  CHECK_THAT(client("MODULE", "LOAD", "examples.so"), IsError("ERR", "enable-module-command"));
  CHECK_THAT(client("PROC", "DROP", "TRANSFER"), IsError("ERR", "enable-module-command"));
  CHECK_THAT(client("REGISTERCS", "TXN", "PAY", 3, "Transfer", "SRC", "examples.so"),
             IsError("ERR", "enable-module-command"));
  CHECK(client("PROC", "INFO", "TRANSFER").at("id") == 0);
}

TEST_CASE_METHOD(Stage, "a running call finishes on the code of a plugin that was overwritten") {
  const Value id = client("PROC", "INFO", "SLOWPLAY").at("id");
  Client slow = start("SLOWPLAY", "", "wait; edition");
  write_file(plugins / "probes.so", edition_of("probes", '2'));
  CHECK(client("REGISTERCS", "TXN", "SLOWPLAY", -1, "SlowPlay", "SRC", "probes.so") == "OK");
  CHECK(client("SLOWPLAY", "", "edition") == "edition-2");
  CHECK(client("PROC", "INFO", "SLOWPLAY").at("id") == id);
  CHECK(client("MODULE", "UNLOAD", "probes") == "OK");
  let_pass();
  CHECK(slow.read() == "edition-1");
}

TEST_CASE("replacing a plugin under load fails no call") {
  Stage stage({"--threads", "4"});
  std::atomic<bool> done = false;
  const auto call_until_done = [&] {
    Client caller = stage.server.client();
    std::vector<std::string> editions;
    do {
      editions.push_back(to_string(caller("PLAY", "lock n", "INCR n; edition")));
    } while (!done);
    return editions;
  };
  std::vector<std::future<std::vector<std::string>>> callers(3);
  for (auto& caller : callers) caller = std::async(std::launch::async, call_until_done);
  for (char digit = '2'; digit <= '9'; ++digit) {
    // Replace the plugin only while the callers are at work.
    const Value calls_before = stage.client("GET", "n");
    CHECK(eventually([&] { return stage.client("GET", "n") != calls_before; }));
    write_file(stage.plugins / "probes.so", edition_of("probes", digit));
    CHECK(stage.client("REGISTERCS", "TXN", "PLAY", -1, "Play", "SRC", "probes.so") == "OK");
    CHECK(stage.client("PLAY", "", "edition") == std::string("edition-") + digit);
  }
  done = true;

  std::size_t calls = 0;
  for (auto& caller : callers) {
    const std::vector<std::string> editions = caller.get();
    CHECK(std::ranges::all_of(editions, [](auto& text) { return text.starts_with("\"edition-"); }));
    CHECK(std::ranges::is_sorted(editions));
    calls += editions.size();
  }
  CHECK(stage.client("GET", "n") == std::to_string(calls));
}

TEST_CASE("a program that embeds the server registers procedures in code") {
  ServerProcess server({.program = test_program("embedded_server")});
  Client client = server.client();
  CHECK(client("TICKET", "a") == 1);
  CHECK_THAT(client("TICKET", "a"), IsError("ERR Transaction failed."));
  CHECK(client("RUNTXP", 0, "b") == 2);
  client.send("SHUTDOWN");
  CHECK(server.wait() == 0);
  CHECK_THAT(server.log(), Contains("tickets issued: 2"));
}

TEST_CASE("the SDK has typed methods for every type") {
  const ServerProcess server{"--plugin-dir", test_plugin_dir(), "--loadmodule", "typed.so"};
  CHECK(server.client()("TYPED") ==
        "1 2 3 4 4\n"
        "B 3 1 a 3 none\n"
        "yes 5 5 no 1 f yes\n"
        "yes no yes 1 7 7 no\n"
        "yes 3 yes 1.5 1 none 3 2\n"
        "3 c c a no 1\n"
        "1 yes two no yes\n"
        "no yes 1 yes 1 yes 0\n");
  CHECK(server.client()("TYPED.MORE") ==
        "none none yes yes no yes\n"
        "5 6 1.5 6 6 \"q\" yes none\n"
        "1 1 [[7]] 7 none array 1\n"
        "WRONGTYPE\n"
        "yes no yes no 1\n");
}

TEST_CASE_METHOD(Stage, "the example procedure RATELIMIT allows so many calls in a window") {
  const std::vector<Command> burst(5, command("RATELIMIT", "k", 3, 1'000'000));
  CHECK(Value{.type = Value::Type::array, .items = client.pipeline(burst)} == list(1, 1, 1, 0, 0));
  CHECK(client("PTTL", "k").integer() > 0);
  CHECK(eventually([&] { return client("RATELIMIT", "k", 3, 20) == 1; }));
  CHECK_THAT(client("RATELIMIT", "k", 3, 0), IsError("ERR window"));
}

}  // namespace cairn::test
