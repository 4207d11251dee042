// The examples in the README and the manual, run as they are printed.
#include <filesystem>
#include <sstream>
#include <string>

#include "client_packages.hpp"

namespace cairn::test {
namespace {

// What is between the first fence that is followed by `start`, and the next.
std::string block_of(const std::string& page, const std::string& start) {
  const std::string text = read_file(source_path(page));
  const std::size_t fence = text.find("```" + start);
  REQUIRE(fence != std::string::npos);
  const std::size_t first = text.find('\n', fence) + 1;
  return text.substr(first, text.find("```", first) - first);
}

void check_transcript(const ServerProcess& server, const std::string& transcript) {
  std::string input;
  std::string expected;
  std::istringstream lines(transcript);
  for (std::string line; std::getline(lines, line);) {
    line.starts_with("> ") ? input += line.substr(2) + '\n' : expected += line + '\n';
  }
  CHECK(run(command("redis-cli", "-p", server.port(), "--no-raw"), {.input = input}).output ==
        expected);
}

// An example connects to the default port, so `port` goes into its first `call`.
std::string with_port(std::string example, const std::string& call, const std::string& port) {
  const std::size_t start = example.find(call + "()");
  REQUIRE(start != std::string::npos);
  return example.insert(start + call.size() + 1, port);
}

// Where the examples start from.
struct Shop {
  Shop() { client("MSET", "alice", 100, "bob", 0); }

  ServerProcess server{"--loadmodule", "examples.so"};
  Client client = server.client();
  std::string port = std::to_string(server.port());
};

}  // namespace

TEST_CASE("the README's first transcript is true") {
  check_transcript(ServerProcess{"--loadmodule", "examples.so"}, block_of("README.md", "\n> "));
}

TEST_CASE_METHOD(Shop, "the README's Python example pays once") {
  const std::string example = with_port(block_of("README.md", "python"), "Redis", "port=" + port);
  succeeds(PythonPackage(kDebianPython).python("-c", example));
  CHECK(client("MGET", "alice", "bob") == list("70", "30"));
}

TEST_CASE_METHOD(Shop, "the manual's Python examples work") {
  const PythonPackage package(kDebianPython);
  const auto run_example = [&](const std::string& start) {
    const std::string example = block_of("docs/clients.md", "python\n" + start);
    return succeeds(package.python("-c", with_port(example, "Redis", "port=" + port)));
  };
  CHECK(run_example("import redis") == "1\nbalance too low\n");
  CHECK(client("MGET", "alice", "bob", "gifts") == list("60", "40", null));
  CHECK(client("HGET", "order:7", "hats") == "2");
  CHECK(run_example("import asyncio") == "[55, 45]\n");
}

TEST_CASE_METHOD(Shop, "the manual's TypeScript example works") {
  const NodePackage package({"ioredis"});
  write_file(package.dir() / "example.js",
             with_port(block_of("docs/clients.md", "ts"), "Redis", port));
  CHECK(succeeds(package.script("example.js")) == "1\nbalance too low\n");
  CHECK(client("MGET", "alice", "bob", "gifts") == list("60", "40", null));
  CHECK(client("HGET", "order:7", "hats") == "2");
}

TEST_CASE_METHOD(Shop, "the manual's loop for other languages retries, and leaks nothing") {
  const std::string program = block_of("docs/clients.md", "ruby") + R"(
    require 'redis'
    redis = Redis.new(port: ARGV[0])
    deposits = [5]
    transact(redis) do |tx|
      balance = tx.call('GET', 'alice').to_i
      redis.incrby('alice', deposits.pop) unless deposits.empty?
      tx.call('SET', 'alice', balance - 30)
    end
    begin
      transact(redis) { |tx| tx.call('SET', 'bob', 1) && raise('refused') }
    rescue RuntimeError => e
      puts e.message
    end)";
  CHECK(succeeds({"/usr/bin/ruby", "-e", program, port}) == "refused\n");
  CHECK(client("MGET", "alice", "bob") == list("75", "0"));
  CHECK(client("TXN", "LIST").size() == 0);
}

TEST_CASE("the manual's transcripts of JSON and Bloom filters are true") {
  for (const char* page : {"docs/json.md", "docs/bloom-filters.md"})
    check_transcript(ServerProcess(), block_of(page, "\n> "));
}

TEST_CASE("the manual's type of value works", "[no-sanitizer]") {
  const TempDir plugins;
  write_file(plugins / "peaks.cpp", block_of("docs/plugin-types.md", "cpp"));
  succeeds({"g++", "-std=c++20", "-shared", "-fPIC", "-I", source_path("plugins/sdk"),
            plugins / "peaks.cpp", "-o", plugins / "peaks.so"});
  check_transcript(ServerProcess{"--plugin-dir", plugins.path()},
                   block_of("docs/plugin-types.md", "\n> "));
}

TEST_CASE("the tutorial's plugin is built, tested, debugged and upgraded with the package",
          "[no-sanitizer]") {
  const TempDir root;
  const TempDir project;
  const auto build = std::filesystem::path(server_program()).parent_path().parent_path();
  succeeds({"cpack", "--config", build / "CPackConfig.cmake", "-B", root.path(), "-D",
            "CPACK_DEBIAN_FILE_NAME=cairn.deb"});
  succeeds({"dpkg-deb", "--extract", root / "cairn.deb", root.path()});
  const std::filesystem::path prefix = root / "usr";
  write_file(project / "shop.cpp", block_of("docs/plugins.md", "cpp"));
  write_file(project / "shop_test.cpp", block_of("docs/running-plugins.md", "cpp"));
  write_file(project / "CMakeLists.txt", block_of("docs/installing.md", "cmake") +
                                             block_of("docs/running-plugins.md", "cmake"));
  succeeds({"cmake", "-G", "Ninja", "-S", project.path(), "-B", project / "build",
            "-DCMAKE_PREFIX_PATH=" + prefix.string()});
  succeeds({"cmake", "--build", project / "build", "--target", "install"});
  succeeds({"ctest", "--test-dir", project / "build", "--no-tests=error", "--output-on-failure"});
  const ServerProcess server({.program = prefix / "bin/cairn-server"});
  check_transcript(server, block_of("docs/plugins.md", "\n> "));

  CHECK_THAT(succeeds({"gdb",          "-batch",
                       "-nx",          "-readnever",
                       "-ex",          "set breakpoint pending on",
                       "-ex",          "break cairn_plugin_body",
                       "-ex",          "run",
                       "-ex",          "info address Buy::main",
                       "-ex",          "kill",
                       "--args",       prefix / "bin/cairn-server",
                       "--port",       "0",
                       "--unixsocket", "socket",
                       "--loadmodule", "shop.so"}),
             Contains("Symbol \"Buy::main"));

  std::string source = read_file(project / "shop.cpp");
  write_file(project / "shop.cpp", source.replace(source.find("SOLDOUT"), 7, "GONE"));
  succeeds({"cmake", "--build", project / "build", "--target", "shop"});
  succeeds({"cmake", "--install", project / "build"});
  Client client = server.client();
  CHECK(client("MODULE", "UPGRADE", "shop") == "OK");
  CHECK_THAT(client("BUY", "wallet", "hats", 4), IsError("GONE"));
}

}  // namespace cairn::test
