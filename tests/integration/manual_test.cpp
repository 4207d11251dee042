// The examples in the README and the tutorial, run as they are printed.
#include <filesystem>
#include <sstream>
#include <string>

#include "support/test.hpp"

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

void succeeds(const Command& program) {
  Process process(program);
  CHECK(eventually([&] { return !process.running(); }, 4 * kPatience));
  INFO(process.output());
  REQUIRE(process.wait() == 0);
}

}  // namespace

TEST_CASE("the README's first transcript is true") {
  check_transcript(ServerProcess{"--loadmodule", "examples.so"}, block_of("README.md", "\n> "));
}

TEST_CASE("the tutorial's plugin builds against an installation, and works there",
          "[no-sanitizer]") {
  const TempDir prefix;
  const TempDir project;
  const auto build = std::filesystem::path(server_program()).parent_path().parent_path();
  succeeds({"cmake", "--install", build, "--prefix", prefix.path()});
  write_file(project / "shop.cpp", block_of("docs/plugins.md", "cpp"));
  write_file(project / "CMakeLists.txt", block_of("docs/installing.md", "cmake"));
  succeeds({"cmake", "-G", "Ninja", "-S", project.path(), "-B", project / "build",
            "-DCMAKE_PREFIX_PATH=" + prefix.path()});
  succeeds({"cmake", "--build", project / "build", "--target", "install"});
  check_transcript(ServerProcess({.program = prefix / "bin/cairn-server"}),
                   block_of("docs/plugins.md", "\n> "));
}

}  // namespace cairn::test
