#pragma once

#include <cstddef>
#include <string>

#include "support/test.hpp"

namespace cairn::test {

// A server with examples.so and probes.so loaded from a plugin-dir of its own. It has one thread
// unless `flags` say otherwise, so whatever blocks that thread blocks every client.
//
//   TEST_CASE_METHOD(Stage, "...") {
//     Client slow = start("SLOWPLAY", "lock k", "wait; SET k 1");  // returns once it is at `wait`
//     let_pass();
//     CHECK(slow.read() == "OK");
//   }
//
// plugins/probes.cpp explains the steps.
struct Stage {
  struct PluginDir : TempDir {
    PluginDir() {
      write_file(*this / "examples.so", read_file(examples_plugin()));
      write_file(*this / "histogram.so", read_file(example_plugin("histogram")));
      write_file(*this / "probes.so", read_file(test_plugin("probes")));
    }
  };

  explicit Stage(const Command& flags = {"--threads", "1"})
      : server({.flags = command("--plugin-dir", plugins.path(), "--loadmodule", "examples.so",
                                 "--loadmodule", "probes.so", flags)}) {
    write_file(server.dir() / "notes", "");
    write_file(server.dir() / "arrived", "");
  }
  Stage(const Stage&) = delete;
  Stage& operator=(const Stage&) = delete;
  // The server could not stop with a call still waiting.
  ~Stage() { let_pass(1000); }

  // What the `note` steps have written, each followed by a space.
  std::string notes() const { return read_file(server.dir() / "notes"); }

  // The turnstile of the `wait` steps.
  std::size_t arrivals() const { return read_file(server.dir() / "arrived").size(); }
  void await_arrivals(std::size_t count) const {
    REQUIRE(eventually([&] { return arrivals() >= count; }));
  }
  void let_pass(std::size_t count = 1) {
    write_file(server.dir() / "passed", std::string(passed += count, '.'));
  }
  Client start(const auto&... words) {
    const std::size_t before = arrivals();
    Client caller = server.client();
    caller.send(words...);
    await_arrivals(before + 1);
    return caller;
  }

  PluginDir plugins;
  ServerProcess server;
  Client client = server.client();
  std::size_t passed = 0;
};

}  // namespace cairn::test
