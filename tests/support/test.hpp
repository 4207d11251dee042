#pragma once

#include <string>

#include <catch2/catch.hpp>

#include "support/client.hpp"
#include "support/eventually.hpp"
#include "support/files.hpp"
#include "support/process.hpp"
#include "support/server_process.hpp"
#include "support/value.hpp"

// All that an integration test needs: Catch2, the client and the server.
//
//   namespace cairn::test {
//   TEST_CASE("INCR refuses text") {
//     const ServerProcess server;
//     Client client = server.client();
//     CHECK(client("SET", "s", "words") == "OK");
//     CHECK_THAT(client("INCR", "s"), IsError("ERR value is not"));
//   }
//   }
//
// Catch2's macros may be used on the test's own thread only.
namespace cairn::test {

using Catch::Matchers::Contains;
using Catch::Matchers::Equals;
using Catch::Matchers::StartsWith;

// Lets a variable, such as TEST_SEEDS, make a random test longer.
int from_environment(const char* name, int otherwise);

// Matches an error reply that starts with `prefix` and has `detail` in it.
class IsError : public Catch::MatcherBase<Value> {
 public:
  explicit IsError(std::string prefix = "", std::string detail = "");

  bool match(const Value& value) const override;
  std::string describe() const override;

 private:
  std::string prefix_;
  std::string detail_;
};

}  // namespace cairn::test
